"""The two kinds of large model, on PETSc matrices. Every process must call these.

A structure's rows of the state are a process's q, and then its q'.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._common import Array
from ..linalg.forms import QuadraticForms
from ..linalg.sparse.matrix import Identity
from ..projection.damping import Damping, Material, ModalDamping, Viscoelastic, summed
from ..projection.first_order import FirstOrderModel
from ..projection.model import Model, structure_terms
from ..projection.outputs import Outputs
from ..systems.structure import BaseMotion
from .distributed import KspSolver, PETSc, PetscMatrix, Ranks, new_ksp
from .objects import Source, Sources, as_list, loaded_parts


def first_order_model(
    A: Source, B: Sources, C: Sources, M: Sources, E: Source | None, comm: PETSc.Comm
) -> Model:
    (A, E), loads, rows, forms = loaded_parts({"A": A, "E": E}, B, C, {"M": M}, comm)
    ranks = Ranks(A)
    outputs = _outputs(rows, forms, loads, ranks)
    mass = Identity(len(loads)) if E is None else PetscMatrix(E, ranks)
    model = FirstOrderModel(PetscMatrix(A, ranks), mass, loads, outputs, KspSolver(ranks))
    if E is not None:
        ksp = new_ksp(E, "jacobi", model.has_symmetric_mass, prefix="mass_")
        b = ranks.random_vector(len(loads))
        gap = b - mass @ ranks.apply(ksp.solve, b)
        ksp.destroy()
        if not ranks.inner(gap, gap) <= 1e-10 * ranks.inner(b, b):
            raise ValueError(
                "E is singular, or too hard for the solver that checks it; "
                "-mass_ksp_type and -mass_pc_type choose another"
            )
    return model


def structure_model(
    squares: dict[str, Any],
    B: Sources,
    C: Sources,
    M: dict[str, Sources],
    comm: PETSc.Comm,
) -> Model:
    """``squares`` are the stiffness, the damping and the mass, and ``M`` acts on q and on q'."""
    check_structure(squares, B)
    viscous, dampings = sorted_dampings(squares["damping"])
    mats, loads, rows, forms = loaded_parts(squares | {"damping": viscous}, B, C, M, comm)
    ranks = Ranks(mats[0])
    K, mass = PetscMatrix(mats[0], ranks), PetscMatrix(mats[2], ranks)
    damping = (0.0, 0.0) if mats[1] is None else PetscMatrix(mats[1], ranks)
    for name, matrix in (("stiffness", K), ("mass", mass)):
        if not (matrix.is_symmetric and ranks.everywhere(matrix.diagonal > 0)):
            raise ValueError(f"the {name} must be symmetric, with a positive diagonal")
    outputs = _outputs(np.vstack([rows, 0 * rows]), forms, loads, ranks)
    return Model(structure_terms(K, damping, mass, dampings), loads, outputs, KspSolver(ranks))


def check_structure(squares: dict[str, Any], B: Sources) -> None:
    for name in (name for name, matrix in squares.items() if matrix is None):
        raise ValueError(f"a structure needs its {name} matrix")
    if any(isinstance(x, BaseMotion) for x in as_list(B)):
        raise ValueError("PETSc takes no BaseMotion; give its force, −mass · influence, as B")


def sorted_dampings(damping: Any) -> tuple[Source | None, list[Damping]]:
    """The viscous matrix, if any, and the other kinds."""
    given: list[Any] = as_list(damping)
    viscous = [x for x in given if not isinstance(x, Damping)]
    modal = [x for x in given if isinstance(x, ModalDamping)]
    materials = [x for x in given if isinstance(x, Material)]
    for x in (x for x in materials if isinstance(x, Viscoelastic) or x.part is not None):
        name = "Viscoelastic" if isinstance(x, Viscoelastic) else "LossFactor for a part"
        raise ValueError(
            f"PETSc takes no {name}: only a viscous matrix, ModalDamping and a uniform LossFactor"
        )
    if len(viscous) > 1:
        raise ValueError("PETSc takes one viscous matrix; add them up")
    return (viscous[0] if viscous else None), [*materials, *([summed(modal)] if modal else [])]


def _outputs(
    rows: Array, forms: list[list[PETSc.Mat | None]], loads: Array, ranks: Ranks
) -> Outputs:
    """``forms`` has a list for each block of the state."""
    by_output = list(itertools.zip_longest(*forms))
    places = tuple(i for i, blocks in enumerate(by_output) if any(x is not None for x in blocks))
    matrices = [[x if x is None else PetscMatrix(x, ranks) for x in by_output[i]] for i in places]
    M, D = (
        QuadraticForms.without_factors(BlockForms(matrices), len(rows)),
        np.zeros((rows.shape[1], loads.shape[1])),
    )
    return Outputs(rows.T, M, D, places, len(forms), processes=ranks)


class BlockForms:
    """The symmetric parts of the Mᵢ, each given by its diagonal blocks, where None is zero."""

    def __init__(self, forms: Sequence[Sequence[PetscMatrix | None]]) -> None:
        self._forms = forms

    def __len__(self) -> int:
        return len(self._forms)

    def __matmul__(self, X: Array) -> Array:
        products = np.zeros((len(self), *X.shape))
        for product, blocks in zip(products, self._forms):
            for part, x, M in zip(np.split(product, len(blocks)), np.split(X, len(blocks)), blocks):
                if M is not None:
                    part[...] = M @ x if M.is_symmetric else (M @ x + M.transposed() @ x) / 2
        return products
