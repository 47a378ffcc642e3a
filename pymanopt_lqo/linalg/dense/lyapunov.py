"""Factors of Gramians, computed without forming the Gramian (Hammarling's method).

A factor keeps the small singular values that squaring would round away. The recursion also
yields the pair (a, q) that describes the state in the coordinates x = Zz, where the Gramian is I.
"""

import math

import numpy as np
from scipy.linalg import blas, lapack

from ..._common import Array
from .schur import SchurForm, solve_triangular_sylvester, split


def gramian_factor(form: SchurForm, B: Array) -> tuple[Array, Array, Array]:
    """Z, a, q with AZ = Za, B = Zq and a + a' + qq' = 0, so that AZZ' + ZZ'A' + BB' = 0.

    A must be stable. The matrix a is upper quasi-triangular.
    """
    n = len(form.T)
    Z, a = np.zeros((n, n)), np.zeros((n, n))
    q = B.copy() if form.W is None else form.W.T @ B
    if n:
        _factor(form.T, Z, a, q)
    return (Z if form.V is None else form.V @ Z), a, q


def _factor(T: Array, Z: Array, a: Array, q: Array) -> None:
    """Fill Z and a, and overwrite the right-hand side in q."""
    if len(T) == 1:
        rate = math.sqrt(-2 * T[0, 0])
        Z[0, 0], a[0, 0] = _normalize(q) / rate, T[0, 0]
        q *= rate
        return
    if len(T) == 2 and T[1, 0]:
        return _factor_pair(T, Z, a, q)
    head, tail = split(T)
    _factor(T[tail, tail], Z[tail, tail], a[tail, tail], q[tail])
    coupling = T[head, tail] @ Z[tail, tail] + q[head] @ q[tail].T
    solve_triangular_sylvester(T[head, head], a[tail, tail], coupling)
    Z[head, tail] = -coupling
    q[head] += coupling @ q[tail]
    _factor(T[head, head], Z[head, head], a[head, head], q[head])
    a[head, tail] = -q[head] @ q[tail].T


def _factor_pair(T: Array, Z: Array, a: Array, q: Array) -> None:
    """With τ = −tr T and ω² = det T, the Gramian has the factor [B, adj(T) B/ω] / √(2τ)."""
    (t00, t01), (t10, t11) = T.tolist()
    rate, frequency = math.sqrt(-2 * (t00 + t11)), math.sqrt(t00 * t11 - t01 * t10)
    size, m = _normalize(q), q.shape[1]
    adjugate = np.array([[t11, -t01], [-t10, t00]]) / frequency
    wide = np.concatenate([q, adjugate.dot(q)], axis=1)
    reflectors, weights, _, _ = lapack.dgeqrf(wide.T)
    U = lapack.dorgqr(reflectors, weights)[0]
    Z[...] = wide.dot(U) * (size / rate)
    q[...] = rate * U[:m].T
    (g00, g01, _, h01), (_, g11, h10, _) = U[:m].T.dot(np.concatenate([U[:m], U[m:]], 1)).tolist()
    turn, half = frequency * (h01 - h10), -rate * rate / 2
    a[...] = (half * g00, half * g01 + turn), (half * g01 - turn, half * g11)


def _normalize(rows: Array) -> float:
    """Scale to unit norm in place and return the old norm. Zero becomes an arbitrary direction."""
    size = blas.dnrm2(rows.ravel())
    if size < 1e-290:
        rows[0, 0], size = 1.0, 0.0
    else:
        rows /= size
    return size
