"""Galerkin projection on a Krylov space. The model may be unstable."""

from ...problems.projection import as_system
from ...problems.starts import krylov_model
from .method import Outcome, Recorder, Target


def krylov(target: Target, order: int, record: Recorder) -> Outcome:
    """A stand-in has other moments and coordinates, so this works on the original."""
    model, basis = krylov_model(target.original, order)
    return Outcome(as_system(model, target.original.outputs), basis.copy)
