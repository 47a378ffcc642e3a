"""The members of ``zoned_panel`` by SciPy alone: their modes, their RMS and a model's error."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh, splu

import structures

LOSS_FACTOR, BAND = 0.02, (20, 300)
# The trapezoidal rule in log ω, with five points to a resonance's half-width.
OMEGA = 2 * np.pi * np.geomspace(*BAND, 1400)
WEIGHTS = np.convolve(np.diff(OMEGA), [0.5, 0.5])


class Small(NamedTuple):
    """A dense structure whose output is v' · surface · v."""

    mass: np.ndarray
    stiffness: np.ndarray
    load: np.ndarray
    surface: np.ndarray

    @classmethod
    def of(cls, structure):
        k = structure.order // 2
        return cls(structure.mass, structure.stiffness, structure.loads, structure.M[0][k:, k:])

    def velocities(self):
        """Their real and imaginary parts, times the roots of the weights."""
        squares, shapes = scipy.linalg.eigh(self.stiffness, self.mass)
        modal = shapes.T @ self.load / (squares[:, None] * (1 + 1j * LOSS_FACTOR) - OMEGA**2)
        return shapes @ (1j * OMEGA * WEIGHTS**0.5 * modal).view(float)

    def rms(self):
        """Under a force of 1 N²/Hz."""
        Z = self.velocities()
        return np.sqrt(np.vdot(Z, self.surface @ Z) / (2 * np.pi))

    def error_of(self, other):
        both = np.linalg.qr(np.vstack([self.velocities(), other.velocities()]).T, mode="r")
        R, S = np.hsplit(both, [len(self.mass)])
        full = R @ self.surface @ R.T
        return np.linalg.norm(full - S @ other.surface @ S.T) / np.linalg.norm(full)


class Panel:
    def __init__(self, cells, zones=(2, 2)):
        self.whole, self.zones = structures.panel(cells), structures.panel_zones(cells, zones)

    def modal_analysis(self, design, modes=20, residuals=2):
        """The lowest modes and some static residual vectors, and the member on them."""
        mass, K = summed(self.zones, design)
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "relax": 1}
        solve = splu(K.tocsc(), **options, options={"SymmetricMode": True}).solve
        inverse, force = LinearOperator(K.shape, solve, dtype=float), self.whole.load
        V = eigsh(K, modes, mass, sigma=0, OPinv=inverse, v0=np.ones(K.shape[0]), tol=1e-8)[1]
        for _ in range(residuals):
            static = solve(force - mass @ (V @ (V.T @ force)))
            static -= V @ (V.T @ (mass @ static))
            V = np.hstack([V, static / np.sqrt(static.T @ (mass @ static))])
            force = mass @ V[:, -1:]
        return V, Small(V.T @ (mass @ V), V.T @ (K @ V), *self._ports(V))

    def exact(self, design):
        """Good to about 1e-7 in the band."""
        return self.modal_analysis(design, 30, 5)[1]

    def projection(self, V):
        """From a design to its member on this basis."""
        zones, ports = [[V.T @ (X @ V) for X in zone] for zone in self.zones], self._ports(V)
        return lambda design: Small(*summed(zones, design), *ports)

    def _ports(self, V):
        return V.T @ self.whole.load, V.T @ (self.whole.surface @ V)


def summed(zones, design):
    """The mass and the stiffness for these thicknesses."""
    return [
        sum(t**power * zone[i] for t, zone in zip(design, zones)) for i, power in ((0, 1), (1, 3))
    ]


def unseen(zones, inner=30, corners=10, seed=2024):
    """Random designs, and then random corners."""
    rng = np.random.default_rng(seed)
    shares = np.vstack([rng.random((inner, zones)), rng.integers(2, size=(corners, zones))])
    return 1.5e-3 + 1e-3 * shares
