"""The steps of a family's reduction in their order: project, optimize, check."""

from __future__ import annotations

import contextlib
import copy
import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from ..._common import check_count
from ..._threads import one_thread
from ...linalg.sparse.solver import Solver
from ...problems.family_source import family_focus, local_parts, on_modes, users_family
from ...projection.families.model_family import ModelFamily
from ...projection.families.surrogate import FamilySurrogate
from ...projection.focus.focus import Focus
from ...projection.focus.sampled import NODES
from ...projection.local.choice import SolverChoice
from ...projection.surrogates.builder import HARMLESS_ROUNDING, SHARE, StopTest
from ...systems.families.family import Family, matrices_of
from ...systems.system import given_analysis
from ...systems.weights import weigh_family
from ..methods.galerkin import check_order
from ..monitor import Monitor
from ..projector import StateProjector
from ..refinement import is_trusted
from ..request import Request
from ..result import Reduction
from ..run import missed_tol_note, rigid_notes
from .basis import GAIN, BasisSearch, Found
from .worst import Members, far_apart

# For a given order, the surrogate's first goal, and the most that one refinement lowers it by.
_FIRST_GOAL, _LONGEST_STEP = 1e-2, 1e-3
# How many of the worst members the full model checks, and how many give each output's error.
_CHECKED, _BY_OUTPUT = 4, 16
# The most new searches for a basis, after that check has shown the surrogate to be wrong.
_MOST_RESTARTS = 2


def reduce_family(
    family: Family, request: Request, monitor: Monitor, solver: SolverChoice, max_states: int | None
) -> Reduction[Family]:
    check_count("order", request.order or 1, most=family.order)
    limit = None if max_states is None else check_count("max_states", max_states)
    with one_thread(), contextlib.closing(monitor):
        model, chosen, centre = local_parts(family, request.focus, solver)
        result = run_family(model, family.output_names, request, monitor, chosen, limit)
    small = given_analysis(matrices_of(result.system).member(model.centre)).matrices
    projector = StateProjector(
        centre, small, result.basis, result.output_weights, result.kept_poles
    )
    return replace(result, projector=projector)


def family_request(
    degree: int,
    order: int | None = None,
    tol: float | None = None,
    focus: Focus | None = None,
    match_steady_state: bool = False,
    method: str | None = None,
    **options: Any,
) -> Request:
    request = Request.checked(
        order, tol, focus, match_steady_state, method or "galerkin", **options
    )
    if request.method != "galerkin":
        raise ValueError(
            f"a family needs one basis for all members, so its method is 'galerkin', not "
            f"{request.method!r}"
        )
    if request.match_steady_state or request.start:
        raise ValueError("a family takes neither match_steady_state nor a start")
    check_order(degree, request.order)
    return request


def run_family(
    family: ModelFamily,
    names: tuple[str, ...],
    request: Request,
    monitor: Monitor,
    solver: Solver,
    max_states: int | None,
) -> Reduction[Family]:
    """Every process must call it."""
    surrogate = FamilySurrogate(family, family_focus(family, request.focus), solver, max_states)
    run = _Run(surrogate, names, request, monitor)
    try:
        result = run.whole()
    except KeyboardInterrupt:
        monitor.interrupt()
        result = run.in_haste()
    surrogate.release()
    return replace(result, solver=solver.name, time=monitor.elapsed)


