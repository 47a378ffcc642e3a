"""Galerkin projection on a Krylov space. The model may be unstable."""

import numpy as np

from ...problems.projection import Matrices, as_system
from ...projection.surrogates.subspace import moment_matching
from .method import Outcome, Recorder, Target


def krylov(target: Target, order: int, record: Recorder) -> Outcome:
    """A stand-in has other moments and coordinates, so this works on the original."""
    space = moment_matching(target.original.first_order(), order)
    A, E = space.matrices
    model = Matrices(np.linalg.solve(E, A), np.linalg.solve(E, space.load), space.C, space.M)
    return Outcome(as_system(model, target.system), space.V.array.copy)
