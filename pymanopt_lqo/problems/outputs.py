"""The best outputs for a reduced pair whose samples are Ẑ' = Q diag(σ), with orthonormal Q.

If the full outputs on Q are c and G, they minimize

    ‖c − Ĉσ‖² + ‖G − σM̂σ‖² + restraint · (‖Ĉ‖² + ‖M̂‖²)

For an input-normal pair the last term is the reduced model's own H2 norm, which it holds down
outside a focus. A steady state adds the constraints ĈŶ = CY and Ŷ'M̂Ŷ = Y'MY, for Y = −A⁻¹B.

In a band a constant term has a norm too. The best one is found first, and taken off the full model.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._common import EPS, Array
from .._matrices import symmetric_part, triangular_factor

# An eigenvalue of the wrong sign may be this share of the largest: files have few digits.
_ROUNDING = 1e-9


class SteadyState(NamedTuple):
    """The outputs for constant inputs.

    Attributes:
        inputs: Combinations of the inputs that B keeps apart. The rest has no effect.
        linear, quadratic: CY and the stack of Y'MᵢY, for those.
        rate: A pole of smaller modulus is penalized.
    """

    inputs: Array
    linear: Array
    quadratic: Array
    rate: float = 0.0


def best_outputs(sigma: Array, c: Array, G: Array, restraint: float) -> tuple[Array, Array]:
    both = np.outer(sigma, sigma)
    return c * sigma / (sigma**2 + restraint), G * both / (both**2 + restraint)


def unfitted(Q: Array, sigma: Array, restraint: float, samples: Array) -> Array:
    """For each column of samples, a residual whose square is the cost of its best linear output."""
    along, left = Q.T @ samples, np.sqrt(restraint / (sigma**2 + restraint))
    return np.vstack([samples - Q @ along, left[:, None] * along])


def unmatched(sigma: Array, c: Array, restraint: float, Y: Array, wanted: Array) -> Array:
    """For each row of c, a residual whose square is the further cost of its steady state."""
    weights = sigma**2 + restraint
    gaps = wanted - c * sigma / weights @ Y
    return solve_triangular(triangular_factor(Y / weights[:, None] ** 0.5), gaps.T, trans="T")


def matched(
    sigma: Array, C: Array, M: Array, restraint: float, Y: Array, steady: SteadyState
) -> tuple[Array, Array, Array]:
    """The ``best_outputs``, corrected at the least cost; and that cost's gradient in Ŷ."""
    Q, R = np.linalg.qr(Y)
    inverse, k = solve_triangular(R, np.eye(len(R))), len(R)
    change, multipliers = _least_change(sigma**2 + restraint, Q, steady.linear @ inverse - C @ Q)
    C = C + change
    gradient = -2 * C.T @ multipliers @ inverse.T
    if len(M):
        gaps = inverse.T @ steady.quadratic @ inverse - Q.T @ M @ Q
        weights = np.outer(sigma, sigma).ravel() ** 2 + restraint
        change, multipliers = _least_change(weights, np.kron(Q, Q), gaps.reshape(len(M), -1))
        M = symmetric_part(M + change.reshape(M.shape))
        gradient -= 4 * (M @ Q @ multipliers.reshape(-1, k, k)).sum(axis=0) @ inverse.T
    return C, M, gradient


def _least_change(weights: Array, K: Array, gaps: Array) -> tuple[Array, Array]:
    """The rows δ with δK = gaps and the least Σ weights · δ², and Λ with δ · weights = ΛK'."""
    roots = np.sqrt(weights)
    Q, R = np.linalg.qr(K / roots[:, None])
    half = solve_triangular(R, gaps.T, trans="T")
    change = (Q @ half).T / roots
    # K has orthonormal columns, so this mends what uneven weights have rounded.
    return change + (gaps - change @ K) @ K.T, solve_triangular(R, half).T


def sign_of(M: Array) -> int:
    """1 or −1 if it is semidefinite with that sign, as far as rounding tells; else 0."""
    lowest, highest = np.linalg.eigvalsh(M)[[0, -1]]
    return int(lowest >= -_ROUNDING * highest) or -int(highest <= -_ROUNDING * lowest)


def semidefinite(M: Array, sign: int, scales: Array | float = 1, Y: Array | None = None) -> Array:
    """One with this sign and the same Y'MY, and nearly the least ‖scales · change · scales‖."""
    sizes, scales = np.linalg.eigvalsh(sign * M), scales * np.ones(len(M))
    if not sign or sizes[0] >= -10 * EPS * sizes[-1]:
        return M
    root = _root(N := sign * M * np.outer(scales, scales))
    if Y is not None:
        # The nearest factor F with (FQ)'(FQ) as it was: Procrustes's problem.
        Q = np.linalg.qr(Y / scales[:, None])[0]
        wanted = _root(Q.T @ N @ Q)
        left, _, right = np.linalg.svd(root @ Q @ wanted.T, full_matrices=False)
        root = root + (left @ right @ wanted - root @ Q) @ Q.T
    return sign * symmetric_part((root / scales).T @ (root / scales))


def _root(N: Array) -> Array:
    """F, such that F'F is N without its negative eigenvalues."""
    values, vectors = np.linalg.eigh(N)
    return (vectors * np.sqrt(np.maximum(values, 0))).T
