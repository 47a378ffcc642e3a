"""A family from systems on one mesh: a least-squares fit of each matrix, checked by a response."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..._common import Array, check_between
from ...linalg.forms import SumOfSquares
from ...projection.damping import Damping, amount_of, part_of, with_amount, with_part
from ...projection.families.box import Box, in_words
from ...projection.parameters import Parameter, Varying
from ..system import LQOSystem, Structure, analysis_of, check_system, given_analysis
from .matrices import FamilyMatrices
from .misfit import misfit

Sample: TypeAlias = tuple[Mapping[str, float], LQOSystem]

# A term that adds less than this share to a matrix is left by the rounding of the samples.
_ROUNDING = 1e-11
# The samples tell the terms apart if no combination of those is smaller than this on them.
_INDEPENDENT = 1e-9


def fitted(samples: Sequence[Sample], terms: Sequence[Any] | None, tol: float) -> FamilyMatrices:
    check_between("tol", tol)
    designs, systems = _checked(samples)
    box, basis = _terms(designs, terms)
    table = np.array([[x.at(values) for x in basis] for values in designs], float)
    sizes = np.linalg.norm(table, axis=0) + 1e-300
    basis, table = [x / size for x, size in zip(basis, sizes.tolist())], table / sizes
    U, values, _ = np.linalg.svd(table, full_matrices=False)
    if (rank := int((values > _INDEPENDENT).sum())) < len(basis):
        raise ValueError(
            f"these {len(table)} samples tell only {rank} of the {len(basis)} terms apart; give "
            f"{len(basis) + 1} at different values, of which one is spare"
        )
    # A sample whose leverage is 1 is needed to fix the terms, and the others cannot predict it.
    leverages = (U**2).sum(axis=1)
    for spare in np.argsort(leverages)[: len(table) - rank]:
        others = [x for i, x in enumerate(systems) if i != spare]
        trial = _Fit(basis, np.delete(table, spare, 0)).family(box, others)
        error, what = misfit(trial, designs[spare], systems[spare])
        if not error <= tol:
            raise ValueError(
                f"the terms do not explain the samples: fitted to the others, they miss {what} of "
                f"the sample at {in_words(designs[spare])} by {error:.2g}, above tol = {tol:g}. "
                "Give other terms, such as [1 / t, 1, t] for a CalculiX shell or [t, t**3] for a "
                "plate, and check that all samples number their unknowns alike"
            )
    if leverages.max() > 1 - _INDEPENDENT:
        warnings.warn(
            f"no spare sample checks the fit at {in_words(designs[leverages.argmax()])}; give one "
            "more, where every parameter has a new value",
            stacklevel=3,
        )
    return _Fit(basis, table).family(box, systems)


def _checked(samples: Any) -> tuple[list[dict[str, float]], list[LQOSystem]]:
    samples = list(samples)
    if len(samples) < 2 or not all(
        isinstance(x, tuple | list) and len(x) == 2 and isinstance(x[0], Mapping) for x in samples
    ):
        raise ValueError('give at least two samples, each a pair such as ({"t": 0.002}, system)')
    for values, system in samples:
        check_system("a sample", system)
        if not all(isinstance(x, Real) and math.isfinite(x) for x in values.values()):
            raise ValueError(f"a sample's values must be finite numbers, not {dict(values)}")
    designs = [{name: float(x) for name, x in values.items()} for values, _ in samples]
    first = _layout(samples[0][1])
    for values, (_, system) in zip(designs, samples):
        for name, own in _layout(system).items():
            if own != first[name]:
                hint = "; all need one mesh, with the same supports and links" * (
                    name == "unknowns"
                )
                raise ValueError(
                    f"the sample at {in_words(values)} has other {name} than the first: {own}, "
                    f"not {first[name]}{hint}"
                )
    return designs, [system for _, system in samples]


def _layout(system: LQOSystem) -> dict[str, object]:
    """What all samples must share."""
    matrices, is_structure = analysis_of(system).matrices, isinstance(system, Structure)
    dampings = matrices.structure.dampings if matrices.structure else ()
    forms = [x.rows.shape[0] if isinstance(x, SumOfSquares) else "matrix" for x in matrices.M]
    return {
        "kinds of equations": "a structure's" if is_structure else f"first order, dt = {system.dt}",
        "unknowns": system.order // (1 + is_structure),
        "inputs": system.n_inputs,
        "outputs": system.output_names,
        "quadratic outputs": dict(zip(matrices.places, forms)),
        "quantities in its outputs": "accelerations" if matrices.has_accelerations else "states",
        "kinds of damping": [
            type(x).__name__ + " of a part" * (part_of(x) is not None) for x in dampings
        ],
        "damping functions": [x for x in map(amount_of, dampings) if callable(x)],
    }


def _terms(
    designs: list[dict[str, float]], terms: Sequence[Any] | None
) -> tuple[Box, list[Varying]]:
    if terms is None:
        names = dict.fromkeys(name for values in designs for name in values)
        seen = {name: [x[name] for x in designs if name in x] for name in names}
        for name in (name for name in names if min(seen[name]) == max(seen[name])):
            raise ValueError(
                f"the samples have only one value of {name}, so they cannot show its effect"
            )
        terms = [1, *(Parameter(name, min(x), max(x)) for name, x in seen.items())]
    if not all(isinstance(x, Real | Varying) and not Varying.of(x).shape for x in terms):
        raise ValueError(f"terms must be numbers and powers of parameters, not {terms!r}")
    basis = [Varying.of(x) for x in terms]
    box = Box(p for x in basis for p in x.parameters.values())
    if not len(box):
        raise ValueError("the terms have no Parameter")
    for values in designs:
        box.ordered(values)
    return box, basis


class _Fit:
    """``table`` has each term's value at each sample."""

    def __init__(self, basis: list[Varying], table: Array) -> None:
        self._basis, self._table = basis, table

    def family(self, box: Box, systems: list[LQOSystem]) -> FamilyMatrices:
        first, is_structure = systems[0], isinstance(systems[0], Structure)
        own: list[Any] = [given_analysis(x).matrices for x in systems]
        mass: Varying | None
        damping: Varying | None
        if is_structure:
            K, damping, mass = map(self.sum, zip(*(x.structure.matrices for x in own)))
            dampings = tuple(map(self._damping, zip(*(x.structure.dampings for x in own))))
        else:
            identity = scipy.sparse.eye_array(first.order, format="csr")
            E = self.sum([identity if x.E is None else x.E for x in own])
            K, damping, dampings = -self.sum([x.A for x in own]), None, ()
            mass = None if all(x.E is None for x in own) else E
        return FamilyMatrices(
            box,
            K,
            mass,
            damping,
            dampings,
            self.sum([x.B[is_structure * first.order // 2 :] for x in own]),
            self.sum([x.C for x in own]),
            tuple(map(self._form, zip(*(x.M for x in own)))),
            self.sum([x.D for x in own]),
            own[0].places,
            first.output_names,
            first.dt,
            None if own[0].influence is None else self.sum([x.influence for x in own]),
        )

    def sum(self, samples: Sequence[Any]) -> Varying:
        """Without the terms that this matrix does not need, such as 1 / t in a mass."""
        if not any(_largest(x - samples[0]) for x in samples[1:]):
            return Varying.of(samples[0])
        sizes = [_largest(x) for x in _least_squares(self._table, samples)]
        needed = [j for j, size in enumerate(sizes) if size > _ROUNDING * max(sizes)] or [0]
        matrices = _least_squares(self._table[:, needed], samples)
        first, *rest = (self._basis[j] * x for j, x in zip(needed, matrices))
        return sum(rest, first)

    def _form(self, samples: Sequence[Any]) -> Any:
        if isinstance(samples[0], SumOfSquares):
            return SumOfSquares(self.sum([x.rows for x in samples]))
        if all(x is samples[0] for x in samples):
            return Varying.of(samples[0])
        if any(isinstance(x, LinearOperator) for x in samples):
            raise ValueError(
                "an M that differs between the samples must be a matrix, not an operator"
            )
        return self.sum(samples)

    def _damping(self, samples: Sequence[Damping]) -> Damping:
        damping = with_part(samples[0], lambda _: self.sum(list(map(part_of, samples))))
        if len(set(amounts := list(map(amount_of, samples)))) == 1 or callable(amounts[0]):
            return damping
        return with_amount(damping, self.sum(amounts))


def _least_squares(table: Array, samples: Sequence[Any]) -> list[Any]:
    weights = np.linalg.pinv(table).tolist()
    return [
        sum((w * x for w, x in zip(row[1:], samples[1:])), row[0] * samples[0]) for row in weights
    ]


def _largest(matrix: Any) -> float:
    return float(abs(matrix) if isinstance(matrix, Real) else abs(matrix).max())
