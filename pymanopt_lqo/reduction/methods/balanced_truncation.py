"""Square-root balanced truncation (Benner, Goyal and Pontes Duff).

In a focus it uses the limited Gramians of Gawronski and Juang, and the model may be unstable.
"""

from ...linalg.dense.normal_form import NormalForm
from ...problems.projection import Matrices
from .method import Outcome, Recorder, Target


def balanced_truncation(target: Target, order: int, record: Recorder) -> Outcome:
    if isinstance(target.form, NormalForm):
        return target.outcome(*target.form.truncate_to_triangular(order))
    form = target.form.realization
    W, V = (basis[:, :order] for basis in form.balanced_bases[:2])
    limited = Matrices(W.T @ form.A @ V, W.T @ form.B, form.C @ V, V.T @ form.M @ V)
    return target.outcome(limited, form.coordinates @ V)
