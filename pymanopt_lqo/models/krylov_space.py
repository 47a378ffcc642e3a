"""The Krylov space that matches a model's moments at zero."""

import numpy as np

from .._common import Array
from .first_order import FirstOrderModel


def krylov_basis(model: FirstOrderModel, order: int) -> Array:
    """An orthonormal basis of A⁻¹B, (A⁻¹E)A⁻¹B, …, with fewer columns if the space runs out."""
    solve, V = model.factorize(0.0, 1e-10), np.zeros((len(model.loads), 0))
    waiting = np.hsplit(model.loads, model.loads.shape[1])
    while waiting and V.shape[1] < order:
        v = solve(waiting.pop(0))
        before = model.processes.inner(v, v).item()
        for _ in range(2):
            v = v - V @ model.processes.inner(V, v)
        after = model.processes.inner(v, v).item()
        if after > 1e-26 * before:
            V = np.hstack([V, v / np.sqrt(after)])
            waiting.append(model.E @ V[:, -1:])
    model.release()
    return V
