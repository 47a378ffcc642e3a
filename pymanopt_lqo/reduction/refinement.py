"""Refining a surrogate until it is far more accurate than the model that is made from it."""

from .._threads import threads_for
from ..projection.surrogates.builder import FINEST, HARMLESS_ROUNDING, SHARE, SmallModel
from ..projection.surrogates.refiner import EVENTUAL_GOAL, Refiner
from ..systems.system import zero_output_error
from .monitor import Monitor

# What optimization and the search are expected to leave of the best truncation's error.
# Lower refines further at first, and makes a second round of optimization rarer.
_EXPECTED_GAIN = 0.85
# The first surrogate's error, and the most that one round may lower it by. Bolder steps save
# rounds, and may overshoot the error that the order needs.
_FIRST_GOAL, _BOLDEST_STEP = 1e-2, 0.01


class Refinement:
    """The surrogates of one reduction. What steers it is agreed among the model's processes."""

    found: SmallModel
    _goal: float

    def __init__(
        self, refiner: Refiner, monitor: Monitor, order: int | None, tol: float | None
    ) -> None:
        """Refines until the Hankel values promise that the surrogate will do for the order."""
        self._refiner, self._monitor, self._agree = refiner, monitor, refiner.model.processes.agree
        self._refine(SHARE / 2 * tol if tol else _FIRST_GOAL)
        try:
            while order and self.found.form.squared_norm and self.found.error <= self._goal:
                with threads_for(self.found.form.order):
                    expected = _EXPECTED_GAIN * self.found.form.balancing.least_tail(order)
                expected = self._agree(expected)
                self._goal = self._goal_for(expected)
                if self.found.error <= max(SHARE * expected, HARMLESS_ROUNDING / 2):
                    break
                self._refine(self._goal)
        except KeyboardInterrupt:
            monitor.interrupt()
        if not self.found.form.squared_norm:
            raise zero_output_error(refiner.focus)
        if not len(self.found.form.balancing.values):
            raise ValueError(
                "the outputs follow the inputs at once, as without mass and damping, so there are "
                "no dynamics to reduce"
            )

    def surrogate(self) -> SmallModel:
        """The latest, without the states that the goal can do without."""
        if self._refiner.is_exact:
            return self.found
        return self.found.compressed(max(min(self._goal, self.found.error or self._goal), FINEST))

    def improves(self, model_error: float) -> bool:
        """Refine for a model with this error. Returns whether there is a new surrogate to use."""
        previous = self.found
        self._refine(self._goal_for(model_error))
        return self.found is not previous and not self._monitor.interruption

    def _goal_for(self, model_error: float) -> float:
        """A coarse surrogate is easy to reduce, and so understates the model's error."""
        return max(
            0.9 * SHARE * model_error, _BOLDEST_STEP * self.found.error, HARMLESS_ROUNDING / 10
        )

    def _refine(self, goal: float) -> None:
        monitor, self._goal = self._monitor, goal
        monitor.begin("surrogate")
        try:
            self.found = self._refiner.refine(goal, monitor.should_stop, min(goal, EVENTUAL_GOAL))
        except KeyboardInterrupt:
            monitor.interrupt()
            self.found = self._refiner.salvage()
        monitor.interruption = self._agree(monitor.interruption)


def is_trusted(surrogate_error: float, model_error: float) -> bool:
    """Whether a surrogate is good enough to tell the model's error."""
    return surrogate_error <= max(1.1 * SHARE * model_error, HARMLESS_ROUNDING)
