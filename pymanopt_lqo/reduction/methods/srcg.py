"""The paper's Algorithm 2: Dai-Yuan conjugate gradients on the H-weighted Stiefel manifold."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._common import MatrixLike
from ...manifolds.h_weighted_stiefel import HWeightedStiefel
from ...optimizers.conjugate_gradient import DaiYuanConjugateGradient
from ...systems.system import analysis_of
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
    weight = target.system.lyapunov_weight(H) if isinstance(H, str) else H
    if isinstance(H, str) and not analysis_of(target.system).dense.decays_in(np.asarray(weight)):
        # In a stiff system's own states rounding can void the guarantee, so take the normal form.
        target = replace(target, own=None)
        weight = target.system.lyapunov_weight(H)
    manifold = HWeightedStiefel(target.system.order, order, weight)
    return descend(DaiYuanConjugateGradient, manifold, target, record, **options)
