"""Starts for the error in a focus, and exchanges of poles between its local minima."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from ..._common import Array, Point
from ..._matrices import squared_norm
from ...manifolds.input_normal import normal_pair
from ...problems.focused_cost import Fit
from ...problems.starts import cascade, filled_pair, mirrored_pair
from ...projection.focus.focus import as_rows
from ...projection.focus.form import FocusedForm
from .pole_moves import complement, pole_losses

# How far above the order truncations go before poles are dropped.
_EXTRA_STATES = (0, 2, 4, 8, 1)
# Poles to try adding in each round of exchanges. More finds more, for a descent each.
_ADDITIONS = 4


class FocusedMoves:
    """``Moves`` that ask ``fit`` about pairs of any order."""

    def __init__(self, fit: Callable[[Array, Array], Fit], form: FocusedForm, order: int) -> None:
        self._fit, self._form, self.order = fit, form, order
        W, V, _ = form.rough_balanced_bases
        self._A, self._B = W.T @ form.A @ V, W.T @ form.B

    def truncation(self, order: int) -> Point:
        """Limited balanced truncation with its unstable poles mirrored, filled up if need be."""
        pair = mirrored_pair(self._A[:order, :order], self._B[:order])
        return filled_pair(pair, min(order, self.order))

    def starts(self) -> Iterator[Point]:
        A, B, head, tail = self._A, self._B, slice(self.order), slice(self.order, None)
        if len(A) > self.order:  # as if the other states settled at once
            with contextlib.suppress(np.linalg.LinAlgError):
                settled = np.linalg.solve(A[tail, tail].T, A[head, tail].T).T
                yield mirrored_pair(
                    A[head, head] - settled @ A[tail, head], B[head] - settled @ B[tail]
                )
        # An odd order needs a real pole. Truncation puts it too far out to be of use beside a
        # constant term, so one start has it just above the other poles.
        if self.order % 2 and self.order > 1:
            yield filled_pair(self.truncation(self.order - 1), self.order)
        for extra in _EXTRA_STATES:
            yield self.pruned(self.truncation(self.order + extra))

    def exchanges(self, pair: Point) -> Iterator[Point]:
        fit = self._fit(*pair)
        candidates = [*self._poles(self.order + 2), *self._poles(2 * self.order + 8)]
        if pair[1].shape[1] == 1:  # then a pole that is there already can add nothing
            candidates = [x for x in candidates if _is_new(x, fit.schur.eigenvalues)]
        gains = [self._gain(fit, candidate) for candidate in candidates]
        tried: list[complex] = []
        for i in np.argsort(gains)[::-1]:
            pole = max(np.linalg.eigvals(candidates[i][0]), key=np.imag)
            if len(tried) < _ADDITIONS and all(abs(pole - p) > -pole.real / 2 for p in tried):
                tried.append(pole)
                yield self.pruned(cascade(pair, candidates[i]), pole)

    def random_starts(self) -> Iterator[Point]:
        rng = np.random.default_rng(0)
        while True:
            size = min(self.order + int(rng.integers(1, 12)), len(self._A))
            scores = np.arange(size) + rng.normal(0, 3, size)
            chosen = np.sort(scores.argsort()[: self.order + rng.integers(4)])
            yield self.pruned(mirrored_pair(self._A[np.ix_(chosen, chosen)], self._B[chosen]))

    def _poles(self, order: int) -> Iterator[Point]:
        """Each real pole or conjugate pair of a truncation, as a pair of its own."""
        poles, modes = np.linalg.eig(self._A[:order, :order])
        for pole, b in zip(poles, np.linalg.lstsq(modes, self._B[:order], rcond=None)[0]):
            if pole.imag > 0:
                A = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
                yield mirrored_pair(A, np.array([b.real, b.imag]))
            elif pole.imag == 0 and pole.real:
                yield mirrored_pair(np.array([[pole.real]]), b.real[None])

    def _gain(self, fit: Fit, candidate: Point) -> float:
        """What adding it would take off the squared error, per state."""
        states = self._form.focus.sampler(candidate[0])(fit.positions, candidate[1])
        Z = as_rows(states, fit.weights)
        Z = Z - fit.Q @ (fit.Q.T @ Z)
        root = np.linalg.qr(np.vstack([Z, np.sqrt(fit.restraint) * np.eye(Z.shape[1])]))[0][
            : len(Z)
        ]
        found = root.T @ fit.F
        outputs = np.hstack([fit.output_basis.C.T, *(2**0.5 * fit.mX)])
        return (
            squared_norm(found @ outputs) + squared_norm(found @ fit.output_basis.M @ found.T)
        ) / len(found)

    def pruned(self, pair: Point, spared: complex = np.inf) -> Point:
        """Drop the poles whose loss costs least per state, until the order is reached."""
        while (excess := len(pair[0]) - self.order) > 0:
            fit, (A, B) = self._fit(*pair), pair
            if not fit.schur.is_stable:
                break
            poles, vectors = np.linalg.eig(A)
            # The outputs on functions that are orthonormal in the focus, with the restraint.
            sizes = np.sqrt(fit.sigma**2 + fit.restraint)
            C, M = fit.C * sizes, fit.M * np.outer(sizes, sizes)
            losses = pole_losses(C, M, poles, fit.U.T @ vectors / sizes[:, None])
            is_spared = abs(poles - spared) < 1e-6 * abs(poles)
            losses[(poles.imag < 0) | is_spared] = np.inf
            if excess == 1 and np.isfinite(losses[poles.imag == 0]).any():
                losses[poles.imag != 0] = np.inf
            rest = complement(vectors[:, losses.argmin()], excess)
            pair = normal_pair(rest.T @ A @ rest, rest.T @ B)
        return pair


def _is_new(candidate: Point, poles: Array) -> bool:
    pole = np.linalg.eigvals(candidate[0])[0]
    return bool(abs(poles - pole).min() > -0.01 * pole.real)
