"""A time horizon:  P = ∫₀ᵀ x x' dt,  with the impulse response x."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._common import Array, check_between
from .focus import Focus, gauss
from .frequency import axis_sketch

# A panel resolves a pole over this many radians, or time constants. Eight nodes then integrate
# to 1e-9. A part that has decayed may be sampled more coarsely, by the ninth root.
_RADIANS, _ORDER = 4, 9
_TAYLOR_TERMS = 11  # for a step h with ‖Ah‖ ≤ 1/8
_MOST_GROWTH = 150  # of γT; the fourth power of the response must not overflow


class TimeSampler:
    """A ``Sampler`` of exp(At)B: a Taylor series for what is left of t, then a power per bit."""

    def __init__(self, A: Array, longest: float) -> None:
        self._A, self.poles = A, np.linalg.eigvals(A)
        levels = max(math.ceil(math.log2(8 * np.linalg.norm(A, 1) * longest + 1e-300)), 0)
        self._step = longest / 2**levels
        # exp(A · step · 2ʲ) − I. With the I, slow poles would be rounded away.
        self._powers = [np.sum(list(self._terms(np.eye(len(A)), self._step))[1:], axis=0)]
        for _ in range(levels - 1):
            self._powers.append(2 * self._powers[-1] + self._powers[-1] @ self._powers[-1])

    def _terms(self, X: Array, times: Array | float) -> Iterator[Array]:
        for j in range(1, _TAYLOR_TERMS + 1):
            yield X
            X = self._A @ X * (times / j)

    def _split(self, positions: Array, B: Array) -> tuple[Array, Array, list[Array]]:
        """One column of B per sample, the time left for Taylor, and the columns for each bit."""
        steps, rest = np.divmod(np.repeat(positions, B.shape[1]), self._step)
        bits = [np.flatnonzero(steps // 2.0**j % 2) for j in range(len(self._powers))]
        return np.tile(B, len(positions)), rest, bits

    def __call__(self, positions: Array, B: Array) -> Array:
        columns, rest, bits = self._split(positions, B)
        X = np.sum(list(self._terms(columns, rest)), axis=0)
        for power, chosen in zip(self._powers, bits):
            X[:, chosen] += power @ X[:, chosen]
        return X.reshape(len(B), len(positions), -1)

    def pull_back(self, positions: Array, B: Array, X: Array, G: Array) -> tuple[Array, Array]:
        columns, rest, bits = self._split(positions, B)
        X, inputs = np.sum(list(self._terms(columns, rest)), axis=0), []
        for power, chosen in zip(self._powers, bits):
            inputs.append(X[:, chosen])
            X[:, chosen] += power @ inputs[-1]
        G, G_power = G.reshape(len(B), -1).copy(), np.zeros_like(self._A)
        for power, chosen, before in reversed(list(zip(self._powers, bits, inputs))):
            G_power = 2 * G_power + G_power @ power.T + power.T @ G_power + G[:, chosen] @ before.T
            G[:, chosen] += power.T @ G[:, chosen]
        G_A, G_B = self._pull_back_taylor(columns, rest, G)
        G_A += self._pull_back_taylor(np.eye(len(B)), self._step, G_power)[0]
        return G_A, G_B.reshape(len(B), len(positions), -1).sum(axis=1)

    def _pull_back_taylor(self, X: Array, times: Array | float, G: Array) -> tuple[Array, Array]:
        G_A, G_term = np.zeros_like(self._A), G
        for j, term in reversed(list(enumerate(self._terms(X, times), 1))[:-1]):
            scaled = G_term * (times / j)
            G_A += scaled @ term.T
            G_term = G + self._A.T @ scaled
        return G_A, G_term


@dataclass(frozen=True)
class Horizon(Focus):
    """The response from rest up to ``time``."""

    time: float

    def __post_init__(self) -> None:
        check_between("a horizon's time", self.time)

    def __str__(self) -> str:
        return f"the time up to {self.time:g}"

    def sampler(self, A: Array, E: Array | None = None) -> TimeSampler:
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
