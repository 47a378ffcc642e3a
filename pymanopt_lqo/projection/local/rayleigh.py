"""Recognizing the part of a damping matrix that is α mass + β stiffness."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._common import EPS, Array, Matrix

# A fit may stand in for the matrix if it misses no more than the rounding of the largest terms,
# and than this share of α. On a very fine mesh that rounding changes the low modes' damping.
_ROUNDING, _HARMLESS = 100 * EPS, 1e-8
# Entries that fit to this share have no part in the rest.
_FITTING = 1e-10


class Rayleigh(NamedTuple):
    """The α, β ≥ 0 that fit most rows.

    Attributes:
        misfits: Whether each row differs from the fit.
        is_all: Whether the fit is as good as the matrix, for every mode.
    """

    alpha: float
    beta: float
    misfits: Array
    is_all: bool

    @classmethod
    def of(cls, mass: Matrix, damping: Matrix, stiffness: Matrix, masses: Array) -> Rayleigh:
        """``masses`` are positive, and of the mass's size."""
        scales = masses[:, None] ** -0.5
        probes = scales * np.random.default_rng(0).standard_normal((len(masses), 2))
        m, d, k = ((scales * (x @ probes)).T for x in (mass, damping, stiffness))
        determinants = m[0] * k[1] - m[1] * k[0]
        if not (rows := determinants != 0).any():
            return cls(0, 0, np.ones(len(masses), bool), False)
        alpha, beta = (
            max(float(np.median(x[rows] / determinants[rows])), 0)
            for x in (d[0] * k[1] - d[1] * k[0], m[0] * d[1] - m[1] * d[0])
        )
        sizes, gaps = (
            alpha * np.hypot(*m) + beta * np.hypot(*k),
            np.hypot(*(d - alpha * m - beta * k)),
        )
        is_all = gaps.max() <= min(_ROUNDING * sizes.max(), _HARMLESS * alpha)
        return cls(alpha, beta, gaps > _FITTING * sizes, bool(is_all))

    def rest(self, mass: Matrix, damping: Matrix, stiffness: Matrix) -> Matrix:
        """damping − α mass − β stiffness, less rounding."""
        # Rows that fit are dropped whole, which spares most of the matrix arithmetic.
        keep = scipy.sparse.diags_array(self.misfits * 1.0, format="csr")
        keep.eliminate_zeros()
        d, m, k = (keep @ scipy.sparse.csr_array(x) @ keep for x in (damping, mass, stiffness))
        rest, terms = d - self.alpha * m - self.beta * k, self.alpha * abs(m) + self.beta * abs(k)
        return scipy.sparse.csr_array(rest.multiply(abs(rest) > _FITTING * terms))
