"""Fatigue under a Gaussian stress, from its spectral moments (Dirlik, 1985)."""

import math

import numpy as np

from ..._common import EPS, Array

DIRLIK_MOMENTS = 0, 1, 2, 4


def dirlik_life(moments: Array, exponent: float, strength: float) -> Array:
    """The time to failure by Miner's rule, if (strength / S)^exponent cycles of amplitude S fail.

    The rows of ``moments`` are the ``DIRLIK_MOMENTS``, over cycles per unit of time. In Dirlik's
    letters, S / √m₀ is exponential with the mean Q for the share D₁ of the cycles, Rayleigh with
    the scale R for the share D₂, and Rayleigh with the scale 1 for the rest.
    """
    life, is_stressed = np.full(moments.shape[1], np.inf), (moments > 0).all(axis=0)
    m0, m1, m2, m4 = moments[:, is_stressed]
    peak_rate = np.sqrt(m4 / m2)
    irregularity, mean_frequency = np.sqrt(m2 / m0) / peak_rate, m1 / m0 / peak_rate
    # In a very narrow band, D₁ and the gap D₂(1 − R) vanish, and rounding decides their signs.
    D1 = np.maximum(2 * (mean_frequency - irregularity**2) / (1 + irregularity**2), EPS)
    gap = np.maximum(1 - irregularity - D1 + D1**2, EPS)
    R = np.minimum((irregularity - mean_frequency - D1**2) / gap, 1 - EPS)
    D2, Q = gap / (1 - R), 1.25 * D1
    # This is D₂|R|^exponent + D₃, the weight of both Rayleigh parts.
    rayleigh_share = np.maximum(1 - D1 - D2 * (1 - np.minimum(abs(R), 1 - EPS) ** exponent), EPS)
    # Logarithms keep a steep S-N curve from overflowing.
    log_mean_power = np.logaddexp(
        np.log(D1) + exponent * np.log(Q) + math.lgamma(1 + exponent),
        np.log(rayleigh_share) + exponent / 2 * math.log(2) + math.lgamma(1 + exponent / 2),
    )
    with np.errstate(over="ignore"):
        cycles = np.exp(exponent * np.log(strength / np.sqrt(m0)) - log_mean_power)
    life[is_stressed] = cycles / peak_rate
    return life
