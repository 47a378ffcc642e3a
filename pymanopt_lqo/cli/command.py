"""Running it."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace

from .. import plotting
from .._common import ConvergenceWarning, import_extra
from ..bounds.error_bounds import error_bounds
from ..focus.frequency import FrequencyFocus
from ..io.save import checked_target, save
from ..methods.catalogue import METHODS
from ..reduction.monitor import Monitor
from ..reduction.reduce import reduce, reduce_source
from ..reduction.request import Request
from ..reduction.result import Reduction
from ..systems import examples
from ..systems.surrogate import source_of, surrogate_from
from ..systems.system import LQOSystem, check_reducible
from .arguments import make_parser
from .inputs import focus_from, sensor_weight, system_from, weighted

_REFUSED, _UNUSABLE, _INTERRUPTED = 1, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0, 1 for a refusal, or 3 for a model that is unstable or misses ``--tol``."""
    options = make_parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the summary has the same notes
            if options.plot:
                checked_target(options.plot, (".png", ".pdf", ".svg"))
                import_extra("matplotlib", "plot").use("Agg")
            return {"reduce": _reduce, "demo": _demo}[options.command](options)
    except (ValueError, OSError, ImportError, MemoryError, RuntimeError) as error:
        print(f"error: {' '.join(str(error).split()) or 'out of memory'}", file=sys.stderr)
        return _REFUSED
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr)
        return _INTERRUPTED


def _reduce(options: argparse.Namespace) -> int:
    system = system_from(options)
    sys.stdout.flush()
    extra = {} if options.search is None else {"search": options.search}
    focus, monitor = focus_from(options), Monitor(options.max_time, None)
    request = Request.checked(
        options.order, options.tol, focus, options.match_steady_state, options.method, **extra
    )
    check_reducible(system, 1)
    if (weight := sensor_weight(system, focus, options)) != 1:
        print(f"  {'sensors':<17}weighted by {weight:.3g} in the error, to count as much as that")
    source = source_of(
        weighted(system, weight),
        focus,
        options.solver,
        options.max_states,
        () if options.unstable == "keep" else None,
    )
    result, source = reduce_source(source, request, monitor)
    model, result = result.system, replace(result, system=weighted(result.system, 1 / weight))
    print(result)
    if options.output:
        save(result.system, options.output)
        print(f"{'saved':<19}{options.output}")
    if options.certify:
        _certify(weighted(system, weight), model, result)
    if options.plot:
        orders = range(result.order, result.kept_poles, -max(1, result.order // 8))
        asked = (
            request._replace(order=r, tol=None, method="bt", match_steady_state=False, options={})
            for r in orders
        )
        sweep = [reduce_source(source, x, Monitor(None, False))[0] for x in asked]
        # Outside a band, its surrogate says nothing.
        if source.refiner and not isinstance(focus, FrequencyFocus):
            system = weighted(
                surrogate_from(source, max(result.surrogate_error, 1e-12)), 1 / weight
            )
        _plot(system, [result], sweep, options.plot)
    meets_tol = options.tol is None or result.relative_error <= options.tol
    return (
        0
        if (result.stable or (result.kept_poles and result.converged)) and meets_tol
        else _UNUSABLE
    )


def _certify(system: LQOSystem, model: LQOSystem, result: Reduction) -> None:
    if result.kept_poles:
        return print(f"{'proved error':<19}none: with poles that are kept, there is no H2 norm")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lower, upper = error_bounds(system, model, result.focus)
    print(f"{'proved error':<19}from {lower:.4e} to {upper:.4e}")
    for warning in caught:
        print(f"{'note':<19}{warning.message}")


def _demo(options: argparse.Namespace) -> int:
    print("The example of Wang, Liu and Tian: 300 states, reduced to 10.\n")
    print(f"{'method':<14}{'order':<7}{'relative H2 error':<19}{'stable':<8}{'converged':<11}time")
    results = []
    for method in METHODS:
        # A new system each time, so that no method inherits another's Gramians.
        results.append(result := reduce(examples.paper(), 10, method=method))
        stable, converged = ("yes" if x else "NO" for x in (result.stable, result.converged))
        print(
            f"{method:<14}{result.order:<7}{result.relative_error:<19.4e}{stable:<8}"
            f"{converged:<11}{result.time:.2f} s"
        )
    if options.plot:
        sweep = [reduce(examples.paper(), order, method="bt") for order in range(1, 11)]
        _plot(examples.paper(), results, sweep, options.plot)
    return 0


def _plot(system: LQOSystem, results: list[Reduction], sweep: list[Reduction], path: str) -> None:
    plotting.overview(system, results, results + sweep)[2].figure.savefig(path, dpi=120)
    print(f"{'plotted':<19}{path}")
