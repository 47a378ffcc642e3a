"""Square-root balanced truncation (Benner, Goyal and Pontes Duff)."""

from ..problems.projection import as_system
from ..systems.system import analysis_of
from .method import Outcome, Recorder, Target


def balanced_truncation(target: Target, order: int, record: Recorder) -> Outcome:
    dense = analysis_of(target.system).dense
    model, basis = dense.normal_form.truncate_to_triangular(order)
    return target.outcome(as_system(model, target.system.D), dense.controllability_factor @ basis)
