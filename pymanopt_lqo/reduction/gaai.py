"""The paper's Algorithm 1, on the Grassmann pair."""

import functools
from typing import Any

from ..manifolds.biorthogonal_grassmann import BiorthogonalGrassmann
from ..optimizers.gaai import GAAI
from ..systems.system import LQOSystem
from .monitor import Monitor
from .result import Outcome
from .subspace_descent import descend


def gaai(
    system: LQOSystem, order: int, monitor: Monitor, *, w_step: str = "corrected", **options: Any
) -> Outcome:
    manifold = BiorthogonalGrassmann(system.order, order)
    return descend(functools.partial(GAAI, w_step=w_step), manifold, system, monitor, **options)
