"""The steps of a reduction in their order: transform, project, optimize, check, transform back."""

import functools
import math
import warnings
from dataclasses import replace

import numpy as np

from .._common import ConvergenceWarning
from ..projection.focus.focus import is_band
from ..projection.local.choice import SolverChoice
from ..projection.surrogates.builder import HARMLESS_ROUNDING, SHARE, SmallModel
from ..projection.surrogates.refiner import Refiner
from ..systems.surrogate import not_converged_note, rounding_note
from ..systems.system import LQOSystem, analysis_of, system_of, users_system, with_fields
from ..systems.transforms.chain import Chain
from ..systems.weights import scaled, with_weights
from .attempt import Attempt, Topic
from .methods.catalogue import METHODS
from .methods.method import Known, Target
from .monitor import Monitor
from .order_search import best_attempt
from .output_errors import output_errors
from .projector import StateProjector
from .refinement import Refinement, is_trusted
from .request import Request
from .result import Reduction
from .steady_state import steady_state
from .verification import verified

# An output is far worse than the whole beyond this factor, unless it is below the second number.
_FAR_WORSE, _SMALL_ERROR = 10, 1e-2


def run_reduction(
    refiner: Refiner,
    chain: Chain | None,
    request: Request,
    monitor: Monitor,
    solver: SolverChoice = None,
) -> Reduction:
    """Reduce the ODE at the end of the chain, whose surrogates the refiner makes.

    A model on PETSc has no chain. ``solver`` serves the check by direct solves.
    """
    # Transform: bring the request to that ODE, and weigh the outputs.
    inner = request.behind(chain) if chain else request
    owners = chain.owners if chain else np.arange(len(refiner.model.outputs.D))
    constant_rows = chain.constant_rows if chain else len(owners) * is_band(inner.focus)
    METHODS[inner.method].check(refiner.model, inner.order, inner.focus)
    refiner, weights = with_weights(refiner, owners, inner.output_weights, monitor.should_stop)
    start = inner.start and inner.start._replace(system=scaled(inner.start.system, weights[owners]))
    steady = steady_state(refiner.model, inner.order) if inner.match_steady_state else None
    own = scaled(system_of(chain.inner), weights[owners]) if chain and refiner.is_exact else None

    # Project, and optimize on the projection. Do both again if it was too coarse for the result.
    refinement, earlier = Refinement(refiner, monitor, inner.order, inner.tol), dict[int, Known]()
    while True:
        target = Target(refinement.surrogate(), refiner, own, steady, start, constant_rows, earlier)
        found = _agreed(best_attempt(target, inner, monitor), target, monitor)
        is_final = is_trusted(found.surrogate_error, found.relative_error) or monitor.interruption
        if is_final or not refinement.improves(found.relative_error):
            break
    refiner.release()

    # Check: add the surrogate's error and the rounding, and take the error of each output.
    found = _with_all_errors(found, target.small, inner.tol, monitor.interruption)
    errors = output_errors(refinement.found, refiner.model.outputs, owners, found)
    solver_name = "" if refiner.is_exact else refiner.model.solver.name
    result = _as_result(found, request, scaled(found.system, 1 / weights[owners]))
    result = replace(
        result,
        output_errors=errors,
        output_weights=weights,
        solver=solver_name,
        time=monitor.elapsed,
    )

    # Transform back, and compare with direct solves on the user's own matrices.
    return (
        verified(_transformed_back(result, chain), chain, found.system, solver) if chain else result
    )


def _agreed(own: Attempt, target: Target, monitor: Monitor) -> Attempt:
    """The first process's attempt. Each process keeps the way to its own rows of the basis."""
    agree, small = target.original.processes.agree, target.small
    rounding = math.hypot(own.rounding, small.rounding)
    shared = replace(
        own, basis=functools.partial(np.empty, 0), surrogate_error=small.error, rounding=rounding
    )
    monitor.interruption = agree(monitor.interruption)
    return replace(agree(shared), basis=own.basis)


