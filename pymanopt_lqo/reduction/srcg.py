"""The paper's Algorithm 2: Dai-Yuan conjugate gradients on the H-weighted Stiefel manifold."""

from typing import Any

from ..manifolds.h_weighted_stiefel import HWeightedStiefel
from ..optimizers.dai_yuan import DaiYuanConjugateGradient
from ..systems.system import LQOSystem
from .monitor import Monitor
from .result import Outcome
from .subspace_descent import descend


def srcg(
    system: LQOSystem, order: int, monitor: Monitor, *, H: Any = "observability", **options: Any
) -> Outcome:
    weight = system.lyapunov_weight(H) if isinstance(H, str) else H
    manifold = HWeightedStiefel(system.order, order, weight)
    return descend(DaiYuanConjugateGradient, manifold, system, monitor, **options)