class _Run:
    """Each decision is the first process's, so that all make the same calls."""

    def __init__(
        self, surrogate: FamilySurrogate, names: tuple[str, ...], request: Request, monitor: Monitor
    ) -> None:
        self._surrogate, self._names = surrogate, names
        self._request, self._monitor = request, monitor
        self._agree = surrogate.subspace.model.processes.agree
        self._goal = max(SHARE * request.tol, HARMLESS_ROUNDING) if request.tol else _FIRST_GOAL
        self._search: BasisSearch | None = None

    def whole(self) -> Reduction[Family]:
        monitor, tol = self._monitor, self._request.tol or 0
        monitor.begin("surrogate")
        weigh_family(self._surrogate, self._request.output_weights, monitor.should_stop)
        for _ in range(_MOST_RESTARTS + 1):
            found = self._optimized()
            result = self._checked(found)
            was_misled = found.error <= tol < result.relative_error
            if not was_misled or monitor.interruption or not self._has_met_goal:
                break
        return result

    def in_haste(self) -> Reduction[Family]:
        """With the best basis so far, if there is any."""
        return self._checked((self._search and self._search.best) or self._optimized())

    @property
    def _has_met_goal(self) -> bool:
        return self._surrogate.error <= self._goal

    def _refine(self, refine: Callable[[float, StopTest], None]) -> None:
        monitor = self._monitor
        monitor.begin("surrogate")
        if not self._agree(monitor.interruption):
            refine(self._goal, monitor.should_stop)
        monitor.interruption = self._agree(monitor.interruption)

    def _optimized(self) -> Found:
        """On a surrogate that is good enough to tell the error, if that can be had."""
        surrogate, (order, tol, *_) = self._surrogate, self._request
        while True:
            self._refine(surrogate.refine)
            # The copy stays as it is when the surrogate grows.
            search = BasisSearch(copy.copy(surrogate), self._monitor, **self._request.options)
            self._search = search
            if tol is not None:
                return self._agreed(search.within((1 - SHARE) * tol))
            count = min((order or 0) // surrogate.family.degree, search.size)
            if not self._lowers_goal(self._agree(search.snapshot_error(count)) / GAIN):
                found = self._agreed(search.of_order(count))
                if not self._lowers_goal(found.error):
                    return found

    def _agreed(self, found: Found) -> Found:
        found, self._monitor.interruption = self._agree((found, self._monitor.interruption))
        return found

    def _lowers_goal(self, error: float) -> bool:
        """Lowers the surrogate's goal if it cannot tell so small an error. Says whether it did."""
        if (
            is_trusted(self._surrogate.error, error)
            or not self._has_met_goal
            or self._monitor.interruption
        ):
            return False
        self._goal = max(SHARE * error / 2, _LONGEST_STEP * self._goal, HARMLESS_ROUNDING)
        return True

    def _checked(self, found: Found) -> Reduction[Family]:
        """The errors of its worst members are taken again, once the full model has checked them."""
        assert self._search
        surrogate, own, names = self._surrogate, self._search.members.surrogate, self._names
        small, V, rigid = self._agree(on_modes(own.small, own.focus, found.V, own.stiffness_terms))
        long, monitor = own.subspace.V.combine(own.on_subspace(V)), self._monitor
        places = far_apart(found.errors, _CHECKED)
        self._refine(functools.partial(surrogate.refine_at, places))
        members = Members(surrogate, {})
        errors = {x: members.error(small, x, NODES) for x in places}
        worst = max(errors, key=errors.__getitem__)
        error = math.hypot(errors[worst], surrogate.error)
        by_output = [np.array([error])]
        if len(names) > 1:
            others = far_apart(found.errors, _CHECKED if monitor.interruption else _BY_OUTPUT)
            by_output = [members.output_errors(small, x) for x in others]
        doubts = self._doubts(found, error)
        is_damped = members.is_damped(small, worst)
        if not is_damped:
            doubts.append("the members have modes without damping")
        notes = rigid_notes(2 * rigid)
        if small.degree * small.unknowns < (self._request.order or 0) and not doubts:
            notes.append("a lower order than was asked for holds the whole response")
        result = Reduction(
            system=users_family(small, names, surrogate.weights, self._request.focus),
            relative_error=error,
            converged=not doubts,
            stable=is_damped and not rigid,
            method="galerkin",
            basis=long[:0],
            history=found.history,
            gradient_norms=found.gradient_norms,
            full_norm=math.sqrt(members.response(worst).squared_norm),
            surrogate_error=surrogate.error,
            notes=(*doubts, *notes),
            focus=self._request.focus,
            kept_poles=2 * rigid,
            output_errors=np.max(by_output, axis=0),
            output_weights=surrogate.weights,
            worst_at=members.box.values(worst),
        )
        return replace(self._agree(result), basis=scipy.linalg.block_diag(*[long] * small.degree))

    def _doubts(self, found: Found, error: float) -> list[str]:
        """Why the result has not converged."""
        tol, own, doubts = self._request.tol, self._surrogate.error, []
        if interruption := self._monitor.interruption:
            doubts.append(f"not converged: {interruption}, so some members may be far worse")
        elif not (is_trusted(own, error) or (tol and self._has_met_goal)):
            doubts.append(
                f"the error is only an estimate: the surrogate stopped at an error of {own:.2e}; "
                "raise max_states, or narrow the ranges"
            )
        if tol is None and found.failure:
            doubts.append(f"not converged: {found.failure}")
        if tol is not None and not error <= tol:
            doubts.append(missed_tol_note(tol, error))
        return doubts
