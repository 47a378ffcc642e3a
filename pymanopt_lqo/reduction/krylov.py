"""Galerkin projection on a Krylov space. The model may be unstable."""

import numpy as np

from ..problems.projection import Matrices, as_system
from ..solvers.krylov_space import krylov_basis
from ..systems.system import LQOSystem
from .monitor import Monitor
from .result import Outcome
from .surrogate import Surrogate


def krylov(system: LQOSystem, order: int, monitor: Monitor) -> Outcome:
    """A surrogate has other moments and coordinates, so this works on the large model itself."""
    source = system._source if isinstance(system, Surrogate) else None
    if source is not None:
        source.release()
    pencil = system._pencil() if source is None else source.pencil
    V = krylov_basis(pencil, order)
    E, A, B = (pencil.inner(V, X) for X in (pencil.times_E(V), pencil.times_A(V), pencil.B))
    C, M = pencil.inner(pencil.C_transposed, V), pencil.inner(V, pencil.M @ V)
    model = Matrices(np.linalg.solve(E, A), np.linalg.solve(E, B), C, M)
    return Outcome(as_system(model, system.D), V, is_lifted=True)
