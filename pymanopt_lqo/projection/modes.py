"""A small structure in the coordinates of its undamped modes.

They solve  mass · φ = μ (stiffness + rate² mass) φ.  So the mass may be singular, or slightly
indefinite by the rounding of a file's digits: such a direction is a harmless μ ≈ 0.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._common import EPS, Array
from .._matrices import is_positive_definite, symmetric_part
from .damping import ModalDamping

# A mass eigenvalue below minus this share of the diagonal is an error in the model, not rounding.
MOST_MASS_NOISE = 1e-5
# Inertia below this share of a mode's stiffness, at the top of a band, is left out.
_NEGLIGIBLE_INERTIA = 1e-10
# A massless direction has no stiffness either if that lies between these shares of its terms.
_NO_STIFFNESS = -1e-9, 1e-13

# Exports with few digits blur rigid modes: up to this share of the first elastic ω².
BLURRED_GAP = 1e-4

NO_MODES = "modal damping needs a mass and a stiffness that are positive semidefinite"

# Gives Σ Kᵢᵢqᵢ² for each column of coordinates: the size of the terms that cancel in q'Kq.
StiffnessTerms = Callable[[Array], Array]


class Realization(NamedTuple):
    """E z' = Az + inputs · fu,  with q = positions · z and q' = velocities · z.

    A load on a direction with damping but no mass adds massless_mobility · fu to q' at once.
    """

    A: Array
    E: Array | None
    inputs: Array
    positions: Array
    velocities: Array
    massless_mobility: Array | None = None


def descriptor_form(matrices: Iterable[Array], rate: float) -> Realization:
    """Of any stiffness, damping and mass. Its states are each unknown's (rate · q, q') in turn."""
    stiffness, damping, mass = matrices
    one = np.eye(len(mass))
    E = np.eye(2 * len(one), dtype=np.result_type(stiffness, mass))
    A = np.zeros_like(E)
    A[::2, 1::2], A[1::2, ::2], A[1::2, 1::2] = rate * one, -stiffness / rate, -damping
    E[1::2, 1::2] = mass
    velocities = np.kron(one, [0, 1])
    return Realization(A, E, velocities.T, np.kron(one, [1 / rate, 0]), velocities)


def is_diagonal(matrix: Array) -> bool:
    """Whether its coupling is so weak that it changes the response by no more than rounding."""
    own = abs(np.diag(matrix))
    floor = 1e-11 * np.sqrt(np.outer(own, own)) + 100 * EPS * np.maximum.outer(own, own)
    return bool((abs(matrix - np.diag(np.diag(matrix))) <= floor).all())


@dataclass(frozen=True)
class Modes:
    """q = shapes · η,  with  masses · η'' + damping · η' + stiffnesses · η = shapes' f u.

    Attributes:
        shapes: Lowest first, and scaled so that stiffnesses + rate² masses = 1.
        damping: Exactly diagonal if it is so to rounding.
        noise: The size below which each mass was set to zero.
    """

    shapes: Array
    masses: Array
    stiffnesses: Array
    damping: Array
    noise: Array | float = 0

    @classmethod
    def of(cls, matrices: Iterable[Array], rate: float, within: Array | None = None) -> Modes:
        """Those of a stiffness, a damping and a mass, ``within`` the span of some columns.

        Singular values of Cholesky factors keep the high modes, which eigenvalues would lose.
        Raises ``LinAlgError`` unless stiffness + rate² mass is definite.
        """
        stiffness, damping, mass = (
            X if within is None else within.T @ X @ within for X in matrices
        )
        energy = stiffness + rate**2 * mass
        R = np.linalg.cholesky(energy)
        U = np.linalg.svd(solve_triangular(R, _lifted_factor(mass, energy), lower=True))[0]
        shapes = solve_triangular(R.T, U)
        masses, modal = (shapes * (mass @ shapes)).sum(axis=0), shapes.T @ damping @ shapes
        if is_diagonal(modal):
            modal = np.diag(np.diag(modal))
        return cls(
            shapes if within is None else within @ shapes, masses, 1 - rate**2 * masses, modal
        )

    def with_rigid_modes(self, terms: StiffnessTerms) -> Modes:
        """The modes with a zero for each stiffness that rounding could have made."""
        stiffnesses, soft = self.stiffnesses.copy(), np.flatnonzero(self.stiffnesses < 0.1)
        stiffnesses[soft[abs(stiffnesses[soft]) <= 3 * EPS * terms(self.shapes[:, soft])]] = 0
        return replace(self, stiffnesses=stiffnesses)

    def with_unit_masses(self, top: float) -> Modes:
        """The modes scaled to a mass of 1. A massless one gets so much that it rings at ``top``."""
        stiffnesses = np.maximum(self.stiffnesses, 0)
        if not (roots := np.sqrt(np.maximum(self.masses, stiffnesses / top**2))).all():
            raise np.linalg.LinAlgError("a mode has no mass")
        damping = self.damping / np.outer(roots, roots)
        return Modes(self.shapes / roots, np.ones(len(roots)), stiffnesses / roots**2, damping)

    @property
    def has_negative_mass(self) -> bool:
        """Whether a mass is negative beyond rounding, for a basis orthonormal in the weights."""
        return bool((self.masses < -MOST_MASS_NOISE * (self.shapes**2).sum(axis=0)).any())

    @property
    def has_negative_stiffness(self) -> bool:
        """Whether an ω² is more negative than an export's few digits can make a rigid mode's."""
        squares = self.stiffnesses / np.where(self.masses > 0, self.masses, np.inf)
        elastic = squares[squares > -100 * squares.min()]
        return bool(squares.min() < -BLURRED_GAP * (elastic.min() if elastic.size else 0))

    def without_mass_below(self, margin: float) -> Modes:
        """The modes with a zero for each mass below this share of the shape's squared length."""
        weights = (self.shapes**2).sum(axis=0)
        is_noise = (self.masses <= margin * weights) & (self.masses >= -MOST_MASS_NOISE * weights)
        return replace(self, masses=np.where(is_noise, 0, self.masses), noise=margin * weights)

    def modal_damping(self, damping: ModalDamping | None) -> Array:
        """The damping that it adds to each mode. One without mass or stiffness gets none."""
        squares = np.maximum(self.stiffnesses, 0) / np.where(self.masses > 0, self.masses, np.inf)
        return damping.rates(np.sqrt(squares)) * self.masses if damping else 0 * squares

    def damped(self, damping: ModalDamping | None, factors: Array | float = 1) -> Modes:
        return replace(self, damping=self.damping + np.diag(factors * self.modal_damping(damping)))

    def slower_than(self, ratio: float) -> Modes:
        """With mass added to each mode whose poles lie over this ratio above the lowest frequency.

        Such a mode is damped critically at least, and then acts as the spring that it is.
        """
        k, rates, has_mass = self.stiffnesses, np.diag(self.damping), self.masses > 0
        top = ratio * np.sqrt(k[has_mass] / self.masses[has_mass]).min()
        masses = np.maximum(self.masses, np.maximum(k / top**2, rates / top) * has_mass)
        added = np.maximum(2 * np.sqrt(k * masses) - rates, 0) * (masses > self.masses)
        return replace(self, masses=masses, damping=self.damping + np.diag(added))

    def below(self, top: float) -> Modes:
        """The modes with a zero for each mass that does not matter up to this frequency."""
        is_negligible = abs(self.masses) * top**2 <= _NEGLIGIBLE_INERTIA * self.stiffnesses
        return replace(self, masses=np.where(is_negligible, 0, self.masses))

    def in_band(self, rate: float) -> Realization:
        """An exact realization, which is an ODE if every mode has a mass."""
        if (self.masses > 0).all():
            return self.ode()[0]
        form = descriptor_form(
            (np.diag(self.stiffnesses), self.damping, np.diag(self.masses)), rate
        )
        positions, velocities = (self.shapes @ X for X in (form.positions, form.velocities))
        return Realization(form.A, form.E, velocities.T, positions, velocities)

    def ode(self) -> tuple[Realization, Array, Array]:
        """All but what follows the load at once: the S with q = SS'fu, and the W with q' = WW'fu.

        A mode with mass has the states (η, √μ η'), which are of one size in any units. One with
        damping alone has η. One with neither has none. Raises ``LinAlgError`` if that will not do.
        """
        has_mass = self.masses > 0
        if (self.masses < 0).any() or not has_mass.any():
            raise np.linalg.LinAlgError("the mass is negative, or zero")
        roots, D = np.sqrt(self.masses[has_mass]), self.damping
        heavy, (damped, static) = np.eye(len(D))[:, has_mass] / roots, self._massless_parts()
        k, n = len(roots), 2 * len(roots) + damped.shape[1]
        displaced, moving, creeping = slice(0, 2 * k, 2), slice(1, 2 * k, 2), slice(2 * k, n)
        A, inputs = np.zeros((n, n)), np.zeros((n, len(D)))
        A[displaced, moving] = np.diag(1 / roots)
        A[moving, displaced] = np.diag(-self.stiffnesses[has_mass] / roots)
        mobility, drag = np.linalg.inv(damped.T @ D @ damped), heavy.T @ D @ damped
        A[creeping, moving], A[creeping, creeping] = -mobility @ damped.T @ D @ heavy, -mobility
        inputs[creeping] = mobility @ damped.T
        A[moving, moving], inputs[moving] = -heavy.T @ D @ heavy, heavy.T
        A[moving] -= drag @ A[creeping]
        inputs[moving] -= drag @ inputs[creeping]
        positions, velocities = np.zeros((len(D), n)), damped @ A[creeping]
        positions[:, displaced], positions[:, creeping] = heavy * roots, damped
        velocities[:, moving] += heavy
        S = self.shapes
        W = S @ damped @ np.linalg.cholesky(mobility + mobility.T) / 2**0.5
        at_once = None if has_mass.all() else W @ W.T
        return (
            Realization(A, None, inputs @ S.T, S @ positions, S @ velocities, at_once),
            S @ static,
            W,
        )

    def _massless_parts(self) -> tuple[Array, Array]:
        """Orthonormal combinations of the massless modes: those with damping, and those without."""
        D, has_mass = self.damping, self.masses > 0
        light = np.eye(len(D))[:, ~has_mass]
        rates, turn = np.linalg.eigh(light.T @ (D + D.T) @ light / 2)
        light = light @ turn
        # Damping in proportion to the mass inherits its noise.
        alpha = (abs(np.diag(D))[has_mass] / self.masses[has_mass]).min()
        noise = alpha * (self.noise * np.ones(len(D))) @ light**2 + 1e-12 * abs(D).max()
        static = light[:, abs(rates) <= noise]
        if np.linalg.norm((D - D.T) @ static) > 1e-9 * np.linalg.norm(D):
            raise np.linalg.LinAlgError("gyroscopic forces act on a massless unknown")
        return light[:, abs(rates) > noise], static


