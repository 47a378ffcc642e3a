"""The paper's Algorithm 1, on the Grassmann pair."""

import functools
from typing import Any

from ...manifolds.biorthogonal_grassmann import BiorthogonalGrassmann
from ...optimizers.gaai import GAAI
from .method import Outcome, Recorder, Target
from .subspace_descent import descend


def gaai(
    target: Target, order: int, record: Recorder, *, w_step: str = "corrected", **options: Any
) -> Outcome:
    manifold = BiorthogonalGrassmann(target.system.order, order)
    return descend(functools.partial(GAAI, w_step=w_step), manifold, target, record, **options)
