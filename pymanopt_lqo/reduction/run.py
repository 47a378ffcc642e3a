"""Reducing a stable ODE: the steps in order, and the result."""

import math
import warnings
from dataclasses import replace

import numpy as np

from .._common import ConvergenceWarning
from .._threads import threads_for
from ..projection.surrogates.builder import HARMLESS_ROUNDING, SHARE
from ..projection.surrogates.refiner import Refiner
from ..systems.surrogate import rounding_note
from ..systems.system import LQOSystem, analysis_of
from .attempt import Attempt, Topic
from .large import reduce_large
from .methods.catalogue import METHODS
from .methods.method import Target
from .monitor import Monitor
from .request import Request
from .result import Reduction
from .small import reduce_small
from .steady_state import steady_state
from .weights import Ports, scaled, with_weights

# An output is far worse than the whole beyond this factor, unless it is below the second number.
_FAR_WORSE, _SMALL_ERROR = 10, 1e-2


def run_reduction(
    model: LQOSystem | Refiner,
    ports: Ports,
    request: Request,
    monitor: Monitor,
) -> Reduction:
    """``reduce``, for a small system or for the source of a large one's surrogates."""
    order, tol, steady = request.order, request.tol, None
    weights = np.ones(ports.count)
    if request.output_weights is not None:
        wanted, stop = request.output_weights, monitor.should_stop
        model, weights = with_weights(model, ports, wanted, request.focus, stop)
        ports, start = ports.weighted(weights), request.start
        request = request._replace(
            start=start and start._replace(system=scaled(start.system, weights[ports.owners]))
        )
    original = analysis_of(model).model() if isinstance(model, LQOSystem) else model.model
    METHODS[request.method].check(original, order, request.focus)
    if request.match_steady_state:
        steady = steady_state(original.at_rest())
        if order is not None and order < (inputs := steady.inputs.shape[1]):
            raise ValueError(
                f"order {order} is too low for match_steady_state: {inputs} independent inputs "
                f"need at least {inputs} states"
            )

    try:
        if isinstance(model, LQOSystem):
            target = Target(model, np.asarray, original, request.focus, steady, start=request.start)
            result, full = reduce_small(target, request, monitor), target.form
        else:
            result, full = reduce_large(model, ports, steady, request, monitor)
    finally:
        monitor.close()
    result = _with_rounding(result, tol)
    if tol is not None and not result.relative_error <= tol:
        note = f"tol = {tol:g} was not reached: the lowest error is {result.relative_error:.2e}"
        result = result.noting(Topic.TOL, note)
    rigid = f"{result.rigid_poles} poles are those of rigid-body modes, which count in the error"
    errors = np.full(ports.count, result.relative_error)
    if ports.count > 1 and result.relative_error < math.inf:
        with threads_for(full.order):
            errors = original.processes.agree(ports.errors(full, result.system, request.focus))
        errors = np.hypot(errors, result.surrogate_error * (errors > 0))
    return Reduction(
        system=scaled(result.system, 1 / weights[ports.owners]),
        output_errors=errors,
        output_weights=weights,
        relative_error=result.relative_error,
        converged=result.converged,
        stable=Topic.UNSTABLE not in result.notes and not result.rigid_poles,
        kept_poles=result.rigid_poles,
        method=request.method,
        basis=result.basis(),
        history=result.history,
        gradient_norms=result.gradient_norms,
        full_norm=result.full_norm,
        surrogate_error=result.surrogate_error,
        notes=(*result.notes.values(), *[rigid] * (result.rigid_poles > 0)),
        focus=request.focus,
        solver="" if isinstance(model, LQOSystem) else original.solver.name,
        time=monitor.elapsed,
    )


def _with_rounding(result: Attempt, tol: float | None) -> Attempt:
    """Rounding that changes the error by over 2 % makes it doubtful, unless tol is met anyway."""
    error = math.hypot(result.relative_error, result.rounding)
    is_harmless = result.rounding <= max(4 * SHARE * result.relative_error, HARMLESS_ROUNDING)
    result = replace(result, relative_error=error)
    if is_harmless or (tol is not None and error + result.rounding <= tol):
        return result
    return result.noting(Topic.ROUNDING, rounding_note(result.rounding))


def uneven_note(result: Reduction) -> str:
    """Empty, unless one output is far worse than the whole."""
    worst = int(result.output_errors.argmax())
    if not result.output_errors[worst] > max(_FAR_WORSE * result.relative_error, _SMALL_ERROR):
        return ""
    return (
        f"the output {result.system.output_names[worst]} has an error of "
        f"{result.output_errors[worst]:.2g}, far above the whole's; if the outputs differ in size "
        'or unit, give output_weights="equal" (--output-weights equal)'
    )


def announced(result: Reduction) -> Reduction:
    """For the function that the user called, to pass its result through."""
    if not result.converged:
        warnings.warn(
            f"{result.method}: {'; '.join(result.notes)}", ConvergenceWarning, stacklevel=3
        )
    if note := uneven_note(result):
        warnings.warn(note, stacklevel=3)
        return replace(result, notes=(*result.notes, note))
    return result
