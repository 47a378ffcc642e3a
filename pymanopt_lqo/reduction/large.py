"""Reducing a large system: refine its surrogate until that is far better than the model."""

import functools
import math
from dataclasses import replace

import numpy as np

from .._threads import threads_for
from ..problems.outputs import SteadyState
from ..projection.surrogates.builder import FINEST, HARMLESS_ROUNDING, SHARE, Form, SmallModel
from ..projection.surrogates.refiner import Refiner
from ..systems.surrogate import not_converged_note
from ..systems.system import small_analysis, system_of, zero_output_error
from .attempt import Attempt, Topic
from .methods.method import Known, Target
from .monitor import Monitor
from .request import Request
from .small import reduce_small
from .weights import Ports

# What optimization and the search are expected to leave of the best truncation's error.
# Lower refines further at first, and makes a second round of optimization rarer.
_EXPECTED_GAIN = 0.85
# The first surrogate's error, and the most that one round may lower it by. Bolder steps save
# rounds, and may overshoot the error that the order needs.
_FIRST_GOAL, _BOLDEST_STEP = 1e-2, 0.01
# Iterative solves start accurate enough for this error. Higher is faster, but may mean a restart.
_EVENTUAL_GOAL = 1e-8
# An order that needs a finer surrogate than this gives a model that is exact for any use.
_FINEST_GOAL = HARMLESS_ROUNDING / 10


def reduce_large(
    refiner: Refiner,
    ports: Ports,
    steady: SteadyState | None,
    request: Request,
    monitor: Monitor,
) -> tuple[Attempt, Form]:
    """Also gives the surrogate. What steers the loops is agreed among the model's processes."""
    order, tol = request.order, request.tol
    agree = refiner.model.processes.agree

    def refine(goal: float) -> SmallModel:
        monitor.begin("surrogate")
        try:
            found = refiner.refine(goal, monitor.should_stop, min(goal, _EVENTUAL_GOAL))
        except KeyboardInterrupt:
            monitor.interrupt()
            found = refiner.salvage()
        monitor.interruption = agree(monitor.interruption)
        return found

    goal = SHARE / 2 * tol if tol else _FIRST_GOAL
    found = refine(goal)
    try:
        while order and found.form.squared_norm and found.error <= goal:
            with threads_for(found.form.order):
                expected = agree(_EXPECTED_GAIN * found.form.balancing.least_tail(order))
            goal = _next_goal(found.error, expected)
            if found.error <= max(SHARE * expected, HARMLESS_ROUNDING / 2):  # it is trusted
                break
            found = refine(goal)
    except KeyboardInterrupt:
        monitor.interrupt()
    if not found.form.squared_norm:
        raise zero_output_error(request.focus)

    earlier: dict[int, Known] = {}
    while True:
        small = found.compressed(max(min(goal, found.error or goal), FINEST))
        system = system_of(small_analysis(small.form, ports.D, ports.places))
        target = Target(
            system,
            functools.partial(refiner.lift, small),
            refiner.model,
            refiner.focus,
            steady,
            earlier,
            small.subspace,
            request.start,
        )
        own = reduce_small(target, request, monitor, small.error)
        # Each process keeps the way to its own rows of the basis.
        result, own_error = agree((replace(own, basis=functools.partial(np.empty, 0)), small.error))
        monitor.interruption = agree(monitor.interruption)
        is_trusted = own_error <= max(1.1 * SHARE * result.relative_error, HARMLESS_ROUNDING)
        if is_trusted or monitor.interruption:
            break
        goal = _next_goal(found.error, result.relative_error)
        previous, found = found, refine(goal)
        if found is previous or monitor.interruption:
            break
    refiner.release()

    if not is_trusted:
        cause = monitor.interruption or not_converged_note(small)
        # A surrogate that is too small would otherwise pass for the whole system.
        result = result.without_note(Topic.MINIMAL_ORDER)
        is_rounding = small.is_limited_by_rounding and not monitor.interruption
        topic = Topic.ROUNDING if is_rounding else Topic.SURROGATE
        result = result.noting(topic, f"the error is only an estimate: {cause}")
    error = math.hypot(result.relative_error, own_error)
    rounding = math.hypot(result.rounding, agree(small.rounding))
    result = replace(
        result, relative_error=error, basis=own.basis, surrogate_error=own_error, rounding=rounding
    )
    return result, found.form


def _next_goal(error: float, model_error: float) -> float:
    """A coarse surrogate is easy to reduce, and so understates the model's error."""
    return max(0.9 * SHARE * model_error, _BOLDEST_STEP * error, _FINEST_GOAL)
