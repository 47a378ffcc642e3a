"""Telling a singular matrix from one that is only badly scaled."""

import numpy as np
import scipy.sparse

from ..._common import EPS, Matrix
from ..._matrices import is_symmetric
from .definiteness import converges_with_positive_curvature
from .factorizations import LU


def is_invertible(matrix: Matrix) -> bool:
    """Whatever the scaling of its rows and columns."""
    n = matrix.shape[0]
    probe = np.random.default_rng(0).standard_normal((n,))
    # A mass matrix passes here. In 3-D its LU might not fit in memory.
    is_mass = matrix.diagonal().min() > 0 and is_symmetric(matrix)
    if is_mass and converges_with_positive_curvature(matrix):
        return True
    for _ in range(4):
        for axis in (0, 1):
            sums = abs(matrix).sum(axis=axis)
            if not sums.all():
                return False
            scaling = scipy.sparse.diags_array(1 / sums)
            matrix = scaling @ matrix if axis else matrix @ scaling
    try:
        factors = LU(matrix)
    except np.linalg.LinAlgError:
        return False
    x = factors.solve(probe)
    inverse_norm = np.linalg.norm(factors.solve(x / np.linalg.norm(x), transposed=True))
    return bool(inverse_norm < 0.05 / EPS)
