"""Following a run: its history, its best model so far, its clock and its progress bar."""

import functools
import math
import sys
import time
import timeit
from collections.abc import Callable

import numpy as np
from tqdm import tqdm

from .._common import check_between
from .methods.method import Outcome

_QUIET_SECONDS = 2
# The dense work on a surrogate, in matrix products. A higher count keeps max_time more surely,
# with a coarser surrogate.
_PRODUCTS_TO_FINISH = 40


def seconds_to_finish(states: int) -> float:
    """The dense work on a surrogate, which nothing can cut short."""
    return _PRODUCTS_TO_FINISH * _seconds_per_product() * states**3


@functools.cache
def _seconds_per_product() -> float:
    square = np.ones((300, 300))
    return min(timeit.repeat(lambda: square @ square, number=1, repeat=3)) / 300**3


class OutOfTime(Exception):
    """Unwinds a method as Ctrl-C does."""


class Monitor:
    """One per call of ``reduce``.

    Attributes:
        best: Builds the best model of the current attempt.
        interruption: Why the run was cut short, or "".
    """

    def __init__(self, max_time: float | None, progress: bool | None) -> None:
        if max_time not in (None, 0, math.inf):
            check_between("max_time", max_time)
        self._start, self._max_time = (
            time.perf_counter(),
            math.inf if max_time is None else max_time,
        )
        self.interruption = ""
        if progress is None:
            progress = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        # A fixed size, because tqdm shows nothing on a terminal that reports none.
        layout = {"unit": " steps", "ncols": 79, "nrows": 24, "leave": False}
        self._bar = tqdm(delay=_QUIET_SECONDS, **layout) if progress else None
        self.begin("")

    def begin(self, label: str) -> None:
        """Start an attempt with an empty history."""
        self.history: list[float] = []
        self.gradient_norms: list[float] = []
        self.best: Callable[[], Outcome] | None = None
        self._label, self._best_cost = label, math.inf

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def should_stop(self, error: float, states: int = 0) -> bool:
        """Show one step of progress, and see if there is time for a model of so many states."""
        if self._bar is not None:
            self._bar.set_description_str(f"{self._label}, error {error:.2e}", refresh=False)
            self._bar.update()
        reserve = seconds_to_finish(states) if states and self._max_time < math.inf else 0
        if not self.interruption and self.elapsed + reserve > self._max_time:
            self.interruption = f"the time limit of {self._max_time:g} s was reached"
        return bool(self.interruption)

    def interrupt(self) -> None:
        self.interruption = self.interruption or "interrupted by Ctrl-C"

    def record(
        self,
        cost: float,
        build: Callable[[], Outcome],
        gradient_norm: float = math.nan,
        best_only: bool = False,
    ) -> None:
        """A ``Recorder``, which raises ``OutOfTime`` when it is."""
        if cost < self._best_cost or self.best is None:
            self.best, self._best_cost = build, cost
        elif best_only:
            cost, gradient_norm = self._best_cost, self.gradient_norms[-1]
        self.history.append(math.sqrt(max(cost, 0)))
        self.gradient_norms.append(gradient_norm)
        if self.should_stop(self.history[-1]):
            raise OutOfTime
