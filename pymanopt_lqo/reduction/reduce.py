"""The one call that most users need."""

import contextlib
from typing import Any

from numpy.typing import ArrayLike

from .._common import check_choice
from ..linalg.dense.schur import UnstableError
from ..problems.dissipative import check_no_transform, galerkin_analysis
from ..projection.focus.focus import Focus
from ..projection.local.choice import SolverChoice
from ..projection.model import Stability
from ..systems.families.family import Family, matrices_of
from ..systems.source import Source
from ..systems.surrogate import Surrogate, original_of, source_of
from ..systems.system import LQOSystem, check_reducible, system_of
from ..systems.transforms.refusal import explaining
from .families.run import family_request, reduce_family
from .methods.catalogue import METHODS
from .monitor import Monitor
from .request import Request
from .result import Reduction, Small
from .run import announced, run_reduction


def reduce(
    system: Small,
    order: int | None = None,
    *,
    tol: float | None = None,
    focus: Focus | None = None,
    match_steady_state: bool = False,
    output_weights: str | ArrayLike | None = None,
    unstable: str = "refuse",
    method: str | None = None,
    solver: SolverChoice = None,
    max_states: int | None = None,
    max_time: float | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Reduction[Small]:
    """Find a small model with nearly the same output.

    Above 1000 states, or if ``solver`` is given, the method runs on a ``Surrogate``. A result
    that has not converged says why in its notes and in a ``ConvergenceWarning``.

    Args:
        system: A system, or a ``Surrogate`` of one. Or a ``Family``, whose method is
            ``"galerkin"``, with one basis for all members, and whose error is the worst one's.
        order: The number of states to keep.
        tol: In place of ``order``, the relative H2 error to meet with few states.
        focus: A ``Band``, ``Spectrum`` or ``Horizon``: the error that counts, and is reported.
        match_steady_state: Whether the response to every constant input must be exact.
        output_weights: ``"equal"`` makes each output count alike, whatever its unit. Or one factor
            per output. The error refers to the weighted outputs, and the model has the user's.
        unstable: ``"keep"`` keeps the poles on and right of the axis exactly, and reduces the
            rest. They count towards ``order``.
        method: By default ``"input-normal"``, which is always stable and never worse than
            balanced truncation. The paper's are ``"gaai"`` and ``"srcg"``, and the baselines
            ``"bt"``, ``"krylov"`` and ``"tsia"``. ``"galerkin"`` keeps the form: a ``Structure``
            gives one with ``order / 2`` unknowns, and a passive system a passive one.
        solver: How to solve with the large model; see ``Surrogate``.
        max_states: The limit on the surrogate's size; see ``Surrogate``.
        max_time: Seconds after which, as on Ctrl-C, the best model so far is returned.
        progress: Whether a long run shows a bar. By default, on a terminal or in a notebook.
        options: The method's own. ``search`` is the effort spent on finding better minima: 0 for
            none, 1 by default, more for more. ``optimizer`` is any Pymanopt optimizer, to use in
            place of the method's own. ``start`` is a reduced model of this order to begin from.

    Returns:
        A ``Reduction``, with the model in ``system`` and its ``relative_error``.

    Raises:
        ValueError: If the system is unstable, or the arguments do not fit it or each other.

    Example:
        >>> result = lqo.reduce(lqo.examples.plate(10), tol=1e-2)
        >>> result.order, result.stable, bool(result.relative_error <= 1e-2)
        (6, True, True)
    """
    check_choice("unstable", unstable, ("refuse", "keep"))
    if isinstance(system, Family):
        goals = matrices_of(system).degree, order, tol, focus, match_steady_state, method
        request = family_request(*goals, output_weights=output_weights, **options)
        monitor = Monitor(max_time, progress)
        return announced(reduce_family(system, request, monitor, solver, max_states))
    # A surrogate grows with the order.
    check_reducible(system, 1 if order is None or isinstance(system, Surrogate) else order)
    request = Request.checked(
        order, tol, focus, match_steady_state, method, output_weights, **options
    )
    monitor = Monitor(max_time, progress)
    source = source_for(system, request, solver, max_states, unstable == "keep")
    return announced(reduce_source(source, request, monitor)[0])


def source_for(
    system: LQOSystem, request: Request, solver: SolverChoice, max_states: int | None, keeps: bool
) -> Source:
    """``keeps`` says whether unstable poles are kept."""
    if not METHODS[request.method].keeps_form:
        return source_of(system, request.focus, solver, max_states, () if keeps else None)
    if not isinstance(system, Surrogate):
        system = system_of(galerkin_analysis(system))
    check_no_transform(original_of(system), request.focus)
    return source_of(system, request.focus, solver, max_states, None)


def reduce_source(source: Source, request: Request, monitor: Monitor) -> tuple[Reduction, Source]:
    """``run_reduction``, begun again whenever it meets an unstable pole that is to be kept.

    Also gives the source at the end, which has those poles set aside.
    """
    with explaining(source.chain.outer), contextlib.closing(monitor):
        while True:
            try:
                with source.chain.inner.threads():
                    if not monitor.interruption:
                        source.seek_unstable_poles(monitor.should_stop)
                    result = run_reduction(
                        source.refiner, source.chain, request, monitor, source.solver
                    )
                return result, source
            except UnstableError as error:
                if monitor.interruption:
                    raise
                source = source.keeping(error)
                if monitor.should_stop(1):
                    source.refiner.model.stability = Stability.STABLE  # so as to search no further
                    monitor.interruption += " while unstable poles were sought, so more may be left"
