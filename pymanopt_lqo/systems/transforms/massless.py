"""What follows the loads at once in a structure with a singular mass.

On the whole axis that part has no H2 norm. In a band it is a response like any other.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ...linalg.sparse.definiteness import converges_with_positive_curvature
from ...projection.local.second_order import SecondOrder
from ...projection.model import Model
from ...projection.modes import Modes
from ...projection.surrogates.subspace import Subspace

# The shift over the fastest rate of any one unknown, and the Krylov steps from there. A higher
# shift separates in fewer steps, until the noise in the mass shows.
_FAR, _STEPS = 300, 10


class AtOnce(NamedTuple):
    """q holds displacement · u, and q' holds velocity · u too. The rest follows an ODE."""

    displacement: Array
    velocity: Array

    @classmethod
    def of(cls, matrices: SecondOrder, loads: Array, static: Array, damped: Array) -> AtOnce:
        """From the massless shapes of ``Modes.ode``. A load within the mass's noise misses them."""
        roots, parts = np.sqrt(matrices.weights)[:, None], []
        for shapes in (static, damped):
            X = shapes @ (shapes.T @ loads)
            bound = np.linalg.norm(loads / roots, axis=0) * np.linalg.norm(X * roots, axis=0)
            parts.append(X * (abs((loads * X).sum(axis=0)) > 10 * matrices.mass_noise * bound))
        return cls(*parts)

    def on_state(self, matrices: SecondOrder) -> tuple[Array, Array, Array]:
        """The factors of u and, at a typical rate, of u' in x; and a size for each entry."""
        rate, roots = (
            np.median(abs(matrices.K.diagonal) / matrices.weights) ** 0.5,
            matrices.weights**0.5,
        )
        q, v, growth = self.displacement, self.velocity, rate * self.displacement
        sizes = [
            X + np.sqrt(np.mean((X * roots[:, None]) ** 2, axis=0)) / roots[:, None]
            for X in (abs(q), abs(v) + abs(growth))
        ]
        return np.vstack([q, v]), np.vstack([0 * q, growth]), np.vstack(sizes)


def at_once(matrices: SecondOrder, model: Model) -> AtOnce:
    """For a large structure. Far beyond all modes, the loads move only what has no mass."""
    loads, weights, has_mass = model.loads, matrices.weights, matrices.mass.diagonal > 0
    heavy = matrices.mass.entries[has_mass][:, has_mass]
    if not loads[~has_mass].any() and converges_with_positive_curvature(heavy, matrices.mass_noise):
        return AtOnce(0 * loads, 0 * loads)
    rate = max((matrices.K.diagonal / weights).max() ** 0.5, (matrices.D.diagonal / weights).max())
    solve, space = model.factorize(_FAR * rate, 1e-13), Subspace.empty(model)
    # The stiffness tells damped from undamped among the massless, and the mass removes the rest.
    V, first = space.continued(space.V, solve, loads, 1)
    for matrix in (matrices.K, matrices.mass):
        latest = first
        for _ in range(_STEPS):
            if latest.size:
                V, latest = space.continued(V, solve, matrix @ latest, 1)
    model.release()
    space = space.on(V)
    modes = Modes.of(space.small.coefficients, 0, space.live_directions(0.0)).without_mass_below(
        matrices.mass_noise
    )
    return AtOnce.of(matrices, loads, *(V.array @ X for X in modes.ode()[1:]))


def without(model: Model, part: AtOnce, margin: float) -> Model:
    """The structure whose state is the rest."""
    rest = copy.copy(model)
    rest.loads = model.loads - model.stiffness.accurate_product(part.displacement)
    rest.massless_margin = margin
    rest.massless_velocity = part.velocity if part.velocity.any() else None
    return rest