def _with_all_errors(
    found: Attempt, small: SmallModel, tol: float | None, interruption: str
) -> Attempt:
    """With the surrogate's error and the rounding in its own, and a note on each doubt."""
    if not is_trusted(found.surrogate_error, found.relative_error):
        topic = (
            Topic.ROUNDING if small.is_limited_by_rounding and not interruption else Topic.SURROGATE
        )
        note = f"the error is only an estimate: {interruption or not_converged_note(small)}"
        # A surrogate that is too small would otherwise pass for the whole system.
        found = found.without_note(Topic.MINIMAL_ORDER).noting(topic, note)
    known = math.hypot(found.relative_error, found.surrogate_error)
    error = math.hypot(known, found.rounding)
    # Rounding that changes the error by over 2 % makes it doubtful, unless tol is met anyway.
    is_harmless = found.rounding <= max(4 * SHARE * known, HARMLESS_ROUNDING)
    if not (is_harmless or (tol is not None and error + found.rounding <= tol)):
        found = found.noting(Topic.ROUNDING, rounding_note(found.rounding))
    if tol is not None and not error <= tol:
        found = found.noting(Topic.TOL, missed_tol_note(tol, error))
    return replace(found, relative_error=error)


def _as_result(found: Attempt, request: Request, system: LQOSystem) -> Reduction:
    return Reduction(
        system=with_fields(system, focus=request.focus),
        relative_error=found.relative_error,
        converged=found.converged,
        stable=Topic.UNSTABLE not in found.notes and not found.rigid_poles,
        kept_poles=found.rigid_poles,
        method=request.method,
        basis=found.basis(),
        history=found.history,
        gradient_norms=found.gradient_norms,
        full_norm=found.full_norm,
        surrogate_error=found.surrogate_error,
        notes=(*found.notes.values(), *rigid_notes(found.rigid_poles)),
        focus=request.focus,
    )


def _transformed_back(result: Reduction, chain: Chain) -> Reduction:
    notes = result.notes
    if chain.kept:
        counted = "1 pole is" if chain.kept == 1 else f"{chain.kept} poles are"
        notes += (f"{counted} kept exactly; the error is that of the stable rest, relative to it",)
    model, basis = chain.back(analysis_of(result.system).matrices), chain.lift(result.basis)
    kept = chain.kept + result.kept_poles
    return replace(
        result,
        system=users_system(model),
        basis=basis,
        stable=result.stable and not chain.kept,
        kept_poles=kept,
        projector=StateProjector(chain.outer.matrices, model, basis, result.output_weights, kept),
        notes=notes,
    )


def missed_tol_note(tol: float, error: float) -> str:
    return f"tol = {tol:g} was not reached: the lowest error is {error:.2e}"


def rigid_notes(poles: int) -> list[str]:
    note = f"{poles} poles are those of rigid-body modes, which count in the error"
    return [note] if poles else []


def uneven_note(result: Reduction) -> str:
    """Empty, unless one output is far worse than the whole."""
    worst = int(result.output_errors.argmax())
    if not result.output_errors[worst] > max(_FAR_WORSE * result.relative_error, _SMALL_ERROR):
        return ""
    return (
        f"the output {result.system.output_names[worst]} has an error of "
        f"{result.output_errors[worst]:.2g}, far above the whole's; if the outputs differ in size "
        'or unit, give output_weights="equal" (--output-weights equal)'
    )


def announced(result: Reduction) -> Reduction:
    """For the function that the user called, to pass its result through."""
    if not result.converged:
        warnings.warn(
            f"{result.method}: {'; '.join(result.notes)}", ConvergenceWarning, stacklevel=3
        )
    if note := uneven_note(result):
        warnings.warn(note, stacklevel=3)
        return replace(result, notes=(*result.notes, note))
    return result
