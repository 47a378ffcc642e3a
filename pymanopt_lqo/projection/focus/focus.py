"""What a focus is: a way to weigh the response, such that P = ZZ' for weighted samples Z."""

from __future__ import annotations

import abc
from typing import Protocol

import numpy as np

from ..._common import Array
from ...linalg.dense.schur import SchurForm

# Panels halve at most this often. Only a pole on the focus itself needs more.
_MOST_HALVINGS = 200


class Sampler(Protocol):
    """The response of one small model at any positions: frequencies or times."""

    poles: Array

    def __call__(self, positions: Array, B: Array) -> Array:
        """An n × positions × m array, real or complex."""

    def pull_back(self, positions: Array, B: Array, X: Array, G: Array) -> tuple[Array, Array]:
        """The gradients in A and B, from the gradient G in the samples X. E must be None."""


class Focus(abc.ABC):
    """It integrates by Gauss rules on panels, which are the rows (low, high) of an array."""

    @property
    def top(self) -> float:
        """The highest frequency that counts, in rad/s."""
        return np.inf

    @abc.abstractmethod
    def sampler(self, A: Array, E: Array | None = None, schur: SchurForm | None = None) -> Sampler:
        """``schur`` is the Schur form of A, if that is known and there is no E."""

    @abc.abstractmethod
    def first_panels(self) -> Array: ...

    @abc.abstractmethod
    def coarseness(self, panels: Array, poles: Array) -> Array:
        """For each panel: above 1 if it does not resolve these poles."""

    @abc.abstractmethod
    def middles(self, panels: Array) -> Array: ...

    @abc.abstractmethod
    def nodes(self, panels: Array, count: int) -> tuple[Array, Array]:
        """Positions and weights, ``count`` to a panel, each as a flat array."""

    @abc.abstractmethod
    def sketch(self, poles: Array) -> tuple[Array, Array]:
        """A few points s and weights, for a sum over (sE − A)⁻¹B that roughly acts like it."""

    def check(self, poles: Array, rounding: float) -> None:  # noqa: B027
        """Raise if the norm is infinite for these poles, which ``rounding`` may have moved."""

    def halved(self, panels: Array) -> Array:
        middles = self.middles(panels)
        return np.column_stack([panels[:, 0], middles, middles, panels[:, 1]]).reshape(-1, 2)

    def resolving(self, panels: Array, poles: Array, slack: float = 1) -> Array:
        """The panels, halved until none is coarser than ``slack``."""
        done = []
        for _ in range(_MOST_HALVINGS):
            is_coarse = self.coarseness(panels, poles) > slack
            done.append(panels[~is_coarse])
            if not is_coarse.any():
                return np.vstack(done)
            panels = self.halved(panels[is_coarse])
        raise np.linalg.LinAlgError("a pole lies too close to the focus to integrate over it")


def as_rows(X: Array, weights: Array) -> Array:
    """Z', from n × positions × m samples: real, with the rows of one position together."""
    Z = np.ascontiguousarray(X * np.sqrt(weights)[:, None]).reshape(len(X), -1)
    return Z.view(float).T


def input_samples(inputs: int, count: int) -> Array:
    """The inputs themselves at ``count`` frequencies, as samples. A constant term acts on them."""
    return np.eye(inputs, dtype=complex)[:, None].repeat(count, 1)


def from_rows(G: Array, X: Array, weights: Array) -> Array:
    """The gradient in the samples X, from that in ``as_rows(X, weights)``."""
    return np.ascontiguousarray(G.T).view(X.dtype).reshape(X.shape) * np.sqrt(weights)[:, None]


def is_band(focus: Focus | None) -> bool:
    """Whether the focus has a highest frequency. Only then does a constant term have a norm."""
    return focus is not None and focus.top < np.inf


def check_focus(focus: object) -> None:
    if focus is not None and not isinstance(focus, Focus):
        raise ValueError(f"focus must be a Band, a Spectrum or a Horizon, not {focus!r}")
