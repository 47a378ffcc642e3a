"""The paper's Algorithm 2: Dai-Yuan conjugate gradients on the H-weighted Stiefel manifold."""

from typing import Any

from ..._common import MatrixLike
from ...manifolds.h_weighted_stiefel import HWeightedStiefel
from ...optimizers.conjugate_gradient import DaiYuanConjugateGradient
from .method import Outcome, Recorder, Target
from .subspace_descent import descend


def srcg(
    target: Target,
    order: int,
    record: Recorder,
    *,
    H: str | MatrixLike = "observability",
    **options: Any,
) -> Outcome:
    system = target.system
    weight = system.lyapunov_weight(H) if isinstance(H, str) else H
    manifold = HWeightedStiefel(system.order, order, weight)
    return descend(DaiYuanConjugateGradient, manifold, target, record, **options)
