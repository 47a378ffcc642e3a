"""One method at one order on a dense system, with an error that can be trusted."""

import inspect
import math
from collections.abc import Callable
from typing import Any

from .._common import check_choice
from ..equations.laguerre import LaguerreSylvester
from ..problems.problem import LQOProblem, zero_output_error
from ..systems.system import LQOSystem
from .balanced_truncation import balanced_truncation
from .gaai import gaai
from .input_normal import input_normal
from .krylov import krylov
from .monitor import Monitor, OutOfTime
from .result import Outcome, Reduction, relative_error
from .srcg import srcg
from .subspace_descent import descend
from .tsia import tsia

DEFAULT_METHOD = "input-normal"
METHODS: dict[str, Callable[..., Outcome]] = {
    DEFAULT_METHOD: input_normal,
    "gaai": gaai,
    "srcg": srcg,
    "bt": balanced_truncation,
    "krylov": krylov,
    "tsia": tsia,
}


def check_method(method: str, options: dict[str, Any]) -> None:
    """Catch a wrong name before the long part of the work."""
    check_choice("method", method, METHODS)
    # Each method passes the options that it does not know on to these.
    solvers: list[Any] = [LQOProblem, LaguerreSylvester]
    receivers = {"gaai": [descend, *solvers], "srcg": [descend, *solvers], "tsia": solvers}
    known = [
        parameter.name
        for receiver in (METHODS[method], *receivers.get(method, []))
        for parameter in inspect.signature(receiver).parameters.values()
        if parameter.kind is parameter.KEYWORD_ONLY
    ]
    for name in options.keys() - known:
        offered = f"its options are {', '.join(known)}" if known else "it has none"
        raise ValueError(f"{name} is not an option of method {method!r}; {offered}")


def attempt(
    system: LQOSystem, order: int, method: str, options: dict[str, Any], monitor: Monitor
) -> Reduction:
    """If the run is cut short, this gives the best model so far."""
    monitor.begin(f"{method}, order {order}")
    notes = []
    with system._threads():
        full = system._dense.normal_form
        if not full.squared_norm:
            raise zero_output_error()
        minimal = full.balancing.minimal_order
        if order > minimal:
            notes.append(
                f"order {order} is above the system's minimal order: "
                f"the model with {minimal} states is exact to working precision"
            )
        run = METHODS[method]
        if order >= minimal:
            order, run, options = minimal, balanced_truncation, {}
        try:
            outcome = run(system, order, monitor, **options)
        except (KeyboardInterrupt, OutOfTime):
            monitor.interrupt()
            outcome = (
                monitor.best() if monitor.best else balanced_truncation(system, order, monitor)
            )
            outcome = outcome._replace(failure=monitor.interruption)
        stable = outcome.system.is_stable()
        error = relative_error(system, outcome.system)
    if outcome.failure:
        notes.append(f"not converged: {outcome.failure}")
    if not stable:
        notes.append(f"the model is unstable: it has the pole {outcome.system.poles()[0]:.4g}")
    return Reduction(
        system=outcome.system,
        relative_error=error,
        converged=stable and not outcome.failure,
        stable=stable,
        method=method,
        basis=outcome.basis,
        history=tuple(monitor.history or [error]),
        gradient_norms=tuple(monitor.gradient_norms or [math.nan]),
        full_norm=math.sqrt(full.squared_norm),
        notes=tuple(notes),
        _is_lifted=outcome.is_lifted,
    )
