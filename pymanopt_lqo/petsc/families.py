"""Families whose terms are PETSc objects. Every process must call these."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._common import Array
from .._matrices import as_matrix, dense
from ..linalg.sparse.matrix import Combination, Identity
from ..projection.damping import Damping, amount_of
from ..projection.families.box import Box
from ..projection.families.model_family import ModelFamily, VaryingOutputs
from ..projection.parameters import Parameter, Varying, as_sum, termwise
from .distributed import KspSolver, PETSc, PetscMatrix, Ranks
from .models import BlockForms, check_structure, sorted_dampings
from .objects import as_list, owned_columns, square_mat


def parameters_in(*arguments: Any) -> Iterator[Parameter]:
    for x in itertools.chain(*map(as_list, arguments)):
        yield from Varying.of(amount_of(x) if isinstance(x, Damping) else x).parameters.values()


def petsc_family(
    squares: dict[str, Any], B: Any, C: Any, M: dict[str, Any], D: Any, comm: PETSc.Comm
) -> tuple[ModelFamily, KspSolver]:
    """``squares`` are A and E, or the stiffness, the damping and the mass. ``M`` is by block."""
    box = Box(parameters_in(*squares.values(), B, C, *M.values(), as_sum(D)))
    dampings: list[Damping] = []
    if is_structure := "mass" in squares:
        check_structure(squares, B)
        viscous, dampings = sorted_dampings(squares["damping"])
        squares = squares | {"damping": viscous}
    name, first = next(iter(squares.items()))
    like = square_mat(name, Varying.of(first).first, None, comm)
    ranks = Ranks(like)

    def square(name: str, value: Any) -> Varying:
        return Varying.of(value).map(lambda x: PetscMatrix(square_mat(name, x, like, comm), ranks))

    def columns(name: str, value: Any) -> Varying:
        sums = [
            Varying.of(x).map(lambda y: owned_columns(name, y, like, comm)) for x in as_list(value)
        ]
        return termwise(np.hstack, sums)

    loads = columns("B", B)
    n, forms = loads.shape[0], _forms({x: as_list(M[x]) for x in M}, square, loads.shape[0])
    if C is None and not any(forms):
        raise ValueError("the family has no output: give C, M or both")
    rows = Varying.of(np.zeros((n, len(forms)))) if C is None else columns("C", C)
    shape, width = (rows.shape[1], loads.shape[1]), len(M) * n
    if any(forms) and len(forms) != shape[0]:
        raise ValueError(f"C has {shape[0]} outputs, but M has {len(forms)} matrices")
    outputs = VaryingOutputs(
        rows.map(lambda x: np.pad(x.T, ((0, 0), (0, width - n)))),
        whole := tuple(filter(None, forms)),
        Varying.of(np.zeros((0, width))),
        np.zeros(len(whole), bool),
        as_sum(np.zeros(shape) if D is None else D).map(lambda x: dense(as_matrix("D", x, shape))),
        tuple(i for i, form in enumerate(forms) if form),
        len(M),
        processes=ranks,
    )
    sums = {name: square(name, x) for name, x in squares.items() if x is not None}
    for name in (x for x in ("stiffness", "mass", "E") if x in sums):
        one = Combination(sums[name].weighted(box.generic))
        if not (one.is_symmetric and ranks.everywhere(one.diagonal > 0)):
            raise ValueError(f"a family's {name} must be symmetric, with a positive diagonal")
    if is_structure:
        K, mass, damping = sums["stiffness"], sums["mass"], sums.get("damping", (0.0, 0.0))
    else:
        K = sums["A"].map(lambda x: PetscMatrix(-x.mat, ranks))
        mass, damping = sums.get("E", Varying.of(Identity(n))), None
    return ModelFamily(box, K, mass, damping, tuple(dampings), loads, outputs), KspSolver(ranks)


def _forms(M: dict[str, list[Any]], square: Any, n: int) -> list[Varying | None]:
    """For each output, a sum of operators on all blocks of the state."""

    def on_block(j: int, matrix: PetscMatrix) -> LinearOperator:
        form = BlockForms([[matrix if i == j else None for i in range(len(M))]])

        def product(X: Array) -> Array:
            return (form @ X.reshape(len(X), -1))[0]

        return LinearOperator((len(M) * n,) * 2, product, matmat=product, dtype=float)

    found: list[Varying | None] = []
    for blocks in itertools.zip_longest(*M.values()):
        parts = [
            square(name, x).map(functools.partial(on_block, j))
            for j, (name, x) in enumerate(zip(M, blocks))
            if x is not None
        ]
        found.append(sum(parts[1:], parts[0]) if parts else None)
    return found
