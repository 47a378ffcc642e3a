"""The Krylov space that matches a model's moments at zero."""

import numpy as np

from .._common import Array
from .pencil import Pencil


def krylov_basis(pencil: Pencil, order: int) -> Array:
    """An orthonormal basis of A⁻¹B, (A⁻¹E)A⁻¹B, …, with fewer columns if the space runs out."""
    solve, V = pencil.factorize(0.0, 1e-10), np.zeros((len(pencil.B), 0))
    waiting = np.hsplit(pencil.B, pencil.B.shape[1])
    while waiting and V.shape[1] < order:
        v = solve(waiting.pop(0))
        before = pencil.inner(v, v).item()
        for _ in range(2):
            v = v - V @ pencil.inner(V, v)
        after = pencil.inner(v, v).item()
        if after > 1e-26 * before:
            V = np.hstack([V, v / np.sqrt(after)])
            waiting.append(pencil.times_E(V[:, -1:]))
    pencil.release()
    return V
