"""Reducing a stable ODE: the steps in order, and the result."""

import math
import warnings
from dataclasses import replace

import numpy as np

from .._common import Array, ConvergenceWarning
from ..methods.method import Target
from ..surrogates.builder import HARMLESS_ROUNDING, SHARE
from ..surrogates.refiner import Refiner
from ..systems.surrogate import rounding_note
from ..systems.system import LQOSystem, analysis_of
from .attempt import Attempt, Topic
from .large import reduce_large
from .monitor import Monitor
from .request import Request
from .result import Reduction
from .small import reduce_small
from .steady_state import steady_state


def run_reduction(
    model: LQOSystem | Refiner,
    D: Array,
    places: tuple[int, ...],
    request: Request,
    monitor: Monitor,
) -> Reduction:
    """``reduce``, for a small system or for the source of a large one's surrogates."""
    order, tol, steady = request.order, request.tol, None
    original = analysis_of(model).model() if isinstance(model, LQOSystem) else model.model
    if request.match_steady_state:
        steady = steady_state(original.first_order())
        if order is not None and order < (inputs := steady.inputs.shape[1]):
            raise ValueError(
                f"order {order} is too low for match_steady_state: {inputs} independent inputs "
                f"need at least {inputs} states"
            )

    try:
        if isinstance(model, LQOSystem):
            result = reduce_small(
                Target(model, np.asarray, original, request.focus, steady), request, monitor
            )
        else:
            result = reduce_large(model, D, places, steady, request, monitor)
    finally:
        monitor.close()
    result = _with_rounding(result, tol)
    if tol is not None and not result.relative_error <= tol:
        note = f"tol = {tol:g} was not reached: the lowest error is {result.relative_error:.2e}"
        result = result.noting(Topic.TOL, note)
    return Reduction(
        system=result.system,
        relative_error=result.relative_error,
        converged=result.converged,
        stable=Topic.UNSTABLE not in result.notes,
        method=request.method,
        basis=result.basis(),
        history=result.history,
        gradient_norms=result.gradient_norms,
        full_norm=result.full_norm,
        surrogate_error=result.surrogate_error,
        notes=tuple(result.notes.values()),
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


def announced(result: Reduction) -> Reduction:
    """For the function that the user called, to pass its result through."""
    if not result.converged:
        warnings.warn(
            f"{result.method}: {'; '.join(result.notes)}", ConvergenceWarning, stacklevel=3
        )
    return result
