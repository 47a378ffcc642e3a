"""The focus of a discrete-time system, as it acts on the continuous one that stands for it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common import Array
from ...linalg.dense.schur import SchurForm
from .focus import Focus
from .frequency import FrequencyFocus
from .horizon import Horizon, Powers


def in_steps(focus: Focus, dt: float) -> Focus:
    if isinstance(focus, FrequencyFocus):
        if focus.span[0] >= math.pi / dt:
            raise ValueError(f"{focus} lies above the Nyquist frequency, {math.pi / dt:g} rad/s")
        return _Warped(focus, dt, focus.unit)
    assert isinstance(focus, Horizon)
    if focus.time < dt * (1 - 1e-9):
        raise ValueError(f"{focus} is shorter than one step of {dt:g}")
    return _Steps(math.floor(focus.time / dt * (1 + 1e-9)))


@dataclass(frozen=True)
class _Warped(FrequencyFocus):
    """The frequency ω becomes tan(ω dt / 2). What lies above the Nyquist frequency is left out."""

    focus: FrequencyFocus
    dt: float
    unit: str

    def __str__(self) -> str:
        return str(self.focus)

    @cached_property
    def pieces(self) -> Array:
        angles = self.focus.pieces * self.dt / 2
        angles = angles[angles[:, 0] < math.pi / 2 * (1 - 1e-12)]
        is_open = angles >= math.pi / 2 * (1 - 1e-12)
        panels = np.where(is_open, np.inf, np.tan(np.where(is_open, 0, angles)))
        return np.array([[0, 1], [1, np.inf]]) if (panels == [0, np.inf]).all() else panels

    def weight(self, frequencies: Array) -> Array:
        return self.focus.weight(2 * np.arctan(frequencies) / self.dt)

    def coarseness(self, panels: Array, poles: Array) -> Array:
        return super().coarseness(panels, np.append(poles, -1))  # where the warping is singular


class _StepSampler:
    """A ``Sampler`` of zᵏb, for z = (I − A)⁻¹(I + A) and b = √2 (I − A)⁻¹B."""

    def __init__(self, A: Array, count: int) -> None:
        self.poles, self._inverse = np.linalg.eigvals(A), np.linalg.inv(np.eye(len(A)) - A)
        self._powers = Powers(2 * self._inverse @ A, count.bit_length())

    def _start(self, positions: Array, B: Array) -> tuple[Array, Array]:
        return np.tile(2**0.5 * self._inverse @ B, len(positions)), np.repeat(positions, B.shape[1])

    def __call__(self, positions: Array, B: Array) -> Array:
        return self._powers.apply(*self._start(positions, B)).reshape(len(B), len(positions), -1)

    def pull_back(self, positions: Array, B: Array, X: Array, G: Array) -> tuple[Array, Array]:
        G_power, G_start = self._powers.pull_back(*self._start(positions, B), G.reshape(len(B), -1))
        G_b, inverse = 2**0.5 * G_start.reshape(G.shape).sum(axis=1), self._inverse
        return inverse.T @ (2 * G_power + G_b @ B.T) @ inverse.T, inverse.T @ G_b


@dataclass(frozen=True)
class _Steps(Focus):
    """The first so many steps of the impulse response, each a node of weight 1."""

    count: int

    def sampler(
        self, A: Array, E: Array | None = None, schur: SchurForm | None = None
    ) -> _StepSampler:
        assert E is None
        return _StepSampler(A, self.count)

    def first_panels(self) -> Array:
        return np.array([[0, self.count]], float)

    def coarseness(self, panels: Array, poles: Array) -> Array:
        """A panel holds at most four steps, unless every part has died out before it."""
        radius = np.clip(abs((1 + poles) / (1 - poles)).max(), 0.1, 1)
        is_alive = (panels[:, 0] - len(poles)) * math.log(radius) > -40
        return (np.ceil(panels[:, 1]) - np.ceil(panels[:, 0])) / 4 * is_alive

    def middles(self, panels: Array) -> Array:
        return panels.mean(axis=1)

    def nodes(self, panels: Array, count: int) -> tuple[Array, Array]:
        steps = np.ceil(panels[:, :1]) + np.arange(count)
        is_inside = steps < panels[:, 1:]
        return (steps * is_inside).ravel(), is_inside.ravel() * 1.0

    def sketch(self, poles: Array) -> tuple[Array, Array]:
        return Horizon(2.0 * self.count + 1).sketch(poles)  # a short step is s ≈ z/2
