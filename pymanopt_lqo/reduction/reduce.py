"""The one call that most users need."""

import functools
import math
import warnings
from dataclasses import replace
from typing import Any

from .._common import Array, ConvergenceWarning
from ..focus.focus import Focus, check_focus
from ..methods.catalogue import METHODS
from ..methods.method import Target
from ..solvers.factorizations import ShiftedSolver
from ..surrogates.builder import HARMLESS_ROUNDING, SHARE
from ..surrogates.refiner import Refiner
from ..systems.surrogate import refiner_of, rounding_note
from ..systems.system import LQOSystem, analysis_of, check_reducible
from .attempt import Attempt, Topic, attempt
from .large import reduce_large
from .monitor import Monitor
from .order_selection import smallest_order
from .request import Request
from .result import Reduction
from .steady_state import steady_state


def reduce(
    system: LQOSystem,
    order: int | None = None,
    *,
    tol: float | None = None,
    focus: Focus | None = None,
    match_steady_state: bool = False,
    method: str | None = None,
    solver: str | ShiftedSolver | None = None,
    max_states: int | None = None,
    max_time: float | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Reduction:
    """Find a small model with nearly the same output.

    Above 1000 states, or if ``solver`` is given, the method runs on a ``Surrogate``. A result
    that has not converged says why in its notes and in a ``ConvergenceWarning``.

    Args:
        system: A stable system, or a ``Surrogate`` of one.
        order: The number of states to keep.
        tol: In place of ``order``, the relative H2 error to meet with few states.
        focus: A ``Band``, ``Spectrum`` or ``Horizon``: the error that counts, and is reported.
        match_steady_state: Whether the response to every constant input must be exact.
        method: By default ``"input-normal"``, which is always stable and never worse than
            balanced truncation. The paper's are ``"gaai"`` and ``"srcg"``, and the baselines
            ``"bt"``, ``"krylov"`` and ``"tsia"``.
        solver: How to solve with the large model; see ``Surrogate``.
        max_states: The limit on the surrogate's size; see ``Surrogate``.
        max_time: Seconds after which, as on Ctrl-C, the best model so far is returned.
        progress: Whether a long run shows a bar. By default, on a terminal or in a notebook.
        options: The method's own. The default has ``search``, the effort spent on finding
            better minima: 0 for none, 1 by default, more for more.
    """
    check_reducible(system, 1)
    check_focus(focus)
    model = refiner_of(system, solver, max_states, focus) or system
    size = model.order if isinstance(model, LQOSystem) else model.pencil.size
    request = Request.checked(size, order, tol, focus, match_steady_state, method, options)
    with analysis_of(system).threads():
        return run_reduction(
            model,
            system.D,
            analysis_of(system).matrices.places,
            request,
            Monitor(max_time, progress),
        )


def run_reduction(
    model: LQOSystem | Refiner,
    D: Array,
    places: tuple[int, ...],
    request: Request,
    monitor: Monitor,
) -> Reduction:
    """``reduce``, for a small system or for the source of a large one's surrogates."""
    order, tol, name = request.order, request.tol, request.method
    run_method = functools.partial(METHODS[name].run, **request.options)
    steady = None
    if request.match_steady_state:
        steady = steady_state(
            analysis_of(model).pencil() if isinstance(model, LQOSystem) else model.idle_pencil()
        )
        if order is not None and order < (inputs := steady.inputs.shape[1]):
            raise ValueError(
                f"order {order} is too low for match_steady_state: {inputs} independent inputs "
                f"need at least {inputs} states"
            )

    def run(target: Target, surrogate_error: float) -> Attempt:
        target = replace(target, steady=steady)

        def at(order: int) -> Attempt:
            monitor.begin(f"{name}, order {order}")
            return attempt(target, order, run_method, monitor)

        if tol is None:
            return at(order or 0)
        return smallest_order(target, tol - min(surrogate_error, SHARE * tol), at, monitor)

    try:
        if isinstance(model, LQOSystem):
            result = run(Target.of(model, request.focus), 0)
        else:
            result = reduce_large(model, D, places, run, order, tol, monitor)
    finally:
        monitor.close()
    result = _with_rounding(result, tol)
    if tol is not None and not result.relative_error <= tol:
        note = f"tol = {tol:g} was not reached: the lowest error is {result.relative_error:.2e}"
        result = result.noting(Topic.TOL, note)
    notes = tuple(result.notes.values())
    if not result.converged:
        warnings.warn(f"{name}: {'; '.join(notes)}", ConvergenceWarning, stacklevel=3)
    return Reduction(
        system=result.system,
        relative_error=result.relative_error,
        converged=result.converged,
        stable=Topic.UNSTABLE not in result.notes,
        method=name,
        basis=result.basis(),
        history=result.history,
        gradient_norms=result.gradient_norms,
        full_norm=result.full_norm,
        surrogate_error=result.surrogate_error,
        notes=notes,
        focus=request.focus,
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
