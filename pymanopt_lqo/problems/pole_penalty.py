"""Factors on the squared error that keep a reduced model's poles in a useful range.

A pole's modulus is not smooth where poles meet, as they do when a penalty pushes them together.
So ρ(X) = ‖Xᵏ‖^(1/k) stands for the spectral radius. For an input-normal A it is a little above it.
"""

import math
from typing import NamedTuple

import numpy as np

from .._common import Array

# k is 2 to this power. Higher is closer to the spectral radius, and less smooth.
_SQUARINGS = 4


class Penalty(NamedTuple):
    """A factor of at least 1, and the gradient of its logarithm in A."""

    factor: float = 1.0
    log_gradient: Array | float = 0.0


def slowness(A: Array, slowest: float) -> Penalty:
    """1 + 4 (slowest · ρ(A⁻¹) − 1)², where the bracket is positive.

    A very slow pole can match a steady state at no cost in the norm, and would be useless.
    """
    inverse = np.linalg.inv(A)
    radius, G = _radius(inverse)
    if (ratio := slowest * radius) <= 1:
        return Penalty()
    factor = 1 + 4 * (ratio - 1) ** 2
    return Penalty(factor, -8 * (ratio - 1) * ratio / factor * inverse.T @ G @ inverse.T)


def fastness(A: Array, fastest: float, power: float) -> Penalty:
    """(ρ(A) / fastest) to this power, which levels off to 1 where ρ(A) falls below ``fastest``.

    A very fast pole shortens the steps of every explicit integrator.
    """
    radius, G = _radius(A)
    excess = (radius / fastest) ** 4
    return Penalty((1 + excess) ** (power / 4), power * excess / (1 + excess) * G)


def _radius(X: Array) -> tuple[float, Array]:
    """ρ(X) by repeated squaring, and the gradient of its logarithm."""
    powers, sizes = list[Array](), list[float]()
    for _ in range(_SQUARINGS + 1):
        power = powers[-1] @ powers[-1] if powers else X
        sizes.append(float(np.linalg.norm(power)))
        powers.append(power / sizes[-1])
    G = powers[-1]
    for power, size in zip(powers[-2::-1], sizes[:0:-1]):
        G = (G @ power.T + power.T @ G) / (2 * size)
    return math.prod(size ** (0.5**j) for j, size in enumerate(sizes)), G / sizes[0]
