"""The one call that most users need."""

import dataclasses
import math
import warnings
from typing import Any

from .._common import Array, ConvergenceWarning, check_between, check_count
from ..problems.problem import check_reducible
from ..solvers.factorizations import ShiftedSolver
from ..surrogates.refiner import SHARE, Approximator
from ..systems.system import LQOSystem
from .attempt import DEFAULT_METHOD, attempt, check_method
from .large import reduce_large
from .monitor import Monitor
from .order_selection import smallest_order
from .result import Reduction
from .surrogate import Surrogate, approximator_for


def reduce(
    system: LQOSystem,
    order: int | None = None,
    *,
    tol: float | None = None,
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
    source = None
    if isinstance(system, Surrogate):
        if solver is not None or max_states is not None:
            raise ValueError("a Surrogate keeps the solver and max_states that it was built with")
        source = system._source
    elif system._is_large or solver is not None:
        source = approximator_for(system, solver, max_states)
    with system._threads():
        return run_reduction(
            source or system, system.D, order, tol, method, max_time, progress, options
        )


def run_reduction(
    model: LQOSystem | Approximator,
    D: Array,
    order: int | None,
    tol: float | None,
    method: str | None,
    max_time: float | None,
    progress: bool | None,
    options: dict[str, Any],
) -> Reduction:
    """``reduce``, for a small system or for the source of a large one's surrogates."""
    if (order is None) == (tol is None):
        raise ValueError("give either order or tol, not both and not neither")
    size = model.order if isinstance(model, LQOSystem) else model.pencil.size
    order = None if order is None else check_count("order", order, most=size)
    tol = None if tol is None else check_between("tol", tol)
    name = DEFAULT_METHOD if method is None else method
    check_method(name, options)
    if max_time not in (None, 0, math.inf):
        check_between("max_time", max_time)
    monitor = Monitor(math.inf if max_time is None else max_time, progress)

    def run(system: LQOSystem) -> Reduction:
        def at(order: int) -> Reduction:
            return attempt(system, order, name, options, monitor)

        if tol is None:
            return at(order or 0)
        # Leave room for the surrogate's own error.
        margin = min(getattr(system, "relative_error", 0.0), SHARE * tol)
        return smallest_order(system, tol - margin, at, monitor)

    try:
        if isinstance(model, LQOSystem):
            result = run(model)
        else:
            result = reduce_large(model, D, run, order, tol, monitor)
    finally:
        monitor.close()
    if tol is not None and not result.relative_error <= tol:
        note = f"tol = {tol:g} was not reached: the lowest error is {result.relative_error:.2e}"
        result = dataclasses.replace(result, converged=False, notes=(*result.notes, note))
    if not result.converged:
        warnings.warn(f"{name}: {'; '.join(result.notes)}", ConvergenceWarning, stacklevel=3)
    return dataclasses.replace(result, time=monitor.elapsed)
