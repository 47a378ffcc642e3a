"""Galerkin projection on a Krylov space. The model may be unstable."""

import numpy as np

from ..problems.projection import Matrices, as_system
from ..solvers.krylov_space import krylov_basis
from .method import Outcome, Recorder, Target


def krylov(target: Target, order: int, record: Recorder) -> Outcome:
    """A stand-in has other moments and coordinates, so this works on the original."""
    pencil = target.original()
    V = krylov_basis(pencil, order)
    E, A, B = (pencil.inner(V, X) for X in (pencil.times_E(V), pencil.times_A(V), pencil.B))
    C, M = pencil.inner(pencil.C_transposed, V), pencil.inner(V, pencil.M @ V)
    model = Matrices(np.linalg.solve(E, A), np.linalg.solve(E, B), C, M)
    return Outcome(as_system(model, target.system), lambda: V)
