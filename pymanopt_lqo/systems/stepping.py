"""The response of a discrete-time system, step by step."""

import numpy as np

from .._common import Array
from ..analysis import Analysis
from .signal import Signal


def stepped(analysis: Analysis, signal: Signal) -> Array:
    """E must be invertible. One row per time."""
    matrices, dynamics = analysis.matrices, analysis.dynamics
    assert matrices.dt is not None
    steps = signal.steps(matrices.dt)
    y, x = signal.samples @ matrices.D.T, np.zeros((analysis.order, 1))
    for row, (start, stop) in enumerate(zip(steps[:-1], steps[1:]), 1):
        for step in range(start, stop):
            is_given = step == start  # so that rounding cannot move a jump of the input
            u = (
                signal.samples[row - 1]
                if is_given
                else signal.function(signal.times[0] + step * matrices.dt)
            )
            x = dynamics.solve_E(dynamics.A @ x + matrices.B @ u[:, None])
        y[row] += matrices.C @ x[:, 0]
        y[row, list(matrices.places)] += (x * (analysis.forms @ x)).sum(axis=(1, 2))
    return y
