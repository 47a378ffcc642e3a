"""The basis that belongs to a reduced model from anywhere."""

import numpy as np

from .._common import Array
from ..projection.focus.sampled import SampledForm
from ..systems.system import LQOSystem, analysis_of


def fitted_states(full: SampledForm, model: LQOSystem, count: int) -> tuple[Array, Array]:
    """The X with  full's states ≈ X · the model's first ``count``,  and how large those are.

    It is a least-squares fit of the samples.
    """
    small = analysis_of(model).exact(full.focus)
    assert isinstance(small.form, SampledForm)
    panels = full.focus.resolving(full.panels, small.form.poles)
    own = small.lift(small.form.rows(panels).T)[:count].T
    sizes = np.linalg.norm(own, axis=0) + 1e-300
    return np.linalg.lstsq(own / sizes, full.rows(panels), rcond=1e-10)[0].T / sizes, sizes
