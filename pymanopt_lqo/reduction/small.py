"""Reducing a small system: to the order asked for, or to a small one that meets a tolerance."""

import bisect

from ..methods.catalogue import METHODS
from ..methods.method import Target
from ..surrogates.builder import SHARE
from ..systems.system import analysis_of, zero_output_error
from .attempt import Attempt, Topic, attempt
from .monitor import Monitor
from .request import Request


def reduce_small(
    target: Target, request: Request, monitor: Monitor, surrogate_error: float = 0
) -> Attempt:
    """If the target is a surrogate, its own error takes a part of the tolerance."""
    if (tol := request.tol) is None:
        return attempt(target, request.order or 0, request, monitor)
    return _smallest_order(target, tol - min(surrogate_error, SHARE * tol), request, monitor)


def _smallest_order(target: Target, tol: float, request: Request, monitor: Monitor) -> Attempt:
    """An order that meets ``tol`` while the one below does not; failing that, the best model.

    The Hankel values give the first guess. Steps away from it double, then bisection ends it.
    """
    with analysis_of(target.system).threads():
        full = target.form
        if not full.squared_norm:
            raise zero_output_error(target.focus)
        orders = METHODS[request.method].orders(target)
        guess = bisect.bisect_left(orders, full.balancing.order_for(tol))
    # These count places in ``orders``.
    order, failing, passing, stride = min(guess, len(orders) - 1), -1, len(orders), 1
    results: dict[int, Attempt] = {}
    while passing - failing > 1 and not (results and monitor.interruption):
        try:
            results[order] = attempt(target, orders[order], request, monitor)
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
        return best.noting(Topic.STOPPED, note)
    return best
