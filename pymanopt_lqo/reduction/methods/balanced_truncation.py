"""Square-root balanced truncation (Benner, Goyal and Pontes Duff).

In a focus it uses the limited Gramians, and the model may be unstable.
"""

from ...problems.projection import Matrices, as_system
from ...projection.focus.sampled import SampledForm
from ...systems.system import analysis_of
from .method import Outcome, Recorder, Target


def balanced_truncation(target: Target, order: int, record: Recorder) -> Outcome:
    if isinstance(target.form, SampledForm):
        form = target.form.realization
        W, V = (basis[:, :order] for basis in form.balanced_bases[:2])
        limited = Matrices(W.T @ form.A @ V, W.T @ form.B, form.C @ V, V.T @ form.M @ V)
        return target.outcome(as_system(limited, target.system), form.coordinates @ V)
    dense = analysis_of(target.system).dense
    model, basis = dense.normal_form.truncate_to_triangular(order)
    return target.outcome(as_system(model, target.system), dense.controllability_factor @ basis)
