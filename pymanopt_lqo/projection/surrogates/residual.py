"""Estimating a Galerkin model's error from its residual r(s) = f − S(s) V y(s).

The state's error is S(s)⁻¹r(s). A few solves at the shift p give S(p)⁻¹r(s) for every s, since
the residual has few directions. The worst mode that r could hold then bounds the relative error
at each frequency, and the outputs weigh it. A missing resonance shows here even while the model
looks settled.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._common import Array
from ..._matrices import squared_norm
from ...linalg.dense.resolvent import equilibrated_solve, times_samples
from ...linalg.sparse.matrix import assembled
from ..focus.frequency import FrequencyFocus
from ..outputs import Outputs
from ..sampled_model import SampledModel
from .estimate import Estimate
from .subspace import Subspace

# Above this many numbers the nodes are thinned at random. Higher is surer, and takes memory.
_MOST_SAMPLES = 2e7
# Where the model is all wrong, its error is about √2 times its response.
_ALL_WRONG = 2
# A mass matrix may be this far below its diagonal, and an error's gain this far above a sample's.
_LUMPING, _MARGIN = 4, 1.5
# Random combinations that stand in for the Gramian in the weight of the quadratic outputs.
_GRAMIAN_COLUMNS = 48
# The most directions of the error whose response is taken. More is steadier, and slower.
_SHAPES = 3
# Weaker directions of the residual are passed over. Lower sees more, for a solve each.
_WEAKEST = 1e-4


class Residual:
    """A model's response on nodes that resolve its poles."""

    def __init__(
        self, subspace: Subspace, small: SampledModel, shift: complex, focus: FrequencyFocus
    ) -> None:
        self._subspace, self._shift, self._rng = (
            subspace,
            shift,
            np.random.default_rng(len(subspace)),
        )
        points, weights = focus.judged_at(small.poles)
        if (share := _MOST_SAMPLES / (small.order * small.inputs * len(points))) < 1:
            kept = self._rng.random(len(points)) < share
            points, weights = points[kept], None if weights is None else weights[kept] / share
        self._small, self._points = small, points
        z = small.samples(points.imag)
        if weights is None:
            self._weights = 1 / (_squares(_unknowns(small, z)) + 1e-300)
        else:
            self._weights = weights[:, None]
        Z = (z * np.sqrt(self._weights)).reshape(len(z), -1).view(float)
        self._sketch = Z @ self._rng.standard_normal((Z.shape[1], _GRAMIAN_COLUMNS))
        self._sketch /= _GRAMIAN_COLUMNS**0.5
        self._outputs = self._output_rows(small.model.outputs, self._sketch)
        self._squared_norm = (
            squared_norm(self._outputs @ Z) + squared_norm(self._mixed(small.C) @ Z)
        ) / 2
        if focus.state_share:  # the state counts even if the outputs are zero
            self._squared_norm = self._squared_norm or 1.0
        self._least_gain = focus.state_share**2 * self._squared_norm / self._weights.size
        self._y, self._gains = self._coordinates_and_gains(z)
        self._amplifications = _amplifications(small, points, shift)[:, :, None]

    def _coordinates_and_gains(self, z: Array) -> tuple[Array, Array]:
        """q on V, and the outputs' squared gain on it, with no cancellation between states."""
        y = _unknowns(self._small, z)
        apart = np.tensordot((self._outputs**2).sum(axis=0), z.real**2 + z.imag**2, 1)
        energies = np.maximum(_squares(times_samples(self._outputs, z)), apart)
        return y, np.maximum(energies / np.maximum(_squares(y), 1e-300), self._least_gain)

    @cached_property
    def _factors(self) -> list[Array]:
        return [term.factor(self._points)[:, None] for term in self._subspace.model.terms]

    def directions(self, count: int) -> Array:
        """The strongest of so many random combinations of the residuals, made orthonormal."""
        model, V = self._subspace.model, self._subspace.V
        importance = self._amplifications[0] * np.sqrt(self._gains * self._weights)
        shape = (*importance.shape, 2 * count)
        mix = self._rng.standard_normal(shape).view(complex) * importance[:, :, None]
        mix /= abs(mix).max() or 1
        parts = [np.tensordot(self._y, x[:, None] * mix, 2).real for x in self._factors]
        r = model.loads @ mix.sum(axis=0).real
        for term, X in zip(model.terms, np.hsplit(V.combine(np.hstack(parts)), len(parts))):
            r -= term.matrix.accurate_product(X)
        values, vectors = model.processes.agree(
            np.linalg.eigh(model.processes.inner(r, r / self._subspace.weights))
        )
        kept = values >= _WEAKEST**2 * values[-1]
        return r @ (vectors[:, kept] / np.sqrt(values[kept] + 1e-300))[:, ::-1]

    def estimate(self, ahead: Subspace, directions: Array) -> Estimate:
        """``ahead`` also holds S(p)⁻¹ of the ``directions``."""
        k = len(self._y)
        solutions = equilibrated_solve(
            assembled(ahead.small.at(self._shift)), np.eye(len(ahead))[:, k:]
        )
        Q, R = np.linalg.qr(solutions)
        tested, overlap = (
            self._tested(ahead),
            ahead.model.processes.inner(ahead.V.array[:, k:], directions),
        )
        corrections, residuals = (
            times_samples(R, tested),
            times_samples(np.linalg.pinv(overlap), tested),
        )
        energies = abs((tested.conj() * times_samples(solutions[k:], tested)).sum(axis=0))
        squares = np.array([_squares(corrections), energies, _LUMPING**2 * _squares(residuals)])
        bounds = (self._amplifications**2 * squares).min(axis=0)
        parts = np.minimum(_MARGIN**2 * bounds, _ALL_WRONG * _squares(self._y)) * self._error_gains(
            ahead, Q
        )
        parts *= self._weights / max(self._squared_norm, 1e-300)
        scaled = corrections * np.sqrt(parts / np.maximum(_squares(corrections), 1e-300))
        flat = times_samples(Q[k:], scaled).reshape(len(R), -1).view(float)
        squares, vectors = np.linalg.eigh(flat @ flat.T)
        total = parts.sum(axis=1) if self._squared_norm else np.ones(len(parts))
        errors = abs(squares[::-1]) ** 0.5
        return Estimate(self._points.imag, total, vectors[:, ::-1], errors)

    def changes(self, earlier: SampledModel) -> Array:
        """Each node's part of the squared relative change since an earlier model."""
        before = _unknowns(earlier, earlier.samples(self._points.imag))
        change = self._y.copy()
        change[: len(before)] -= before
        outputs = self._subspace.small.outputs
        z = outputs.states(self._points, change, is_driven=False)
        images = times_samples(self._output_rows(outputs, self._sketch_on(self._subspace)), z)
        squares = self._weights * _squares(images)
        return squares.sum(axis=1) / max(self._squared_norm, 1e-300)

    def _error_gains(self, ahead: Subspace, Q: Array) -> Array:
        """The outputs' squared gain on an error: along Q, or on the response to Q's inertia.

        Modes that have settled, and which may dominate the outputs, have no part in either.
        """
        Q = Q @ np.linalg.qr(self._rng.standard_normal((Q.shape[1], min(Q.shape[1], _SHAPES))))[0]
        inertia = self._small.shapes.T @ (ahead.small.mass @ Q)[: len(self._y)]
        response = self._small.states(self._points.imag, inertia)
        resonant = self._coordinates_and_gains(response)[1].mean(axis=1)
        return np.maximum(resonant, self._direct_gains(ahead, Q).mean(axis=0))[:, None]

    def _tested(self, ahead: Subspace) -> Array:
        """U'r(s), for the look-ahead columns U."""
        k = len(self._y)
        tested = ahead.small.loads[k:, None]
        for factor, term in zip(self._factors, ahead.small.terms):
            tested = tested - factor * times_samples(term.entries[k:, :k], self._y)
        return tested

    def _direct_gains(self, ahead: Subspace, Q: Array) -> Array:
        """The outputs' squared gain on each column of Q, at each node."""
        outputs = ahead.small.outputs
        rows = self._output_rows(outputs, self._sketch_on(ahead))
        parts = np.stack([part @ Q for part in np.hsplit(rows, outputs.blocks)], axis=2)
        return _squares(parts @ self._points ** np.arange(outputs.blocks)[:, None])

    def _sketch_on(self, subspace: Subspace) -> Array:
        """The Gramian's sketch in the coordinates of this subspace, or of a longer one."""
        shapes = np.pad(self._small.shapes, ((0, len(subspace) - len(self._y)), (0, 0)))
        return np.vstack(
            [shapes @ x for x in np.split(self._sketch, subspace.small.outputs.blocks)]
        )

    def _output_rows(self, outputs: Outputs, sketch: Array) -> Array:
        """Rows O with O'O ≈ C'C + 2MPM, where P ≈ sketch · sketch'.

        Random signs keep the forms apart on average, so many take no more rows than one.
        """
        signs = self._rng.choice([-1.0, 1.0], (len(outputs.M), sketch.shape[1]))
        quadratic = [2**0.5 * outputs.M.summed(sketch, signs).T] if len(signs) else []
        return np.vstack([self._mixed(outputs.C), *quadratic])

    def _mixed(self, rows: Array) -> Array:
        """Random combinations stand in for many linear outputs."""
        rows = rows[rows.any(axis=1)]
        if len(rows) <= _GRAMIAN_COLUMNS:
            return rows
        mix = self._rng.standard_normal((_GRAMIAN_COLUMNS, len(rows)))
        return mix @ rows / _GRAMIAN_COLUMNS**0.5


