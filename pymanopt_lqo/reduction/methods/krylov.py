"""Galerkin projection on a Krylov space. The model may be unstable."""

from ...problems.projection import as_system
from ...problems.starts import krylov_model
from .method import Outcome, Recorder, Target


def krylov(target: Target, order: int, record: Recorder) -> Outcome:
    """Project the original model, since a stand-in has other moments and coordinates."""
    model, basis = krylov_model(target.original, order)
    return Outcome(as_system(model, target.original.outputs), basis.copy)