def smooth_basis(stiffness: Array, weights: Array) -> Array:
    """All directions, orthonormal in the weights and with the smooth ones set apart.

    In a basis that mixed smooth and rough shapes, the stiffness of the smooth would be rounded.
    """
    scales = weights[:, None] ** -0.5
    return scales * np.linalg.eigh(scales * symmetric_part(stiffness) * scales.T)[1]


def live_directions(energy: Array, mass: Array, terms: StiffnessTerms) -> Array | None:
    """Orthonormal columns without the directions that have no mass and no energy; None if none has.

    Reduced integration leaves such directions. No load reaches them, but rounding does. The
    coordinates must be orthonormal in the ``lumped_weights``.
    """
    if is_positive_definite(mass - MOST_MASS_NOISE * np.eye(len(mass))):
        return None
    masses, vectors = np.linalg.eigh(mass)
    light = vectors[:, abs(masses) <= MOST_MASS_NOISE]
    energies, mix = np.linalg.eigh(light.T @ energy @ light)
    low, high = np.outer(_NO_STIFFNESS, terms(light @ mix))
    dead = light @ mix[:, (low <= energies) & (energies <= high)]
    return np.linalg.qr(dead, "complete")[0][:, dead.shape[1] :] if dead.size else None


def _lifted_factor(mass: Array, energy: Array) -> Array:
    """The Cholesky factor of the mass plus as little of the energy as makes it definite.

    Adding a multiple of the energy changes no mode's shape.
    """
    scale = np.median(abs(np.diag(mass)) / np.diag(energy)) or abs(mass).max() / energy.max() or 1
    for share in (0, *10.0 ** np.arange(-14, 15, 2)):
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(mass + share * scale * energy)
    raise np.linalg.LinAlgError("the mass is far from definite")