def _unknowns(small: SampledModel, z: Array) -> Array:
    """q on the subspace, from the small model's states."""
    return times_samples(small.shapes, z[: small.shapes.shape[1]])


def _amplifications(small: SampledModel, points: Array, shift: complex) -> Array:
    """Three bounds on S(s)⁻¹r, if r holds a mode that resonates at s, damped like those nearby.

    They are over the sizes of S(p)⁻¹r, of r in the norm of S(p)⁻¹, and of mass⁻¹r. Without modes
    only the first is known.
    """
    sizes, (known, rates) = np.maximum(abs(points), 1e-300), _frequencies_and_rates(small)
    if not len(known):
        poles = small.poles[small.poles.imag >= 0] if len(small.poles) else np.array([-1e100])
        nearest = poles[abs(points[:, None] - poles).argmin(axis=1)]
        worst = np.stack([nearest, nearest * sizes / np.maximum(abs(nearest), 1e-300)])
        first = np.maximum(abs(shift - worst) / abs(points - worst), 1).max(axis=0)
        return np.array([first, *np.full((2, len(points)), 1e100)])
    order = np.argsort(known)
    # The worst mode lies at the point, or with heavy damping somewhere below it.
    frequencies = np.maximum(sizes * 0.5 ** np.arange(16)[:, None], known.min())
    damping = np.interp(frequencies**2, known[order] ** 2, abs(rates[order]))
    damping *= np.maximum(frequencies / (known.max() or np.inf), 1)
    near, far = (abs(frequencies**2 + s * (damping + s)) for s in (shift, points))
    far = np.maximum(far, 1e-14 * frequencies**2)
    middle = near**0.5 if shift.imag == 0 else 1e100 * far
    return np.array([(x / far).max(axis=0) for x in (near, middle, 1)])


def _frequencies_and_rates(small: SampledModel) -> tuple[Array, Array]:
    """ω and 2ζω of each mode with a mass, where the moduli are those at its own frequency."""
    if small.modes is None:
        return np.zeros(0), np.zeros(0)
    has_mass = small.modes.below(min(small.focus.top, 1e100)).masses > 0
    k, d, mass, *parts = np.diagonal(small.stiffness.matrices, axis1=1, axis2=2)[:, has_mass]
    omega = np.maximum(np.sqrt(abs(k) / mass), 1e-3 * small.focus.rate or 1e-100)
    added = sum(g * part for g, part in zip(small.stiffness.factors(omega)[3:], parts)) + 0j * k
    return np.sqrt(abs(k + added.real) / mass), (d + added.imag / omega) / mass


def _squares(X: Array) -> Array:
    return (X.real**2 + X.imag**2).sum(axis=0)
