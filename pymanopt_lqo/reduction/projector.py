"""From a full state x to a reduced one, along what the outputs do not see.

With the basis V, the reduced state x̂ makes the free response from x − Vx̂ least. That is

    x̂ = (V'QV)⁻¹ V'Qx

for the observability Gramian Q, and QV is close to the paper's K. So Vx̂ gives x̂ back. One sweep of
low-rank ADI gives Q = LL', with the model's mirrored poles as its shifts.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from .._common import Array
from .._matrices import dense, triangular_factor
from ..projection.local.second_order import SecondOrder
from ..projection.model import Model
from ..systems.analysis import Analysis, SystemMatrices

# Random combinations that stand in for the outputs. More weigh them more exactly, and take longer.
_COMBINATIONS = 12
# Each shift is moved to the right by this share of its pole's modulus, or of the slowest pole's if
# that is larger. This keeps it off the imaginary axis, and off any pole that does not decay.
_LEAST_DECAY = 1e-3
# The energy norm is added to Q with this weight, to fix the part of x̂ that no output sees.
_ENERGY_WEIGHT = 1e-4
# Q holds only the first-order change of a quadratic output. The square of x − Vx̂ is large too if
# no input reaches x, so such outputs need more of the energy.
_ENERGY_WEIGHT_FOR_SQUARES = 2e-2


class StateProjector:
    """Maps full states to reduced ones. Only its first call solves with the full system.

    Args:
        full, model: The system and its reduced model.
        basis: V.
        weights: The factors on the outputs.
        kept: The number of the model's poles that do not decay.
    """

    def __init__(
        self, full: SystemMatrices, model: SystemMatrices, basis: Array, weights: Array, kept: int
    ) -> None:
        self._kept = kept
        self._full, self._model, self._basis, self._weights = full, model, basis, weights
        self._energy_weight = _ENERGY_WEIGHT_FOR_SQUARES if full.M else _ENERGY_WEIGHT

    def __getstate__(self) -> dict[str, Any]:
        """An M may be a function, which cannot be pickled. So its products are stored instead."""
        linear = self._full._replace(M=(), places=())
        return vars(self) | {"_outputs": self._outputs, "_full": linear}

    def __call__(self, states: Array) -> Array:
        R, W = self._least_squares
        sizes = np.linalg.norm(R, axis=0) + 1e-300
        return np.linalg.lstsq(R / sizes, W.T @ states, rcond=1e-14)[0] / sizes[:, None]

    @cached_property
    def _least_squares(self) -> tuple[Array, Array]:
        """R and W, such that x̂ solves Rx̂ = W'x. V'QV itself would square the condition."""
        V, (of_decaying, of_kept) = self._basis, self._shifts
        R, W = np.zeros((0, V.shape[1])), V[:, :0]

        def add(L: Array) -> None:
            nonlocal R, W
            turn, R = np.linalg.qr(np.vstack([R, L.T @ V]))
            W = np.hstack([W, L]) @ turn

        transposed = Analysis(self._full._replace(dynamics=self._full.dynamics.transposed()))
        with transposed.threads():
            dual, energy = transposed.model(), self._energy_factor()
            for L in self._sweep(dual, of_decaying):
                add(L)
            gain = np.linalg.norm(R @ np.linalg.pinv(energy.T @ V), 2) if len(R) else 0
            add(self._energy_weight * (gain or 1) * energy)
            # The shifts of kept poles lie right next to those poles, and give huge columns. They
            # come last, so that they do not inflate the weight of the energy.
            for L in self._sweep(dual, of_kept):
                add(L)
        return R, W

    def _energy_factor(self) -> Array:
        """L, such that ‖L'x‖ is the energy's norm of the part of x that lies in the span of V."""
        U = np.linalg.qr(self._basis)[0]
        duals = self._full.dynamics.times_energy(U)
        values, vectors = np.linalg.eigh(U.T @ duals)
        return duals @ vectors / np.sqrt(np.maximum(values, 1e-16 * values[-1]))

    @cached_property
    def _pencil(self) -> tuple[Array, Array]:
        """The model's A and E. Of a structure's damping, only the viscous matrix counts."""
        structure = self._model.structure
        A, E = (SecondOrder(*structure.matrices) if structure else self._model.dynamics).pencil
        return dense(A), np.eye(A.shape[0]) if E is None else dense(E)

    @cached_property
    def _shifts(self) -> tuple[Array, Array]:
        """The mirror images of the poles that decay, and points just beyond those that were kept.

        A discrete-time pole z counts as log z. Of a conjugate pair only one has a shift.
        """
        poles = scipy.linalg.eigvals(*self._pencil)
        poles = poles[np.isfinite(poles)]
        if self._model.dt:
            poles = np.log(np.where(abs(poles) > 1e-3, poles, 1e-3) + 0j)
        poles = poles[np.argsort(_LEAST_DECAY * abs(poles) - poles.real)]  # the kept ones first
        slowest = min(filter(None, abs(poles[self._kept :])), default=1)
        shifts = abs(poles.real) + _LEAST_DECAY * np.maximum(abs(poles), slowest) + 1j * poles.imag
        of_kept, of_decaying = (x[x.imag >= 0] for x in np.split(shifts, [self._kept]))
        return of_decaying, of_kept

    def _point(self, shift: complex) -> complex:
        """Where to solve: in discrete time, at exp(shift). A real point is given as a float."""
        point = np.exp(shift) if self._model.dt else shift
        return point if abs(point.imag) > 1e-12 * abs(point) else point.real

    @cached_property
    def _outputs(self) -> Array:
        """Combinations of the rows of C, and of each M times the states that the inputs excite."""
        full, (A, E), n = self._full, self._pencil, len(self._basis)
        shifts = self._shifts[0] if len(self._shifts[0]) else self._shifts[1]
        X = np.hstack(
            [
                (2 * shift.real) ** 0.5 * np.linalg.solve(self._point(shift) * E - A, self._model.B)
                for shift in shifts
            ]
        )
        excited = self._basis @ triangular_factor(np.hstack([X.real, X.imag]).T).T
        # An acceleration counts as a velocity times a typical frequency.
        rate, velocities = np.exp(np.log(abs(shifts)).mean()), slice(2 * n - full.C.shape[1], n)
        excited = np.vstack([excited, rate * excited[velocities]])
        rng, weights = np.random.default_rng(0), self._weights[:, None]
        mixes = rng.standard_normal((len(full.M), excited.shape[1], _COMBINATIONS))
        mixes *= 2**0.5 * weights[list(full.places), None]
        columns = Analysis(full).forms.combined(excited, mixes)
        columns += full.C.T @ (weights * rng.standard_normal((len(weights), _COMBINATIONS)))
        columns[velocities] += rate * columns[n:]
        return columns[:n]

    def _sweep(self, dual: Model, shifts: Array) -> Iterator[Array]:
        """The columns of L, shift by shift. ``dual`` has the transposed matrices."""
        residual = self._outputs
        for shift in shifts if dual.solver.complex_shifts else abs(shifts):
            point = self._point(shift)
            if self._model.dt:
                gain, carried = abs(point) ** 2 - 1, point.conjugate()
            else:
                gain, carried = 2 * point.real, 1
            # The step for the conjugate shift is the same step on the conjugate residual.
            for _ in range(2 if point.imag else 1):
                seen = _observed(dual, point, residual + 0 * point)
                residual = (carried * residual - gain * seen).conj()
                yield gain**0.5 * np.hstack([seen.real, seen.imag] if point.imag else [seen])
            residual = residual.real
        dual.release()


def _observed(dual: Model, point: complex, outputs: Array) -> Array:
    """E'(sE − A)⁻ᵀ times these columns. A structure solves with its half-size matrix."""
    solve = dual.factorize(point, 1e-8)
    if dual.degree == 1:
        return dual.mass @ solve(outputs)
    on_deflection, on_velocity = np.split(outputs, 2)
    y = solve(on_deflection + point * on_velocity)
    return np.vstack([(on_deflection - dual.stiffness @ y) / point, dual.mass @ y])
