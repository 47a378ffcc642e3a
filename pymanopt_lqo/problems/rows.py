"""The samples of a reduced pair (Â, B̂) in a focus, and their derivatives of any order.

The change of the states x along (dÂ, dB̂) is itself a response: (dx, x) is the state of the
*tangent pair*  [[Â, dÂ], [0, Â]],  [dB̂; B̂].
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import autograd.extend
import autograd.numpy as anp

from .._common import Array
from ..projection.focus.focus import Focus, Sampler, as_rows, from_rows


class Nodes(NamedTuple):
    focus: Focus
    positions: Array
    weights: Array


class Rows:
    """Z, with a row for each weighted sample and a column for each state."""

    def __init__(self, nodes: Nodes, A: Array, B: Array, sampler: Sampler | None = None) -> None:
        self.nodes, self._B, self._sampler = nodes, B, sampler or nodes.focus.sampler(A)
        self._states = self._sampler(nodes.positions, B)
        self.Z = as_rows(self._states, nodes.weights)

    def pull_back(self, G_Z: Array) -> tuple[Array, Array]:
        """The gradients in A and B."""
        G = from_rows(G_Z, self._states, self.nodes.weights)
        return self._sampler.pull_back(self.nodes.positions, self._B, self._states, G)


def tangent_pair(A: Array, B: Array, dA: Array, dB: Array) -> tuple[Array, Array]:
    """Its rows are [dZ, Z]."""
    top, bottom = anp.concatenate([A, dA], 1), anp.concatenate([0 * A, A], 1)
    return anp.concatenate([top, bottom]), anp.concatenate([dB, B])


def from_tangent_pair(G_A: Array, G_B: Array) -> tuple[Array, Array]:
    """The gradients in A and B, from those in the tangent pair."""
    r = len(G_A) // 2
    return G_A[:r, :r] + G_A[r:, r:], G_B[r:]


@autograd.extend.primitive
def traced_rows(nodes: Nodes, A: Array, B: Array) -> Array:
    return Rows(nodes, A, B).Z


@autograd.extend.primitive
def _pulled_back(nodes: Nodes, A: Array, B: Array, G_Z: Array) -> tuple[Array, Array]:
    return Rows(nodes, A, B).pull_back(G_Z)


def _rows_rule(positions: Sequence[int], _: Any, arguments: tuple, options: dict) -> Callable:
    def rule(G_Z: Array) -> list[Array]:
        gradients = _pulled_back(*arguments, G_Z)
        return [gradients[i - 1] for i in positions]

    return rule


def _pulled_rule(positions: Sequence[int], _: Any, arguments: tuple, options: dict) -> Callable:
    nodes, A, B, G_Z = arguments

    def rule(changes: Sequence[Array]) -> list[Array]:
        pair = tangent_pair(A, B, *changes)
        pulled = _pulled_back(nodes, *pair, anp.concatenate([G_Z, 0 * G_Z], 1))
        gradients = *from_tangent_pair(*pulled), traced_rows(nodes, *pair)[:, : len(A)]
        return [gradients[i - 1] for i in positions]

    return rule


autograd.extend.defvjp_argnums(traced_rows, _rows_rule)
autograd.extend.defvjp_argnums(_pulled_back, _pulled_rule)
