"""A small structure on the imaginary axis:  S(iω) = K + iω D − ω² mass + Σⱼ gⱼ(iω) Pⱼ."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg

from .._common import Array
from .._matrices import is_symmetric
from ..linalg.dense.resolvent import Response, equilibrated_solve
from .damping import Damping, LossFactor
from .modes import descriptor_form, is_diagonal

# Entries of the matrices that are factorized at a time.
_CHUNK = 4e6
# Steps that move a pole to where the moduli at its own frequency put it.
_POLE_STEPS = 8


class DynamicStiffness:
    """It solves mode by mode if it can, else by one Schur form, or at each frequency anew.

    Args:
        coefficients: K, D and the mass.
        parts: Each gⱼ with its Pⱼ.
        span: The frequencies that matter. Beyond them the gⱼ keep their last values.
    """

    def __init__(
        self,
        coefficients: Sequence[Array],
        parts: Sequence[tuple[Damping, Array]],
        span: tuple[float, float],
    ) -> None:
        self.matrices = np.array([*coefficients, *(P for _, P in parts)])
        self._moduli, self._span = [g for g, _ in parts], span
        self._is_diagonal = all(map(is_diagonal, self.matrices))
        self._is_constant = all(isinstance(g, LossFactor) for g in self._moduli)
        low, high = span if span[1] < math.inf else (span[0], self._typical_frequency())
        self._range = min(low, high) or high / 1024 or 1.0, max(low, high) or 1.0

    def _typical_frequency(self) -> float:
        stiffnesses, _, masses = abs(np.diagonal(self.matrices[:3], axis1=1, axis2=2))
        return float(np.sqrt(np.median(stiffnesses[masses > 0] / masses[masses > 0])))

    def factors(self, omega: Array) -> Array:
        """Those of the ``matrices``, one row each, for ω ≥ 0."""
        inside = np.where(omega > 0, np.clip(omega, *self._span), 0)
        moduli = [g.on_axis(inside) for g in self._moduli]
        moduli = [np.where(omega > 0, g, g.real) for g in moduli]
        return np.array([np.ones(len(omega)), 1j * omega, -(omega**2), *moduli])

    def solve(self, omega: Array, load: Array) -> Array:
        """S(iω)⁻¹ load, as a k × frequencies × m array. The load is that, or k × m."""
        load = load if load.ndim == 3 else load[:, None]
        if self._is_diagonal:
            diagonals = np.diagonal(self.matrices, axis1=1, axis2=2).T @ self.factors(omega)
            return load / diagonals[:, :, None]
        if self._is_constant and omega.all():
            response, inputs, positions = self._first_order
            rhs = np.tensordot(inputs, load, 1)
            X = response(1j * omega, rhs if rhs.shape[1] > 1 else rhs[:, 0])
            return np.tensordot(positions, X, 1)
        count = min(math.ceil(len(omega) * self.matrices[0].size / _CHUNK), len(omega))
        loads = np.broadcast_to(load.swapaxes(0, 1), (len(omega), len(load), load.shape[2]))
        chunks = zip(np.array_split(omega, count), np.array_split(loads, count))
        solutions = [np.linalg.solve(self.at(x), rhs) for x, rhs in chunks]
        return np.concatenate(solutions).swapaxes(0, 1).copy()

    def transposed(self) -> DynamicStiffness:
        if all(is_symmetric(matrix) for matrix in self.matrices):
            return self
        matrices = self.matrices.swapaxes(1, 2)
        return DynamicStiffness(
            list(matrices[:3]), list(zip(self._moduli, matrices[3:])), self._span
        )

    def at(self, omega: Array) -> Array:
        """The stack of S(iω)."""
        factors, flat = self.factors(omega).T, self.matrices.reshape(len(self.matrices), -1)
        return (factors @ flat).reshape(-1, *self.matrices.shape[1:])

    @cached_property
    def _first_order(self) -> tuple[Response, Array, Array]:
        rate = math.sqrt(math.prod(self._range))
        A, E, inputs, positions, _ = descriptor_form(*self._frozen(rate), rate)
        return Response(A, E, rate), inputs, positions

    def _frozen(self, omega: float) -> tuple[Array, Array, Array]:
        """K, D and the mass, with the moduli of this frequency in a complex K."""
        moduli = self.factors(np.array([omega]))[3:, 0]
        return self.matrices[0] + np.tensordot(moduli, self.matrices[3:], 1), *self.matrices[1:3]

    @cached_property
    def poles(self) -> Array:
        """Those at positive frequencies, and their conjugates. A few may come twice."""
        if self._is_constant and not self._is_diagonal:
            poles = self._first_order[0].poles
            poles = poles[poles.imag >= -1e-9 * abs(poles)]
        else:
            poles = self.resonances[0]
        return np.concatenate([poles, poles[poles.imag > 0].conj()])

    @cached_property
    def resonances(self) -> tuple[Array, Array]:
        """The poles without their conjugates, and as columns the x with x'S(pole) = 0."""
        low, high = self._range
        if self._is_diagonal:
            quotients = np.diagonal(self.matrices, axis1=1, axis2=2)
            return self._roots(np.eye(quotients.shape[1]), quotients, high)
        # Within an octave the moduli change the shapes little, and the roots mend the rest.
        octaves = 1 if self._is_constant else 1 + int(math.log2(high / low))
        edges, found = np.geomspace(low, high, 1 + octaves), []
        for first, last in zip(edges[:-1], edges[1:]):
            rate = math.sqrt(first * last)
            K, D, mass = self._frozen(rate)
            A, E, _, positions, _ = descriptor_form(K.T, D.T, mass.T, rate)
            assert E is not None
            values, vectors = scipy.linalg.eig(-equilibrated_solve(rate * E - A, E))
            is_finite = abs(values) * rate > 1e-14
            poles, X = rate + 1 / values[is_finite], positions @ vectors[:, is_finite]
            limits = (0.8 * first * (first > low), 1.25 * last if last < high else np.inf)
            sizes = abs(poles)
            is_near = (limits[0] <= sizes) & (sizes <= limits[1]) & (poles.imag >= -1e-9 * sizes)
            poles, X = poles[is_near], X[:, is_near]
            if not self._is_constant:
                poles, X = self._roots(X, (X * (self.matrices @ X)).sum(axis=1), rate)
            found.append((poles, X))
        poles, shapes = (np.concatenate(part, axis=-1) for part in zip(*found))
        return poles, shapes

    def _roots(self, X: Array, quotients: Array, start: float) -> tuple[Array, Array]:
        """Of x'S(s)x = 0 for each shape x, from its x'Ax for all the ``matrices``."""
        X, quotients = (Y[:, quotients[1:3].any(axis=0)] for Y in (X, quotients))
        (_, d, mass), omega = quotients[:3], np.full(quotients.shape[1], start)
        for _ in range(1 if self._is_constant else _POLE_STEPS):
            k = quotients[0] + (self.factors(omega)[3:] * quotients[3:]).sum(axis=0)
            root = np.sqrt(d**2 - 4 * mass * k + 0j)
            large = -(d + np.where((d.conj() * root).real < 0, -root, root)) / 2
            slow = k / np.where(large == 0, 1, large)
            omega = np.maximum(abs(slow), 1e-300)
        poles = np.concatenate([slow, large[mass != 0] / mass[mass != 0]])
        is_upper = poles.imag >= -1e-9 * abs(poles)
        return poles[is_upper], np.hstack([X, X[:, mass != 0]])[:, is_upper]
