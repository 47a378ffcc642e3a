"""Running it."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace

from .. import plotting
from .._common import ConvergenceWarning, import_extra
from ..io.writers.save import MODEL_ENDINGS, checked_target
from ..projection.focus.focus import is_band
from ..projection.focus.frequency import FrequencyFocus
from ..reduction.bounds.error_bounds import error_bounds
from ..reduction.methods.catalogue import METHODS
from ..reduction.monitor import Monitor
from ..reduction.reduce import reduce, reduce_source, source_for
from ..reduction.request import Request
from ..reduction.result import Reduction
from ..reduction.run import uneven_note
from ..systems import examples
from ..systems.surrogate import surrogate_from
from ..systems.system import LQOSystem, Structure, check_reducible
from ..systems.weights import scaled
from .arguments import make_parser
from .excitation import excitation_from
from .inputs import (
    focus_from,
    input_names,
    setup_from,
    show_excitation,
    system_from,
    telling,
    weights_from,
)
from .output import check_output, write_output
from .picture import PICTURE_ENDINGS, save_picture
from .response import respond
from .table import rms_table

_REFUSED, _UNUSABLE, _INTERRUPTED = 1, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0, 1 for a refusal, or 3 for a result that is unstable or not accurate enough."""
    options = make_parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the summary has the same notes
            if options.plot:
                checked_target(options.plot, PICTURE_ENDINGS)
                import_extra("matplotlib", "plot").use("Agg")
            commands = {"reduce": _reduce, "response": respond, "demo": _demo}
            return 0 if commands[options.command](options) else _UNUSABLE
    except (ValueError, OSError, ImportError, MemoryError, RuntimeError) as error:
        print(f"error: {' '.join(str(error).split()) or 'out of memory'}", file=sys.stderr)
        return _REFUSED
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr)
        return _INTERRUPTED


def _reduce(options: argparse.Namespace) -> bool:
    """Whether the model is usable."""
    system = system_from(options, setup_from(options), MODEL_ENDINGS)[0]
    extra = {} if options.search is None else {"search": options.search}
    excitation = excitation_from(options, system.n_inputs, system.output_names)
    weights = weights_from(options)
    focus, monitor = focus_from(options, excitation), Monitor(options.max_time, None)
    goals = options.order, options.tol, focus, options.match_steady_state, options.method
    request = Request.checked(*goals, weights, **extra)
    check_reducible(system, 1)
    check_output(options, system)
    if weights == "equal":
        print(f"  {'outputs':<17}weighted to count alike in the error")
    if excitation:
        show_excitation(excitation)
    keeps = options.unstable == "keep"
    source = source_for(system, request, options.solver, options.max_states, keeps)
    result, source = reduce_source(source, request, monitor)
    note = uneven_note(result)
    print(replace(result, notes=(*result.notes, note)) if note else result)
    if options.output:
        write_output(options, result)
    if options.certify:
        _certify(system, result)
    if isinstance(system, Structure) and is_band(focus) and not monitor.interruption:
        with telling():
            inputs = input_names(options, system.n_inputs)
            print(rms_table(system, result, excitation, inputs, options.solver))
    if options.plot:
        orders = range(result.order, result.kept_poles, -max(1, result.order // 8))
        plain = request._replace(tol=None, method="bt", match_steady_state=False, options={})
        plain = plain._replace(output_weights=result.output_weights if weights else None)
        sweep = [
            reduce_source(source, plain._replace(order=r), Monitor(None, False))[0] for r in orders
        ]
        # Outside a band, its surrogate says nothing.
        if not source.refiner.is_exact and not isinstance(focus, FrequencyFocus):
            # Each output must show, so the weak ones cannot be compressed away.
            error = (
                result.surrogate_error * result.output_weights.min() / result.output_weights.max()
            )
            system = surrogate_from(source, max(error, 1e-9 if weights else 1e-12))
        _plot(system, [result], sweep, options.plot, options.unit)
    meets_tol = options.tol is None or result.relative_error <= options.tol
    return meets_tol and (result.stable or bool(result.kept_poles and result.converged))


def _certify(system: LQOSystem, result: Reduction) -> None:
    if result.kept_poles:
        return print(f"{'proved error':<19}none: with poles that are kept, there is no H2 norm")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        system, model = (scaled(x, result.output_weights) for x in (system, result.system))
        lower, upper = error_bounds(system, model, result.focus)
    print(f"{'proved error':<19}from {lower:.4e} to {upper:.4e}")
    for warning in caught:
        print(f"{'note':<19}{warning.message}")


def _demo(options: argparse.Namespace) -> bool:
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
    return True


def _plot(
    system: LQOSystem,
    results: list[Reduction],
    sweep: list[Reduction],
    path: str,
    unit: str = "rad/s",
) -> None:
    save_picture(plotting.overview(system, results, results + sweep, unit=unit)[2].figure, path)
