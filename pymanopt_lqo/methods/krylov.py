"""Galerkin projection on a Krylov space. The model may be unstable."""

import numpy as np

from ..models.krylov_space import krylov_basis
from ..problems.projection import Matrices, as_system
from .method import Outcome, Recorder, Target


def krylov(target: Target, order: int, record: Recorder) -> Outcome:
    """A stand-in has other moments and coordinates, so this works on the original."""
    model = target.original.first_order()
    V = krylov_basis(model, order)
    E, A, B = (model.processes.inner(V, X) for X in (model.E @ V, model.A @ V, model.loads))
    C, M = (
        model.processes.inner(model.outputs.C_transposed, V),
        model.processes.inner(V, model.outputs.M @ V),
    )
    reduced = Matrices(np.linalg.solve(E, A), np.linalg.solve(E, B), C, M)
    return Outcome(as_system(reduced, target.system), lambda: V)
