"""What follows the loads at once in a structure with a singular mass.

On the whole axis that part has no H2 norm. In a band it is a response like any other.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._common import Array
from ..solvers.definiteness import converges_with_positive_curvature
from .model import LargeModel
from .second_order import SecondOrder
from .structure import StructureModel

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


def at_once(matrices: SecondOrder, model: LargeModel) -> AtOnce:
    """For a large structure. Far beyond all modes, the loads move only what has no mass."""
    loads, weights, has_mass = model.loads, matrices.weights, matrices.mass.diagonal > 0
    heavy = matrices.mass.entries[has_mass][:, has_mass]
    if not loads[~has_mass].any() and converges_with_positive_curvature(heavy, matrices.mass_noise):
        return AtOnce(0 * loads, 0 * loads)
    rate = max((matrices.K.diagonal / weights).max() ** 0.5, (matrices.D.diagonal / weights).max())
    solve, roots = model.factorize(_FAR * rate, 1e-13), np.sqrt(weights)[:, None]
    basis = start = scipy.linalg.orth(_unit_columns(roots * solve(loads)))
    for matrix in (matrices.K, matrices.mass):
        block = start
        for _ in range(_STEPS):
            block = _unit_columns(roots * solve(matrix @ (block / roots)))
            for _ in range(2):
                block = block - basis @ (basis.T @ block)
            block, sizes, _ = np.linalg.svd(block, full_matrices=False)
            if not (block := block[:, sizes > 1e-12]).size:
                break
            basis = np.linalg.qr(np.hstack([basis, block]))[0]
    model.release()
    modes = matrices.modes_on(basis / roots, matrices.mass_noise)
    return AtOnce.of(matrices, loads, *modes.ode()[1:])


def _unit_columns(X: Array) -> Array:
    return X / (np.linalg.norm(X, axis=0) + 1e-300)


def without(model: LargeModel, part: AtOnce, margin: float) -> StructureModel:
    """The structure whose state is the rest."""
    assert isinstance(model, StructureModel)
    rest = copy.copy(model)
    rest.loads = model.loads - model.terms[0].matrix.accurate_product(part.displacement)
    rest.massless_margin = margin
    rest.massless_velocity = part.velocity if part.velocity.any() else None
    return rest
