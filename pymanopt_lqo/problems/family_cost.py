"""The error of one Galerkin basis for several members of a family."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._common import Array, Point
from .._matrices import symmetric_part, triangular_factor
from ..projection.families.box import Place
from ..projection.families.model_family import ModelFamily
from ..projection.families.surrogate import FamilySurrogate
from ..projection.sampled_model import SampledModel
from ..systems.system import zero_output_error
from .galerkin_cost import GalerkinCost, GalerkinFit, energy_matrix, top_frequency
from .samples import Goal, Samples

# The members that a basis is first fitted to: for each parameter, at least and at most.
_PER_PARAMETER, _FEWEST, _MOST = 8, 12, 64
# The weight of a first-order member's steady state beside its response, where the focus starts at
# 0. It counts in the member's own energy: a weak film leaves a slow mode that the centre's misses.
_STATIC = 0.05


class FamilyFit:
    """The power mean of the members' squared relative errors.

    Each member's fit is large, so what is needed of it is taken at once.

    Attributes:
        gramian: The mean of the members', which count alike whatever their sizes.
    """

    def __init__(
        self, V: Array, fits: Iterable[tuple[GalerkinFit, float]], power: float, block: int
    ) -> None:
        parts = [
            (
                x.squared_error / size,
                x.gradient / size,
                x.stiffness_gradient / size,
                x.gramian(block),
            )
            for x, size in fits
        ]
        squares, gradients, in_stiffness, gramians = map(np.array, zip(*parts))
        shares = squares / (largest := squares.max() or 1)
        mean = np.mean(shares**power) ** (1 / power)
        weights = (shares / (mean or 1)) ** (power - 1) / len(shares)
        self.given, self.squared_error = V, float(largest * mean)
        self.gradient = np.tensordot(weights, gradients, 1)
        self.gramian = np.tensordot(1 / np.trace(gramians, axis1=1, axis2=2), gramians, 1)
        self._in_stiffness = weights[:, None, None] * symmetric_part(in_stiffness)

    def curvature(self, energy: Array) -> Array:
        """The absolute values of the gradients in V' · stiffness · V, summed.

        A basis stiffens a mode by the square of what it misses of it. So this is the part of the
        Hessian that Gauss-Newton lacks, and near a resonance the larger part.
        """
        root = np.linalg.cholesky(energy)
        values, vectors = np.linalg.eigh(root.T @ self._in_stiffness @ root)
        vectors = np.linalg.solve(root.T, np.hstack([*vectors]))
        return vectors * abs(values).ravel() @ vectors.T


class FamilyCost(GalerkinCost):
    """``GalerkinCost``, averaged over members. A higher ``power`` leans towards the worst.

    Args:
        manifold: Pymanopt's ``Grassmann`` or ``Stiefel``.
        family: The user's or a projection of it, on this process.
        goals: For each member's place, its full response.
        start: Gives a good point.
    """

    def __init__(
        self,
        manifold: Manifold,
        family: ModelFamily,
        goals: dict[Place, Goal],
        start: Callable[[Any], Point],
        power: float = 1,
    ) -> None:
        first, *_ = goals.values()
        top = typical_top([x.form for x in goals.values()])  # type: ignore[misc]
        super().__init__(manifold, first, family.at(family.centre), top, start)
        self.family, self.scale, self._power = family, 1.0, power
        self._members = [
            (family.at(family.box.values(place)), Samples(goal, 0), goal)
            for place, goal in goals.items()
        ]

    def fit(self, V: Array) -> FamilyFit:  # type: ignore[override]
        fits = (
            (GalerkinFit(model, V, samples, goal), goal.form.squared_norm)
            for model, samples, goal in self._members
        )
        return FamilyFit(V, fits, self._power, self.model.outputs.highest_block)

    def column_weights(self, fit: FamilyFit, energy: Array) -> Array:  # type: ignore[override]
        return fit.gramian / np.vdot(energy, fit.gramian) + fit.curvature(energy)


def first_responses(surrogate: FamilySurrogate, most: int = _MOST) -> dict[Place, SampledModel]:
    """Those of corners and inner members in turn. One without a response has no relative error."""
    box = surrogate.family.box
    count = min(max(_PER_PARAMETER * len(box), _FEWEST), most)
    found = {x: surrogate.response(x) for x in itertools.islice(box.spread(1), count)}
    if not (found := {place: x for place, x in found.items() if x.squared_norm}):
        raise zero_output_error(surrogate.focus)
    return found


def typical_top(responses: Sequence[SampledModel]) -> float:
    """The frequency at which the energy weighs the stiffness against the mass."""
    return float(np.median(list(map(top_frequency, responses))))


def energy_root(small: ModelFamily, responses: Sequence[SampledModel]) -> Array:
    """The triangular R with R'R = the energy of the box's centre."""
    return np.linalg.cholesky(energy_matrix(small.at(small.centre), typical_top(responses))).T


def snapshots(responses: Iterable[SampledModel], root: Array) -> Array:
    """Columns with the members' states, which count alike in the norm ‖root · state‖."""
    found = []
    for response in responses:
        blocks = np.hsplit(response.factor, response.model.outputs.blocks)
        own = triangular_factor(blocks[response.model.outputs.highest_block])
        X = root @ response.shapes @ own.T
        found.append(X / np.linalg.norm(X))
        if (model := response.model).degree == 1 and not response.focus.span[0]:
            static = np.linalg.solve(model.coefficients[0], model.loads)
            energy = abs(np.vdot(static, model.loads))
            found.append(_STATIC / energy**0.5 * root @ response.shapes @ static)
    return triangular_factor(np.hstack(found).T).T
