"""The basis that belongs to a reduced model from anywhere."""

import numpy as np

from .._common import Array
from ..projection.focus.sampled import SampledForm


def fitted_states(full: SampledForm, model: SampledForm, count: int) -> Array:
    """The X with  full's states ≈ X · the first ``count`` of the model's,  by least squares."""
    panels = full.focus.resolving(full.panels, model.poles)
    own = (model.rows(panels) @ model.coordinates.T)[:, :count]
    sizes = np.linalg.norm(own, axis=0) + 1e-300
    return np.linalg.lstsq(own / sizes, full.rows(panels), rcond=1e-10)[0].T / sizes
