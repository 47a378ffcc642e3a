"""One method at one order on a small system, with an error that can be trusted."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._common import Array
from .._threads import threads_for
from ..problems.dissipative import first_order_fault
from ..problems.fitted_states import fitted_states
from ..problems.outputs import semidefinite
from ..systems.system import LQOSystem, analysis_of, users_system
from .methods.balanced_truncation import balanced_truncation
from .methods.catalogue import METHODS
from .methods.method import Known, Outcome, Target
from .monitor import Monitor, OutOfTime
from .request import Request


class Topic(enum.Enum):
    """What a note is about. Code asks for the topic, and never reads the words."""

    MINIMAL_ORDER = enum.auto()
    STOPPED = enum.auto()
    UNSTABLE = enum.auto()
    ROUNDING = enum.auto()
    SURROGATE = enum.auto()
    TOL = enum.auto()


_HARMLESS = {Topic.MINIMAL_ORDER}


@dataclass(frozen=True)
class Attempt:
    """A ``Reduction`` in the making, with the same fields. The errors are not yet added up."""

    system: LQOSystem
    basis: Callable[[], Array]
    relative_error: float
    full_norm: float
    history: tuple[float, ...]
    gradient_norms: tuple[float, ...]
    notes: Mapping[Topic, str]
    rounding: float
    surrogate_error: float = 0.0
    rigid_poles: int = 0
    is_stiff: bool = False

    @property
    def converged(self) -> bool:
        return self.notes.keys() <= _HARMLESS

    def noting(self, topic: Topic, text: str) -> Attempt:
        return replace(self, notes={**self.notes, topic: text})

    def without_note(self, topic: Topic) -> Attempt:
        return replace(self, notes={key: text for key, text in self.notes.items() if key != topic})


def attempt(target: Target, order: int, request: Request, monitor: Monitor) -> Attempt:
    """Run the method once. If it is cut short, this gives the best model so far."""
    monitor.begin(f"{request.method}, order {order}")
    full, notes = target.form, {}
    with threads_for(full.order):
        orders = METHODS[request.method].orders(target)
        asked, order, minimal = order, min(order, orders[-1]), orders[-1]
        if order not in orders:
            raise ValueError(
                f"order {order} is too low for method {request.method!r}: the rigid-body modes and "
                f"the steady state that it keeps need {orders[0]} states"
            )
        is_plain = not (target.focus or target.steady or METHODS[request.method].keeps_form)
        if order == minimal and is_plain:
            request = request._replace(method="bt", options={})
        try:
            outcome = METHODS[request.method].run(target, order, monitor.record, **request.options)
        except (KeyboardInterrupt, OutOfTime):
            monitor.interrupt()
            if monitor.best is None and not is_plain:
                raise  # truncation would not keep the promises
            best = monitor.best
            outcome = best() if best else balanced_truncation(target, order, monitor.record)
            outcome = outcome._replace(failure=monitor.interruption)
        outcome = _no_worse_than_start(outcome, target, METHODS[request.method].keeps_form)
        model = _semidefinite(outcome.system, target.signs)
        is_stable = outcome.rigid_poles is not None or (_has_poles(model) and model.is_stable())
        error = target.relative_error(model)
        rounding = analysis_of(model).exact(target.focus).rounding if error < math.inf else 0.0
        if asked > minimal:
            notes[Topic.MINIMAL_ORDER] = (
                f"order {asked} is above the system's minimal order: "
                f"the model with {minimal} states is exact to working precision"
                if target.focus is None
                else f"order {asked} is above the minimal order in the focus, {minimal}"
            )
        if is_stable and not outcome.failure:
            target.earlier[order] = Known(model, error, request.search)
        if outcome.failure:
            notes[Topic.STOPPED] = f"not converged: {outcome.failure}"
        if not is_stable:
            cause = f"the pole {model.poles()[0]:.4g}" if _has_poles(model) else "an undamped mode"
            notes[Topic.UNSTABLE] = f"the model is unstable: it has {cause}"
    return Attempt(
        system=model,
        basis=outcome.basis,
        relative_error=error,
        full_norm=math.sqrt(full.squared_norm),
        history=tuple(monitor.history or [error]),
        gradient_norms=tuple(monitor.gradient_norms or [math.nan]),
        notes=notes,
        rounding=rounding,
        rigid_poles=outcome.rigid_poles or 0,
        is_stiff=outcome.is_stiff,
    )


def _no_worse_than_start(outcome: Outcome, target: Target, keeps_form: bool) -> Outcome:
    """The user's stable start takes the place of a worse model, if it keeps the same promises."""
    if target.start is None:
        return outcome
    start, known = target.start
    if target.steady or (_has_poles(start) and not start.is_stable()):
        return outcome
    if not (_has_same_form(start, outcome.system) if keeps_form else _has_poles(start)):
        return outcome
    if target.relative_error(outcome.system) <= target.relative_error(start):
        return outcome

    def basis() -> Array:
        if known is not None:
            return known
        return target.lift(fitted_states(target.sampled, start, start.order)[0])

    return outcome._replace(system=start, basis=basis)


def _has_same_form(start: LQOSystem, model: LQOSystem) -> bool:
    matrices = analysis_of(start).matrices
    if analysis_of(model).matrices.structure:
        return bool(matrices.structure and matrices.structure.dissipates(may_factorize=True))
    return not matrices.structure and not first_order_fault(matrices.dynamics)


def _has_poles(model: LQOSystem) -> bool:
    structure = analysis_of(model).matrices.structure
    return not (structure and structure.materials)


def _semidefinite(model: LQOSystem, signs: list[int]) -> LQOSystem:
    """The model with each sum of squares made semidefinite again, where rounding spoilt it."""
    matrices = analysis_of(model).matrices
    forms = matrices.M
    mended = [semidefinite(M, x) if isinstance(M, np.ndarray) else M for M, x in zip(forms, signs)]
    if all(new is old for new, old in zip(mended, forms)):
        return model
    return users_system(matrices._replace(M=tuple(mended)))
