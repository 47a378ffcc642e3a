"""Inputs over time."""

from collections.abc import Callable

import numpy as np
import scipy  # its interpolate is slow to import, and loads on first use
from numpy.typing import ArrayLike

from ..._common import Array
from ..._matrices import as_matrix

Input = ArrayLike | Callable[[float], ArrayLike]


class Signal:
    """An input: a function of time, a constant, or samples that are joined by straight lines.

    Attributes:
        times: The increasing times.
        samples: The input there, one row per time.
        function: The input at any time between them.
    """

    def __init__(self, u: Input, times: ArrayLike, inputs: int) -> None:
        self.times = as_matrix("times", times)[0]
        if np.ndim(times) != 1 or len(self.times) < 2 or not (np.diff(self.times) > 0).all():
            raise ValueError("times must be an increasing sequence of at least two numbers")
        self.is_sampled = not callable(u)
        values = as_matrix("u", [np.ravel(u(t)) for t in self.times] if callable(u) else u)
        if not callable(u) and np.ndim(u) == 1 and values.size == len(self.times) != inputs:
            values = values.T
        if len(values) not in (1, len(self.times)) or values.shape[1] not in (1, inputs):
            raise ValueError(
                f"u must give {inputs} values, one per input, at each of the {len(self.times)} "
                f"times, but gives shape {values.shape}"
            )
        self.samples = np.broadcast_to(values, (len(self.times), inputs))
        self.function: Callable[[float], Array] = (
            scipy.interpolate.make_interp_spline(self.times, self.samples, k=1)
            if not callable(u)
            else lambda t: np.ravel(u(t)) * np.ones(inputs)
        )

    def l2_norm(self) -> float:
        """Four Gauss points per interval."""
        nodes, weights = np.polynomial.legendre.leggauss(4)
        halves = np.diff(self.times)[:, None] / 2
        points = self.times[:-1, None] + halves * (nodes + 1)
        squares = [np.sum(self.function(t) ** 2) for t in points.ravel()]
        return float(np.sqrt((halves * weights).ravel() @ squares))

    def steps(self, dt: float) -> Array:
        """The times as whole numbers of steps from the first."""
        steps = (self.times - self.times[0]) / dt
        if abs(steps - np.rint(steps)).max() > 1e-6 or not np.diff(np.rint(steps)).all():
            raise ValueError(
                f"the times of a discrete-time system must be whole steps of dt = {dt:g} apart"
            )
        return np.rint(steps).astype(int)

    def stepwise_norm(self, dt: float) -> float:
        """The root of the sum of squares over every step."""
        times = self.times[0] + dt * np.arange(self.steps(dt)[-1])
        return float(np.sqrt(sum(np.sum(self.function(t) ** 2) for t in times)))
