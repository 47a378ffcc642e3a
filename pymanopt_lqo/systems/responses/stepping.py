"""The response of a discrete-time system, step by step."""

from collections.abc import Iterator

import numpy as np

from ..._common import Array
from ..analysis import Analysis
from .signal import Signal


def stepped(analysis: Analysis, signal: Signal) -> Array:
    """The outputs from rest, one row per time. E must be invertible."""
    matrices = analysis.matrices
    y = signal.samples @ matrices.D.T
    for row, x in zip(y, stepped_states(analysis, signal, np.zeros((analysis.order, 1)))):
        row += matrices.C @ x[:, 0]
        row[list(matrices.places)] += (x * (analysis.forms @ x)).sum(axis=(1, 2))
    return y


def stepped_states(analysis: Analysis, signal: Signal, x: Array) -> Iterator[Array]:
    """The state at each time, as a column, from the first one."""
    matrices, dynamics = analysis.matrices, analysis.dynamics
    assert matrices.dt is not None
    steps = signal.steps(matrices.dt)
    yield x
    for given, start, stop in zip(signal.samples, steps[:-1], steps[1:]):
        for step in range(start, stop):
            # The sample itself, so that rounding cannot move a jump of the input.
            u = given if step == start else signal.function(signal.times[0] + step * matrices.dt)
            x = dynamics.solve_E(dynamics.A @ x + matrices.B @ u[:, None])
        yield x
