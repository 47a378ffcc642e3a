"""The finite part of a dense pencil of any index, by Van Dooren's staircase reduction.

Each step sets aside the null space of what is left of E. QZ cannot do this: it does not tell a
large pole from an infinite one.
"""

from typing import NamedTuple

import numpy as np

from ..._common import EPS, Array

# Singular values below this many roundings per state count as zero. Lower takes noise for poles.
_ROUNDINGS = 30


class FinitePart(NamedTuple):
    """x = Ls + Nu + growth · (u', u'', …) with E s' = As + Bu.

    The growth is taken at a typical rate, where ``size`` is how large x is, entry by entry.
    """

    A: Array
    E: Array
    B: Array
    L: Array
    N: Array
    growth: Array
    size: Array


def finite_part(A: Array, E: Array, B: Array) -> FinitePart:
    """The pencil must be regular."""
    rows, columns, rate = _balancing(A, E)
    A, E, B = rows * A * columns, rate * rows * E * columns, rows * B
    Z, k, steps, noise = np.eye(len(A)), 0, 0, _ROUNDINGS * len(A) * EPS
    while k < len(A):
        null = _null_space(E[k:, k:], noise * abs(E).max(), is_given=not k)
        if not (count := null.shape[1]):
            break
        right = np.linalg.qr(null, "complete")[0]
        for X in (A, E, Z):
            X[:, k:] = X[:, k:] @ right
        left, R = np.linalg.qr(A[k:, k : k + count], "complete")
        for X in (A, E, B):
            X[k:] = left.T @ X[k:]
        E[k:, k : k + count], A[k + count :, k : k + count] = 0, 0
        # Small pivots magnify what the next step must take for zero.
        pivot = np.linalg.svd(R[:count], compute_uv=False)[-1]
        noise, k, steps = (
            min(noise * max(abs(A).max() / (pivot + 1e-300), 1), 1e-8),
            k + count,
            steps + 1,
        )
    F, G = (np.linalg.solve(E[k:, k:], X) for X in (A[k:, k:], B[k:]))
    nilpotent, coupling, driven, direct = (
        np.linalg.solve(A[:k, :k], X) for X in (E[:k, :k], E[:k, k:], A[:k, k:], B[:k])
    )
    R = np.zeros_like(driven)
    for _ in range(steps):
        R = (nilpotent @ R + coupling) @ F - driven
    terms = [(nilpotent @ R + coupling) @ G - direct]
    for _ in range(max(steps - 1, 1)):
        terms.append(nilpotent @ terms[-1])
    L, parts = Z[:, :k] @ R + Z[:, k:], Z[:, :k] @ np.hstack(terms)
    m, typical = B.shape[1], L @ np.linalg.solve(1j * np.eye(len(F)) - F, G)
    size = np.maximum(abs(typical).max(axis=0), abs(parts).reshape(-1, m).max(axis=0))
    units = columns[:, None]
    return FinitePart(
        A[k:, k:].copy(),
        E[k:, k:] / rate,
        B[k:].copy(),
        units * L,
        units * parts[:, :m],
        units * parts[:, m:],
        units * size,
    )


def _null_space(E: Array, noise: float, is_given: bool) -> Array:
    """The user's own E is free of our rounding, so its rows and columns may be scaled up."""
    if not is_given:
        _, values, Vt = np.linalg.svd(E)
        return Vt[values <= noise].T
    # Zero columns are exact null vectors, which keep the blocks of the rest clean.
    is_used, null = E.any(axis=0), np.eye(len(E))
    core, scales = E[np.ix_(E.any(axis=1), is_used)], np.ones(is_used.sum())
    if not core.size:
        return null
    for _ in range(8):
        core = core / abs(core).max(axis=1, keepdims=True) ** 0.5
        step = abs(core).max(axis=0) ** -0.5
        core, scales = core * step, scales * step
    _, values, Vt = np.linalg.svd(core)
    rank = (values > _ROUNDINGS * len(E) * EPS * values[0]).sum()
    return np.hstack([null[:, ~is_used], null[:, is_used] @ (Vt[rank:] * scales).T])


def _balancing(A: Array, E: Array) -> tuple[Array, Array, float]:
    """Powers of two for the rows, the columns and time, which even out both matrices."""
    rows, columns, rate = np.ones((len(A), 1)), np.ones(len(A)), 1.0
    squares = A * A, E * E
    for _ in range(60):
        of_A, of_E = (rows * x * columns for x in squares)
        is_dynamic = of_E.any(axis=1) & of_A.any(axis=1)
        if is_dynamic.any():
            rate = float(
                np.exp(np.log(of_A[is_dynamic].sum(axis=1) / of_E[is_dynamic].sum(axis=1)).mean())
            )
        both = of_A + rate * of_E
        step = 1 / (both.sum(axis=1, keepdims=True) + 1e-300)
        rows, columns = rows * step, columns / ((step * both).sum(axis=0) + 1e-300)
    return (
        2 ** np.round(np.log2(rows) / 2),
        2 ** np.round(np.log2(columns) / 2),
        2.0 ** round(np.log2(rate) / 2),
    )
