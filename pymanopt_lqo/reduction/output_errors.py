"""The error of each output alone."""

import math

import numpy as np

from .._common import Array
from .._threads import threads_for
from ..projection.outputs import Outputs
from ..projection.surrogates.builder import SmallModel
from ..systems.weights import by_owner
from .attempt import Attempt
from .methods.method import squared_gaps
from .refinement import is_trusted


def output_errors(surrogate: SmallModel, outputs: Outputs, owners: Array, found: Attempt) -> Array:
    """Each output's relative error. A surrogate's own is added only where it is in doubt."""
    if not owners.any() or found.relative_error == math.inf:
        return np.full(owners.max() + 1, found.relative_error)
    with threads_for(surrogate.form.order):
        gaps = by_owner(squared_gaps(surrogate.form, outputs.D, found.system), outputs, owners)
    norms = by_owner(surrogate.form.squared_norms, outputs, owners)
    errors = outputs.processes.agree(np.divide(gaps, norms, out=0 * gaps, where=norms > 0))
    is_in_doubt = not is_trusted(found.surrogate_error, found.relative_error)
    return np.hypot(errors, is_in_doubt * found.surrogate_error * (errors > 0))
