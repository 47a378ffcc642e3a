"""The default method: L-BFGS over input-normal pairs, with a search for better minima."""

import math

import numpy as np

from .._common import check_count
from .focused import FocusedFit
from .input_normal import input_normal
from .method import Outcome, Recorder, Target


def default(
    target: Target, order: int, record: Recorder, *, search: float = 1, max_iterations: int = 1000
) -> Outcome:
    if not isinstance(search, int | float | np.number) or not 0 <= search < math.inf:
        raise ValueError(f"search must be a finite number of at least 0, not {search!r}")
    check_count("max_iterations", max_iterations, least=0)
    if target.focus is None and target.steady is None:
        return input_normal(target, order, record, search, max_iterations)
    return FocusedFit(target, order, record, search, max_iterations).run()
