"""A time horizon:  P = ∫₀ᵀ x x' dt,  with the impulse response x."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._common import Array, check_between
from ...linalg.dense.schur import SchurForm
from .focus import Focus
from .frequency import axis_sketch
from .quadrature import gauss

# A panel resolves a pole over this many radians, or time constants. Eight nodes then integrate
# to 1e-9. A part that has decayed may be sampled more coarsely, by the ninth root.
_RADIANS, _ORDER = 4, 9
_TAYLOR_TERMS = 11  # for a step h with ‖Ah‖ ≤ 1/8
_MOST_GROWTH = 150  # of γT; the fourth power of the response must not overflow


class Powers:
    """Applies (I + F)ᵏ with its own k to each column, one squaring per bit of k.

    The I is kept apart, or slow poles would be rounded away.
    """

    def __init__(self, F: Array, bits: int) -> None:
        self._powers = [F]
        for _ in range(bits - 1):
            self._powers.append(2 * self._powers[-1] + self._powers[-1] @ self._powers[-1])

    def _bits(self, counts: Array) -> list[tuple[Array, Array]]:
        return [(F, np.flatnonzero(counts // 2.0**j % 2)) for j, F in enumerate(self._powers)]

    def apply(self, X: Array, counts: Array) -> Array:
        """This overwrites X."""
        for F, chosen in self._bits(counts):
            X[:, chosen] += F @ X[:, chosen]
        return X

    def pull_back(self, X: Array, counts: Array, G: Array) -> tuple[Array, Array]:
        """The gradients in F and X, from that in the result."""
        steps, G, G_F = [], G.copy(), np.zeros_like(self._powers[0])
        for F, chosen in self._bits(counts):
            steps.append((F, chosen, X[:, chosen]))
            X[:, chosen] += F @ X[:, chosen]
        for F, chosen, before in reversed(steps):
            G_F = 2 * G_F + G_F @ F.T + F.T @ G_F + G[:, chosen] @ before.T
            G[:, chosen] += F.T @ G[:, chosen]
        return G_F, G


class TimeSampler:
    """A ``Sampler`` of exp(At)B: whole steps by powers, and the rest by a Taylor series."""

    def __init__(self, A: Array, longest: float) -> None:
        self._A, self.poles = A, np.linalg.eigvals(A)
        bits = max(math.ceil(math.log2(8 * np.linalg.norm(A, 1) * longest + 1e-300)), 0)
        self._step = longest / 2**bits
        self._powers = Powers(
            np.sum(list(self._terms(np.eye(len(A)), self._step))[1:], axis=0), bits
        )

    def _terms(self, X: Array, times: Array | float) -> Iterator[Array]:
        for j in range(1, _TAYLOR_TERMS + 1):
            yield X
            X = self._A @ X * (times / j)

    def __call__(self, positions: Array, B: Array) -> Array:
        steps, rest = np.divmod(np.repeat(positions, B.shape[1]), self._step)
        X = functools.reduce(np.add, self._terms(np.tile(B, len(positions)), rest))
        return self._powers.apply(X, steps).reshape(len(B), len(positions), -1)

    def pull_back(self, positions: Array, B: Array, X: Array, G: Array) -> tuple[Array, Array]:
        steps, rest = np.divmod(np.repeat(positions, B.shape[1]), self._step)
        columns = np.tile(B, len(positions))
        start = functools.reduce(np.add, self._terms(columns, rest))
        G_F, G_start = self._powers.pull_back(start, steps, G.reshape(len(B), -1))
        G_A, G_B = self._pull_back_taylor(columns, rest, G_start)
        G_A += self._pull_back_taylor(np.eye(len(B)), self._step, G_F)[0]
        return G_A, G_B.reshape(G.shape).sum(axis=1)

    def _pull_back_taylor(self, X: Array, times: Array | float, G: Array) -> tuple[Array, Array]:
        G_A, G_term = np.zeros_like(self._A), G
        for j, term in reversed(list(enumerate(self._terms(X, times), 1))[:-1]):
            scaled = G_term * (times / j)
            G_A += scaled @ term.T
            G_term = G + self._A.T @ scaled
        return G_A, G_term


@dataclass(frozen=True)
class Horizon(Focus):
    """A focus on the response from rest up to a time.

    Args:
        time: In the system's unit.

    Raises:
        ValueError: If the time is not positive and finite.

    Example:
        >>> growing = lqo.LQOSystem(1, 1, 1)
        >>> round(growing.h2_norm(lqo.Horizon(np.log(3))), 6)
        2.0
    """

    time: float

    def __post_init__(self) -> None:
        check_between("a horizon's time", self.time)

    def __str__(self) -> str:
        return f"the time up to {self.time:g}"

    def sampler(
        self, A: Array, E: Array | None = None, schur: SchurForm | None = None
    ) -> TimeSampler:
        assert E is None
        return TimeSampler(A, self.time)

    def first_panels(self) -> Array:
        return np.array([[0, self.time]], float)

    def coarseness(self, panels: Array, poles: Array) -> Array:
        low, high = panels.T[:, :, None]
        decay = np.exp(np.minimum(poles.real, 0) * low / _ORDER)
        return ((high - low) * abs(poles) * decay).max(axis=1) / _RADIANS

    def middles(self, panels: Array) -> Array:
        return panels.mean(axis=1)

    def nodes(self, panels: Array, count: int) -> tuple[Array, Array]:
        (t, weights), (low, high) = gauss(count), panels.T[:, :, None]
        return (low + (high - low) * t).ravel(), ((high - low) * weights).ravel()

    def sketch(self, poles: Array) -> tuple[Array, Array]:
        """A window exp(−γt) in place of the sharp end."""
        rate = 2 / self.time
        frequencies, weights = axis_sketch(poles - rate)
        return rate + 1j * frequencies, weights

    def check(self, poles: Array, rounding: float) -> None:
        if poles.real.max() * self.time > _MOST_GROWTH:
            raise ValueError(f"the response overflows in {self}: a pole is {poles.real.max():.6g}")
