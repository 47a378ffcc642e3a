"""Finding a small order that meets a tolerance."""

import dataclasses
from collections.abc import Callable

from ..problems.problem import zero_output_error
from ..systems.system import LQOSystem
from .monitor import Monitor
from .result import Reduction


def smallest_order(
    system: LQOSystem, tol: float, run: Callable[[int], Reduction], monitor: Monitor
) -> Reduction:
    """An order that meets ``tol`` while the one below does not; failing that, the best model.

    The Hankel values give the first guess. Steps away from it double, then bisection ends it.
    """
    with system._threads():
        full = system._dense.normal_form
        if not full.squared_norm:
            raise zero_output_error()
        order, highest = full.balancing.order_for(tol), full.balancing.minimal_order
    failing, passing, stride = 0, highest + 1, 1
    results: dict[int, Reduction] = {}
    while passing - failing > 1 and not (results and monitor.interruption):
        try:
            results[order] = run(order)
        except KeyboardInterrupt:
            if not results:
                raise
            monitor.interrupt()
            break
        if results[order].relative_error <= tol:
            passing, order = order, max(order - stride, (failing + order) // 2)
        else:
            failing, order = order, min(order + stride, (order + passing + 1) // 2)
        stride *= 2
    best = results.get(passing) or min(results.values(), key=lambda r: r.relative_error)
    if monitor.interruption and best.converged:
        note = f"not converged: {monitor.interruption}, so a lower order may do"
        return dataclasses.replace(best, converged=False, notes=(*best.notes, note))
    return best
