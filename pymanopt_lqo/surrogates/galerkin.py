"""The small model on a subspace, in coordinates that suit it."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._common import Array
from .._matrices import symmetric_part
from ..equations.modes import Modes
from ..equations.resolvent import Response
from .subspace import Subspace

_MOST_RIGID = 8  # modes that are checked for being rigid
# A direction with less than this share of the largest mass has none.
_MASSLESS = 1e-8
# A pole with this damping ratio makes no peak that could hide.
_WELL_DAMPED = 0.3


class Galerkin:
    """E z' = Az + Bu,  y = Cz + z'Mz. It is stable if the large model is a stable structure.

    Args:
        subspace: The projected matrices.
        rate: A rate near the frequencies that matter. 0 needs a definite stiffness.

    Attributes:
        modes: For a structure with a definite mass.
        coordinates: From z to the subspace's interleaved coordinates.
    """

    def __init__(self, subspace: Subspace, rate: float) -> None:
        coefficients, k = subspace.coefficients, len(subspace)
        self.size, self.degree, self._rate = k, subspace.degree, rate
        self.modes: Modes | None = None
        self.E: Array | None = None
        if self.degree == 1:
            self.A, self.E, self.coordinates = -coefficients[0], coefficients[1], np.eye(k)
        else:
            self._take_structure(subspace)
        self.B, self.C = self._input_matrix(subspace.load), subspace.C @ self.coordinates
        self.M = symmetric_part(self.coordinates.T @ subspace.M @ self.coordinates)

    def _input_matrix(self, load: Array) -> Array:
        B = np.zeros((len(self.A), load.shape[1]), load.dtype)
        B[self.degree - 1 :: self.degree] = self.modes.shapes.T @ load if self.modes else load
        return B

    def _take_structure(self, subspace: Subspace) -> None:
        k, rate = self.size, self._rate
        pencil, polynomial = subspace.pencil, subspace.pencil.polynomial
        with contextlib.suppress(np.linalg.LinAlgError):
            if all(polynomial.symmetric[::2]):
                T = _condensation(subspace, rate)
                K, D, mass = subspace.coefficients if T is None else T.T @ subspace.coefficients @ T
                modes = Modes.of(mass, D, K, rate)
                self.modes = modes if T is None else replace(modes, shapes=T @ modes.shapes)
        if self.modes:
            lowest = subspace.V.combine(self.modes.shapes[:, :_MOST_RIGID])
            energies = pencil.total(abs(polynomial.diagonals[0]) @ lowest**2)
            self.modes = modes = self.modes.with_rigid_modes(energies)
            self.A, self.coordinates = (
                modes.state_matrix(),
                np.zeros((2 * k, 2 * len(modes.scales))),
            )
            self.coordinates[::2, ::2] = modes.shapes / modes.scales
            self.coordinates[1::2, 1::2] = modes.shapes
            return
        K, D, mass = subspace.coefficients
        self._rate = rate = rate or float(np.sqrt(abs(K[0, 0] / mass[0, 0])))
        self.A, self.E = np.zeros((2 * k, 2 * k)), np.eye(2 * k)
        self.A[::2, 1::2], self.A[1::2, ::2], self.A[1::2, 1::2] = rate * np.eye(k), -K / rate, -D
        self.E[1::2, 1::2] = mass
        self.coordinates = np.diag(np.tile([1 / rate, 1], k))

    @cached_property
    def _response(self) -> Response:
        return Response(self.A, self.E, self._rate)

    @cached_property
    def poles(self) -> Array:
        if self.modes is None or not self.modes.is_diagonal:
            return self._response.poles
        half, squares = np.diag(self.modes.damping) / 2, self.modes.squares
        fast = -half - np.sqrt(half**2 - squares + 0j)
        return np.concatenate([fast, squares / np.where(fast == 0, 1, fast)])

    @property
    def smooth_above(self) -> float:
        """The frequency beyond which no mode can resonate, if the damping is proportional."""
        sizes = abs(self.poles)
        last = sizes[-self.poles.real < _WELL_DAMPED * sizes].max(initial=0)
        is_known = self.modes is not None and self.modes.is_diagonal and sizes.max() > 3 * last
        return float(last) if is_known else np.inf

    def states(self, points: Array, load: Array) -> Array:
        """z(s) for this V'f, as an n × points × m array."""
        B = self._input_matrix(load)
        if self.modes is None or not self.modes.is_diagonal:
            return self._response(points, B)
        modes, z = self.modes, np.empty((len(B), len(points), B.shape[1]), complex)
        dynamic = modes.squares[:, None] + points * (np.diag(modes.damping)[:, None] + points)
        eta = B[1::2, None] / dynamic[:, :, None]
        z[::2], z[1::2] = modes.scales[:, None, None] * eta, points[:, None] * eta
        return z

    def amplifications(self, points: Array, shift: complex) -> Array:
        """Three bounds on S(s)⁻¹r, if r holds a mode that resonates at s, damped like those nearby.

        They are over the sizes of S(p)⁻¹r, of r in the norm of S(p)⁻¹, and of mass⁻¹r. Without
        modes only the first is known.
        """
        sizes = np.maximum(abs(points), 1e-300)
        if self.modes is None:
            poles = self.poles[self.poles.imag >= 0]
            nearest = poles[abs(points[:, None] - poles).argmin(axis=1)]
            worst = np.stack([nearest, nearest * sizes / np.maximum(abs(nearest), 1e-300)])
            first = np.maximum(abs(shift - worst) / abs(points - worst), 1).max(axis=0)
            return np.array([first, *np.full((2, len(points)), 1e100)])
        known, rates = np.sqrt(abs(self.modes.squares)), abs(np.diag(self.modes.damping))
        order = np.argsort(known)
        # The worst mode lies at the point, or with heavy damping somewhere below it.
        frequencies = np.maximum(sizes * 0.5 ** np.arange(16)[:, None], known.min())
        damping = np.interp(frequencies**2, known[order] ** 2, rates[order])
        damping *= np.maximum(frequencies / known.max(), 1)
        near, far = (abs(frequencies**2 + s * (damping + s)) for s in (shift, points))
        far = np.maximum(far, 1e-14 * frequencies**2)
        middle = near**0.5 if shift.imag == 0 else 1e100 * far
        return np.array([(x / far).max(axis=0) for x in (near, middle, 1)])


def _condensation(subspace: Subspace, rate: float) -> Array | None:
    """The directions with mass, with the others following statically. None if that will not do.

    Rounding lets massless unknowns drift, until the subspace holds a direction of their own.
    """
    (K, D, mass), pencil = subspace.coefficients, subspace.pencil
    if not pencil.total(np.array([(pencil.polynomial.diagonals[1] == 0).any()], float)).item():
        return None
    masses, U = np.linalg.eigh(mass)
    light, heavy = np.hsplit(U, [np.count_nonzero(masses <= _MASSLESS * masses[-1])])
    forces = light.T @ (K + rate**2 * mass)
    T = heavy - light @ np.linalg.solve(forces @ light, forces @ heavy)
    is_idle = all(
        (np.linalg.norm(light.T @ x, axis=0) <= share * np.linalg.norm(x, axis=0)).all()
        for x, share in ((D @ T, 100 * _MASSLESS), (subspace.load, 10 * _MASSLESS**0.5))
    )
    return T if is_idle else None
