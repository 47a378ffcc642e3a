"""Adding poles to an input-normal pair and dropping them, to jump between local minima."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._common import Array, Point
from ...linalg.dense.normal_form import NormalForm
from ...manifolds.input_normal import normal_pair
from ...problems.starts import cascade

# The states of the remainder among which its strongest pair of poles is sought.
_STRONG_STATES = 24


def grow(full: NormalForm, pair: Point) -> Iterator[Point]:
    """The pair with one or two more states, each time other strong ones of what it misses."""
    A, B = pair
    remainder = full.remainder(A, B)
    balancing = remainder.balancing
    by_share = np.argsort(-balancing.scores(1))
    choices = [(0,), (0, 1), *((i,) for i in by_share[:3])]
    extras = [
        remainder.project(balancing.directions[:, list(choice)])
        for choice in dict.fromkeys(choices)
        if max(choice) < len(by_share)
    ]
    # A sharp resonance is better found as a pole than among the balanced states.
    strong = remainder.project(balancing.directions[:, np.sort(by_share[:_STRONG_STATES])])
    for extra in [*((x.A, x.B) for x in extras), prune(strong, 2)]:
        yield cascade(pair, extra)


def pole_losses(C: Array, M: Array, poles: Array, vectors: Array) -> Array:
    """What dropping each pole, with its conjugate, takes off the squared norm, per state."""
    planes = np.linalg.qr(np.stack([vectors.real.T, vectors.imag.T], axis=2))[0]
    planes[poles.imag == 0, :, 1:] = 0
    # Removing the orthonormal directions U loses ‖CU‖² + 2‖MU‖² − ‖U'MU‖².
    MU = M[:, None] @ planes
    losses = ((C @ planes) ** 2).sum(axis=(1, 2)) + 2 * (MU**2).sum(axis=(0, 2, 3))
    losses -= ((planes.swapaxes(1, 2) @ MU) ** 2).sum(axis=(0, 2, 3))
    return losses / np.where(poles.imag == 0, 1, 2)


def complement(vector: Array, most: int = 2) -> Array:
    """An orthonormal basis of the states that stay when an eigenvector's pole goes."""
    plane = np.column_stack([vector.real, vector.imag])[:, : min(most, 1 + vector.imag.any())]
    return np.linalg.qr(plane, "complete")[0][:, plane.shape[1] :]


def prune(model: NormalForm, order: int) -> Point:
    """Drop the poles whose loss costs least per state, until ``order`` states are left.

    If only conjugate pairs can go, the weakest balanced state goes last instead.
    """
    while model.order > order:
        poles, vectors = np.linalg.eig(model.A)
        allowed = poles.imag >= 0 if model.order > order + 1 else poles.imag == 0
        if not allowed.any():
            model = model.truncate(order)
            break
        poles, vectors = poles[allowed], vectors[:, allowed]
        weakest = pole_losses(model.C, model.M, poles, vectors).argmin()
        model = model.project(complement(vectors[:, weakest]))
    return normal_pair(model.A, model.B)


class BalancedMoves:
    """``Moves`` for the H2 norm, among a normal form's balanced states."""

    def __init__(self, full: NormalForm, order: int) -> None:
        self._full, self.order = full, order

    def starts(self) -> Iterator[Point]:
        full, order = self._full, self.order
        # Hankel values favour slow states. Rank by their share of the H2 norm, and in between.
        for power in (0.25, 0.5, 0.75, 1, 1.5):
            yield _balanced_states(full, np.argsort(-full.balancing.scores(power))[:order])
        for extra in (2, 4, 8, 16, 1, 3, 6, 12):
            yield prune(full.truncate(order + extra), order)

    def exchanges(self, pair: Point) -> Iterator[Point]:
        """Add states for what the model misses, and drop as many of its weak ones."""
        full, order = self._full, self.order
        for grown in grow(full, pair):
            model, count = full.fit(*grown)[0], len(grown[0]) - order
            if not model.schur.is_stable or len(model.balancing.values) < model.order:
                continue
            yield prune(model, order)
            last = range(order, max(-1, order - 3 * count), -count)
            weak = np.argsort(model.balancing.scores(1))[: 3 if count == 1 else 0]
            for first in sorted({*last, *weak}):
                yield _balanced_states(
                    model, {*range(model.order)} - {*range(first, first + count)}
                )

    def pruned(self, pair: Point) -> Point:
        return prune(self._full.fit(*pair)[0], self.order)

    def random_starts(self) -> Iterator[Point]:
        rng, balancing = np.random.default_rng(0), self._full.balancing
        while True:
            noise = rng.lognormal(0, 1, len(balancing.values))
            chosen = np.argsort(-balancing.scores(rng.uniform(0, 1)) * noise)[
                : self.order + rng.integers(3)
            ]
            yield prune(self._full.project(balancing.directions[:, chosen]), self.order)


def _balanced_states(form: NormalForm, indices: Iterable[int]) -> Point:
    model = form.project(form.balancing.directions[:, sorted(indices)])
    return normal_pair(model.A, model.B)
