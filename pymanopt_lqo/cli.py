"""The command: arguments in, a summary out."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from . import __version__, plotting
from ._common import ConvergenceWarning, import_extra
from .focus.focus import Focus
from .focus.frequency import UNITS, Band, FrequencyFocus
from .focus.horizon import Horizon
from .io.load import QUADRATIC_OUTPUTS, load_with_sources
from .io.save import checked_target, save
from .io.spectrum import read_spectrum
from .methods.catalogue import METHODS
from .reduction.monitor import Monitor
from .reduction.reduce import reduce, reduce_source
from .reduction.request import Request
from .reduction.result import Reduction
from .systems import examples
from .systems.surrogate import source_of, surrogate_from
from .systems.system import LQOSystem, check_reducible

_REFUSED, _UNUSABLE, _INTERRUPTED = 1, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0, 1 for a refusal, or 3 for a model that is unstable or misses ``--tol``."""
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the summary has the same notes
            if options.plot:
                checked_target(options.plot, (".png", ".pdf", ".svg"))
                import_extra("matplotlib", "plot").use("Agg")
            return options.run(options)
    except (ValueError, OSError, ImportError, MemoryError, RuntimeError) as error:
        print(f"error: {' '.join(str(error).split()) or 'out of memory'}", file=sys.stderr)
        return _REFUSED
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr)
        return _INTERRUPTED


def _reduce(options: argparse.Namespace) -> int:
    if options.output and checked_target(options.output) == Path(options.model).resolve():
        raise ValueError(
            f"the output {options.output} would replace the model; choose another name"
        )
    system, sources, doubts = load_with_sources(
        options.model, dict(options.name), options.quadratic, options.memory_limit, options.dt
    )
    print(f"{'model':<19}{str(system).strip('<>').partition(': ')[2]}")
    for role, origin in sources.items():
        print(f"  {role:<17}from {origin}")
    if options.quadratic:
        print(f"  {'output':<17}{QUADRATIC_OUTPUTS[options.quadratic]}")
    for doubt in doubts:
        print(f"warning: {doubt}", file=sys.stderr)
    sys.stdout.flush()
    extra = {} if options.search is None else {"search": options.search}
    focus, monitor = _focus(options), Monitor(options.max_time, None)
    request = Request.checked(
        options.order, options.tol, focus, options.match_steady_state, options.method, extra
    )
    check_reducible(system, 1)
    source = source_of(
        system,
        focus,
        options.solver,
        options.max_states,
        () if options.unstable == "keep" else None,
    )
    result, source = reduce_source(source, request, monitor)
    print(result)
    if options.output:
        save(result.system, options.output)
        print(f"{'saved':<19}{options.output}")
    if options.plot:
        orders = range(result.order, result.kept_poles, -max(1, result.order // 8))
        asked = (
            request._replace(order=r, tol=None, method="bt", match_steady_state=False, options={})
            for r in orders
        )
        sweep = [reduce_source(source, x, Monitor(None, False))[0] for x in asked]
        # Outside a band, its surrogate says nothing.
        if source.refiner and not isinstance(focus, FrequencyFocus):
            system = surrogate_from(source, max(result.surrogate_error, 1e-12))
        _plot(system, [result], sweep, options.plot)
    meets_tol = options.tol is None or result.relative_error <= options.tol
    return (
        0
        if (result.stable or (result.kept_poles and result.converged)) and meets_tol
        else _UNUSABLE
    )


def _focus(options: argparse.Namespace) -> Focus | None:
    if options.band:
        return Band(options.band[0], options.band[1], options.unit)
    if options.spectrum:
        return read_spectrum(options.spectrum, options.unit)
    return None if options.horizon is None else Horizon(options.horizon)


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


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see {self.prog} --help\n")


def _role_and_name(text: str) -> tuple[str, str | None]:
    role, equals, name = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected ROLE=VARIABLE, not {text!r}")
    return role, name or None


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pymanopt-lqo", description="Reduce linear systems with quadratic outputs."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    reducing = commands.add_parser("reduce", help="reduce the model in a file")
    demo = commands.add_parser("demo", help="run every method on the paper's example")
    add = reducing.add_argument
    add("model", metavar="MODEL", help="a .mat or .npz file, or a set of matrix files")
    size = reducing.add_mutually_exclusive_group(required=True)
    size.add_argument("--order", type=int, metavar="R", help="the number of states to keep")
    size.add_argument("--tol", type=float, help="or the relative H2 error to meet")
    add("--output", metavar="FILE", help="write the reduced model to this .mat or .npz file")
    focus = reducing.add_mutually_exclusive_group()
    focus.add_argument(
        "--band", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the frequencies that matter"
    )
    focus.add_argument(
        "--spectrum", metavar="FILE", help="or a load's: two columns, frequency and density"
    )
    focus.add_argument("--horizon", type=float, metavar="TIME", help="or the time that matters")
    add("--unit", choices=UNITS, default="rad/s", help="of all frequencies; default: rad/s")
    add("--match-steady-state", action="store_true", help="make constant inputs exact")
    add(
        "--unstable",
        choices=("refuse", "keep"),
        default="refuse",
        help="what to do with such poles",
    )
    add("--dt", type=float, metavar="STEP", help="say that the model is discrete-time")
    add("--method", choices=METHODS, help="default: input-normal")
    add("--search", type=float, metavar="EFFORT", help="for better minima: 0 for none, default 1")
    add("--solver", choices=("direct", "amg"), help="for large models; amg suits 3-D meshes")
    add("--max-states", type=int, metavar="K", help="the most columns of a large model's surrogate")
    add("--max-time", type=float, metavar="SECONDS", help="then keep the best model so far")
    add(
        "--name",
        type=_role_and_name,
        action="append",
        default=[],
        metavar="ROLE=VARIABLE",
        help="say which variable is which matrix, as in M=Q; M= says there is none",
    )
    add("--quadratic", choices=QUADRATIC_OUTPUTS, help="give a linear model this output")
    add("--memory-limit", type=float, metavar="GB", help="for loading; default: half the memory")
    for command, run in ((reducing, _reduce), (demo, _demo)):
        command.add_argument("--plot", metavar="FILE", help="write a picture (.png, .pdf or .svg)")
        command.set_defaults(run=run)
    return parser
