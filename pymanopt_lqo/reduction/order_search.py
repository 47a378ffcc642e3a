"""Running a method on one stand-in: at the order asked for, or at one that meets a tolerance."""

import bisect
from dataclasses import replace

from .._threads import threads_for
from ..projection.surrogates.builder import SHARE
from .attempt import Attempt, Topic, attempt
from .methods.catalogue import METHODS
from .methods.method import Target
from .monitor import Monitor
from .request import Request


def best_attempt(target: Target, request: Request, monitor: Monitor) -> Attempt:
    """The stand-in's own error takes a part of a tolerance."""
    if (tol := request.tol) is None:
        return attempt(target, request.order or 0, request, monitor)
    target = replace(target, tol=tol - min(target.small.error, SHARE * tol))
    return _smallest_order(target, request, monitor)


def _smallest_order(target: Target, request: Request, monitor: Monitor) -> Attempt:
    """An order that meets ``tol`` while the one below does not; failing that, the best model.

    The Hankel values give the first guess. Steps away from it double, then bisection ends it. All
    that goes without the search for better minima, which is kept for the order that falls short.
    If the model is stiff and that of the next order is not, the latter is returned: an explicit
    integrator runs it far faster.
    """
    tol = target.tol
    with threads_for(target.form.order):
        orders = METHODS[request.method].orders(target)
        guess = bisect.bisect_left(orders, target.form.balancing.order_for(tol))
    quick = (
        request._replace(options={**request.options, "search": 0}) if request.search else request
    )
    results: dict[int, Attempt] = {}  # by their places in ``orders``

    def meets(place: int, asked: Request) -> bool:
        found = attempt(target, orders[place], asked, monitor)
        results[place] = min(found, results.get(place, found), key=lambda x: x.relative_error)
        return results[place].relative_error <= tol

    passing = len(orders)
    try:
        place, failing, stride = min(guess, passing - 1), -1, 1
        while passing - failing > 1 and not (results and monitor.interruption):
            if meets(place, quick):
                passing, place = place, max(place - stride, (failing + place) // 2)
            else:
                failing, place = place, min(place + stride, (place + passing + 1) // 2)
            stride *= 2
        while request.search and passing and not monitor.interruption:
            below = passing - 1
            if below not in results:
                meets(below, quick)
            if results[below].relative_error > tol and not meets(below, request):
                break
            passing = below
        above = passing + 1
        is_stiff = above < len(orders) and results[passing].is_stiff and not monitor.interruption
        if is_stiff and meets(above, request) and not results[above].is_stiff:
            passing = above
    except KeyboardInterrupt:
        if not results:
            raise
        monitor.interrupt()
    best = results.get(passing) or min(results.values(), key=lambda r: r.relative_error)
    if monitor.interruption and best.converged:
        note = f"not converged: {monitor.interruption}, so a lower order may do"
        return best.noting(Topic.STOPPED, note)
    return best
