"""Reducing a large system: refine its surrogate until that is far better than the model."""

import dataclasses
import math
from collections.abc import Callable

from .._common import Array
from .._threads import threads_for
from ..surrogates.refiner import FINEST, SHARE, Approximation, Approximator
from ..systems.system import LQOSystem
from .monitor import Monitor
from .result import Reduction
from .surrogate import Surrogate, not_converged_note

# What optimization and the search are expected to leave of balanced truncation's error.
_EXPECTED_GAIN = 0.5


def reduce_large(
    source: Approximator,
    D: Array,
    run: Callable[[LQOSystem], Reduction],
    order: int | None,
    tol: float | None,
    monitor: Monitor,
) -> Reduction:
    """``run`` reduces a surrogate to ``order`` or ``tol``.

    Whatever steers the loops is agreed among the processes that share the model.
    """
    agree = source.pencil.agree

    def refine(goal: float) -> Approximation:
        monitor.begin("surrogate")
        try:
            found = source.approximate(goal, monitor.should_stop, eventual=min(goal, 1e-8))
        except KeyboardInterrupt:
            monitor.interrupt()
            found = source.salvage()
        monitor.interruption = agree(monitor.interruption)
        return found

    goal = SHARE / 2 * tol if tol else 1e-2
    found = refine(goal)
    try:
        while order and found.form.squared_norm and found.error <= goal:
            with threads_for(found.form.order):
                tails = found.form.balancing.tails
            expected = agree(_EXPECTED_GAIN * tails[min(order, len(tails) - 1)])
            goal = _next_goal(found.error, expected)
            if found.error <= max(SHARE * expected, FINEST):
                break
            found = refine(goal)
    except KeyboardInterrupt:
        monitor.interrupt()

    while True:
        surrogate = Surrogate._of(source, found, D, max(min(goal, found.error), FINEST))
        result = run(surrogate)
        # A lifted basis is as long as the model, and differs from process to process.
        basis, result = result.basis, dataclasses.replace(result, basis=result.basis[:0])
        basis = basis if result._is_lifted else agree(surrogate._directions @ basis)
        result, own_error = agree((result, surrogate.relative_error))
        monitor.interruption = agree(monitor.interruption)
        is_trusted = own_error <= max(1.1 * SHARE * result.relative_error, 100 * FINEST)
        if is_trusted or monitor.interruption:
            break
        goal = _next_goal(found.error, result.relative_error)
        previous, found = found, refine(goal)
        if found is previous or monitor.interruption:
            found = previous
            break
    source.release()

    notes = result.notes
    if not is_trusted:
        # A surrogate that is too small would otherwise pass for the whole system.
        notes = tuple(note for note in notes if "minimal order" not in note)
        cause = monitor.interruption or not_converged_note(surrogate)
        notes += (f"the error is only an estimate: {cause}",)
    return dataclasses.replace(
        result,
        relative_error=math.hypot(result.relative_error, own_error),
        converged=result.converged and is_trusted,
        basis=basis if result._is_lifted else found.lift(basis),
        surrogate_error=own_error,
        notes=notes,
    )


def _next_goal(error: float, model_error: float) -> float:
    """A coarse surrogate is easy to reduce, and so understates the model's error."""
    return max(0.9 * SHARE * model_error, 0.01 * error, FINEST)
