"""A structure's rigid-body modes, by inverse iteration on a block of vectors."""

import numpy as np
import scipy.linalg

from ..._common import EPS, Array
from ...linalg.sparse.matrix import LargeMatrix
from ...linalg.sparse.solver import Solver
from ..modes import BLURRED_GAP, MOST_MASS_NOISE

_BLOCK, _STEPS = 10, 6
# Exports with few digits blur rigid modes: up to this share of the stiffness's terms.
_BLURRED = 1e-7


def rigid_modes(K: LargeMatrix, mass: LargeMatrix, solver: Solver) -> tuple[Array, float]:
    """The mass-orthonormal modes without stiffness, and the lowest frequency of the others."""
    block = _BLOCK
    stiffnesses, n = abs(K.diagonal), int(np.count_nonzero(mass.diagonal))
    if not n:
        return np.zeros((len(stiffnesses), 0)), np.inf
    square = 1e3 * EPS * (np.median(stiffnesses) / mass.diagonal.mean() or 1)
    solve = solver.factorize([(1, K), (square, mass)], 0)
    while True:
        X = np.random.default_rng(0).standard_normal((len(stiffnesses), min(block, n)))
        for _ in range(_STEPS):
            X = np.linalg.qr(solve(mass @ X))[0]
        # A block that is wider than the mass's rank has directions without any.
        weights = X.T @ (mass.diagonal[:, None] * X)
        masses, mix = scipy.linalg.eigh(X.T @ (mass @ X), weights)
        X, is_whole = X @ mix[:, masses > MOST_MASS_NOISE], masses[0] <= MOST_MASS_NOISE
        squares, mix = scipy.linalg.eigh(X.T @ K.accurate_product(X), X.T @ (mass @ X))
        X = X @ mix
        shares = abs(squares) / (stiffnesses @ X**2 + 1e-300)
        count = int(np.append(shares <= 3 * EPS, False).argmin())
        largest = np.maximum.accumulate(abs(squares))
        for k in range(count + 1, len(squares)):
            if (
                shares[:k].max() <= _BLURRED
                and largest[k - 1] <= BLURRED_GAP * squares[k]
                and (k in (3, 6) or squares[0] < 0)
            ):
                count = k
        # Several free bodies may fill the block with blurred modes.
        is_filled = count == len(squares) or (
            squares[0] < 0 and abs(squares[-1]) < -10 * squares[0]
        )
        if not (is_filled and shares.max() <= _BLURRED) or block >= n or is_whole:
            return X[:, :count], float(abs(squares[min(count, len(squares) - 1)]) ** 0.5)
        block *= 2
