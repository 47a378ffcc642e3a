"""A small model on the imaginary axis:  S(iω) = K + iω D − ω² mass + Σⱼ gⱼ(iω) Pⱼ."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.linalg

from .._common import Array
from ..linalg.dense.resolvent import Response, equilibrated_solve, times_samples
from .damping import LossFactor, ModalDamping, is_constant
from .focus.frequency import FrequencyFocus
from .frozen import FrozenModes
from .model import Model
from .modes import Modes, Realization, descriptor_form, is_diagonal

# Entries of the matrices that are factorized at a time.
_CHUNK = 4e6
# Steps that move a pole to where the moduli at its own frequency put it.
_POLE_STEPS = 8
# Up to this many unknowns, a factorization for each frequency is the faster way.
_FEW_UNKNOWNS = 30
# The residual of an iterative solve may be this share of its terms.
_BACKWARD_ERROR = 1e-10


class DynamicStiffness:
    """It solves mode by mode if it can, else by one Schur form, or in the modes of each octave.

    Args:
        model: A small dense one.
        focus: The frequencies that matter. Beyond them the gⱼ keep their last values.
        modes: The model's, if those are its unknowns.

    Attributes:
        matrices: One for each power of s, and then each Pⱼ.
        moduli: The dampings that give the gⱼ.
    """

    def __init__(self, model: Model, focus: FrequencyFocus, modes: Modes | None) -> None:
        parts = [(g, term.weight * term.entries) for term in model.terms for g in term.dampings]
        self.matrices = np.array([*model.coefficients, *(P for _, P in parts)])
        self.moduli, self._span = [g for g, _ in parts], focus.span
        self._model, self._focus, self._modes, self._degree = model, focus, modes, model.degree
        # On the whole axis the state space leaves out massless modes, and the diagonal does not.
        is_whole = focus.top < math.inf or modes is None or (modes.masses > 0).all() or bool(parts)
        self._is_diagonal = model.degree == 2 and is_whole and all(map(is_diagonal, self.matrices))
        self._is_constant = all(map(is_constant, self.moduli))
        low, high = focus.span[0], focus.top if focus.top < math.inf else self._typical_frequency()
        self._range = min(low, high) or high / 1024 or 1.0, max(low, high) or 1.0

    @cached_property
    def _rate(self) -> float:
        """The size of the points at which a descriptor form is most accurate."""
        stiffnesses, masses = abs(np.diagonal(self._model.coefficients[[0, -1]], axis1=1, axis2=2))
        is_usable = (stiffnesses > 0) & (masses > 0)
        if self._focus.rate or not is_usable.any():
            return self._focus.centre
        return float((stiffnesses[is_usable] / masses[is_usable]).min() ** (1 / self._model.degree))

    @cached_property
    def state_space(self) -> Realization | None:
        """An exact one, if all damping is viscous.

        On the whole axis it leaves out what follows the load at once, which has no H2 norm.
        """
        model, top = self._model, self._focus.top
        if model.materials or model.modal_damping:
            return None
        if model.degree == 1:
            (K, E), one = model.coefficients, np.eye(len(model.loads))
            return Realization(-K, None if (one == E).all() else E, one, one, one[:0])
        if self._modes is None:
            return descriptor_form(model.coefficients, self._rate)
        if top < math.inf:
            return self._modes.below(top).in_band(self._rate)
        try:
            return self._modes.ode()[0]
        except np.linalg.LinAlgError:
            return descriptor_form(model.coefficients, self._rate)

    @property
    def massless_mobility(self) -> Array | None:
        """The velocity that a load makes at once, if the state space leaves that out."""
        return (
            None
            if self._is_diagonal or not self.state_space
            else self.state_space.massless_mobility
        )

    def _typical_frequency(self) -> float:
        stiffnesses, masses = abs(np.diagonal(self.matrices[[0, self._degree]], axis1=1, axis2=2))
        squares = stiffnesses[masses > 0] / masses[masses > 0]
        return float(np.sqrt(np.median(squares))) if squares.size else self._rate

    def factors(self, omega: Array) -> Array:
        """The factor of each of the ``matrices`` in S(iω), one row each, for ω ≥ 0."""
        inside = np.where(omega > 0, np.clip(omega, *self._span), 0)
        moduli = [g.on_axis(inside) for g in self.moduli]
        moduli = [np.where(omega > 0, g, g.real) for g in moduli]
        return np.array(
            [*[np.ones(len(omega)), 1j * omega, -(omega**2)][: self._degree + 1], *moduli]
        )

    def solve(self, omega: Array, load: Array, transposed: bool = False) -> Array:
        """S(iω)⁻¹ load, as a k × frequencies × m array. The load is that, or k × m."""
        loads = load if load.ndim == 3 else load[:, None]
        if self._is_diagonal:
            diagonals = np.diagonal(self.matrices, axis1=1, axis2=2).T @ self.factors(omega)
            return loads / diagonals[:, :, None]
        if self.state_space or (self._is_constant and omega.all()):
            response, form = self._first_order
            if transposed:
                X = response.transposed(1j * omega, times_samples(form.positions.T, load))
                return times_samples(form.inputs.T, X)
            return times_samples(
                form.positions, response(1j * omega, times_samples(form.inputs, load))
            )
        if not transposed and len(load) > _FEW_UNKNOWNS:
            return self._by_octaves(omega, load)
        return self._by_factorizations(omega, loads, transposed)

    def _by_octaves(self, omega: Array, load: Array) -> Array:
        """A frequency whose residual is above rounding gets a factorization after all."""
        factors, X = self.factors(omega), np.empty((len(load), len(omega), load.shape[1]), complex)
        places = np.searchsorted(self._edges[1:-1], omega)
        for i in np.unique(places):
            X[:, places == i] = self._octaves[i].solve(factors[:, places == i], load)
        roots = np.sqrt(abs(np.diagonal(self.matrices, axis1=1, axis2=2)).T @ abs(factors))[
            :, :, None
        ]
        with np.errstate(all="ignore"):
            forces = sum(
                f[:, None] * times_samples(A, X) for f, A in zip(factors, self.matrices) if A.any()
            )
            gaps, sizes = (
                abs(x).max(axis=0) for x in ((load[:, None] - forces) / roots, roots * X)
            )
            is_open = ~((gaps <= _BACKWARD_ERROR * sizes) & np.isfinite(sizes)).all(axis=1)
        if is_open.any():
            X[:, is_open] = self._by_factorizations(omega[is_open], load[:, None], False)
        return X

    @cached_property
    def _edges(self) -> Array:
        low, high = self._range
        return np.geomspace(low, high, 2 + int(math.log2(high / low)))

    @cached_property
    def _octaves(self) -> list[FrozenModes]:
        centres = np.sqrt(self._edges[1:] * self._edges[:-1])
        return [FrozenModes(self.matrices, x) for x in self.factors(centres).T]

    def _by_factorizations(self, omega: Array, loads: Array, transposed: bool) -> Array:
        count = min(math.ceil(len(omega) * self.matrices[0].size / _CHUNK), len(omega))
        loads = np.broadcast_to(loads.swapaxes(0, 1), (len(omega), len(loads), loads.shape[2]))
        solutions = [
            np.linalg.solve(self.at(x).swapaxes(1, 2) if transposed else self.at(x), rhs)
            for x, rhs in zip(np.array_split(omega, count), np.array_split(loads, count))
        ]
        return np.concatenate(solutions).swapaxes(0, 1).copy()

    def at(self, omega: Array) -> Array:
        """The stack of S(iω)."""
        factors, flat = self.factors(omega).T, self.matrices.reshape(len(self.matrices), -1)
        return (factors @ flat).reshape(-1, *self.matrices.shape[1:])

    @cached_property
    def _first_order(self) -> tuple[Response, Realization]:
        form = self.state_space or descriptor_form(self._with_constant_moduli(), self._rate)
        return Response(form.A, form.E, self._rate), form

    def _with_constant_moduli(self) -> tuple[Array, Array, Array]:
        """K, D and the mass for ω > 0. A loss factor makes K complex, and the stand-in the mass."""
        K, D, mass = self.matrices[:3]
        for g, part in zip(self.moduli, self.matrices[3:]):
            added = g.on_axis(np.ones(1)) * part
            K, mass = (K, mass - added) if isinstance(g, ModalDamping) else (K + added, mass)
        return K, D, mass

    @cached_property
    def poles(self) -> Array:
        """Those at positive frequencies, and their conjugates. A few may come twice."""
        if not self._is_diagonal and self.state_space:
            return self._first_order[0].poles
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
        if self._is_constant:
            A, E, _, positions, *_ = descriptor_form(
                (X.T for X in self._with_constant_moduli()), self._rate
            )
            assert E is not None
            values, vectors = scipy.linalg.eig(-equilibrated_solve(self._rate * E - A, E))
            poles = self._rate + 1 / (values + 1e-300)
            is_kept = (abs(values) * self._rate > 1e-14) & (poles.imag >= -1e-9 * abs(poles))
            return poles[is_kept], positions @ vectors[:, is_kept]
        # Within an octave the moduli change the shapes little, and the roots mend the rest.
        found = []
        for first, last, modes in zip(self._edges[:-1], self._edges[1:], self._octaves):
            poles, X = self._roots(modes.left.T, modes.quotients, last)
            limits = (0.8 * first * (first > low), 1.25 * last if last < high else np.inf)
            is_near = (limits[0] <= abs(poles)) & (abs(poles) <= limits[1])
            found.append((poles[is_near], X[:, is_near]))
        poles, shapes = (np.concatenate(part, axis=-1) for part in zip(*found))
        return poles, shapes

    def _roots(self, X: Array, quotients: Array, start: float) -> tuple[Array, Array]:
        """Of x'S(s)x = 0 for each shape x, from its x'Ax for all the ``matrices``."""
        X, quotients = (Y[:, quotients[1:3].any(axis=0)] for Y in (X, quotients))
        (_, d, mass), omega = quotients[:3], np.full(quotients.shape[1], start)
        for _ in range(1 if all(isinstance(g, LossFactor) for g in self.moduli) else _POLE_STEPS):
            k = quotients[0] + (self.factors(omega)[3:] * quotients[3:]).sum(axis=0)
            root = np.sqrt(d**2 - 4 * mass * k + 0j)
            large = -(d + np.where((d.conj() * root).real < 0, -root, root)) / 2
            slow = k / np.where(large == 0, 1, large)
            omega = np.maximum(abs(slow), 1e-300)
        poles = np.concatenate([slow, large[mass != 0] / mass[mass != 0]])
        is_upper = poles.imag >= -1e-9 * abs(poles)
        return poles[is_upper], np.hstack([X, X[:, mass != 0]])[:, is_upper]
