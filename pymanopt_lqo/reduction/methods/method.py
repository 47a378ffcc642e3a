"""What a method is given, and what it hands back."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._common import Array
from ...linalg.dense.normal_form import NormalForm
from ...linalg.sparse.invertibility import is_invertible
from ...problems.outputs import SteadyState, sign_of
from ...problems.projection import as_system
from ...projection.focus.focus import Focus
from ...projection.focus.form import FocusedForm
from ...projection.focus.frequency import Band
from ...projection.model import Model
from ...projection.surrogates.builder import Form, Sampled, SmallModel
from ...projection.surrogates.refiner import Refiner
from ...systems.analysis import StateSpace
from ...systems.system import LQOSystem, analysis_of, small_analysis, system_of


class Start(NamedTuple):
    """A user's reduced model to start from, and its basis if it came as a result."""

    system: LQOSystem
    basis: Array | None = None


class Known(NamedTuple):
    """A model that an earlier attempt gave, with its error and its effort of search there."""

    system: LQOSystem
    error: float
    search: float


class Outcome(NamedTuple):
    """A model, with the reason if the method did not converge.

    ``basis`` makes the long vectors that rebuild the user's state. Most outcomes never need it.
    A method that knows the model to be stable, but for the poles of rigid-body modes, counts those
    in ``rigid_poles``. ``is_stiff`` says that the error needs a pole far above the band.
    """

    system: LQOSystem
    basis: Callable[[], Array]
    failure: str = ""
    rigid_poles: int | None = None
    is_stiff: bool = False


@dataclass(frozen=True)
class Target:
    """What to reduce.

    Attributes:
        small: The stand-in that the method works on. For a small system it is exact.
        refiner: Where that came from.
        own: The system itself, if it is that small.
        steady: A steady state that the model must have.
        start: A user's model to start from, with the same outputs.
        constant_rows: The first so many linear outputs may get a constant term of their own.
        earlier: What other attempts gave, by order, on this or on a coarser stand-in.
        tol: An error that is small enough, if the user gave one in place of an order.
        shared: What a method keeps from one order to the next.
    """

    small: SmallModel
    refiner: Refiner
    own: LQOSystem | None = None
    steady: SteadyState | None = None
    start: Start | None = None
    constant_rows: int = 0
    earlier: dict[int, Known] = field(default_factory=dict)
    tol: float = 0.0
    shared: dict[object, Any] = field(default_factory=dict)

    @property
    def form(self) -> Form:
        return self.small.form

    @property
    def original(self) -> Model:
        """The large model, for a method that must work on that itself."""
        return self.refiner.model

    @property
    def focus(self) -> Focus | None:
        """What the error is measured in. None is the H2 norm."""
        return self.refiner.focus

    @functools.cached_property
    def sampled(self) -> Sampled:
        """The form by its samples, which without a focus cover the whole axis."""
        if isinstance(form := self.form, NormalForm):
            return FocusedForm.of_normal_form(form, Band(0, math.inf))
        return form

    @functools.cached_property
    def system(self) -> LQOSystem:
        """For the paper's methods, whose options refer to a system's own states."""
        outputs = self.original.outputs
        return self.own or system_of(small_analysis(self.form, outputs.D, outputs.places))

    def lift(self, states: Array) -> Array:
        """From the form's states to the user's, column by column."""
        return self.refiner.lift(self.small, states)

    @functools.cached_property
    def signs(self) -> list[int]:
        """For each M: 1 or −1 if it is semidefinite with that sign, and else 0."""
        form = self.form
        return [sign_of(M) for M in (form if isinstance(form, NormalForm) else form.output_basis).M]

    def orders(self) -> range:
        """The orders up to the minimal one. An output that grows with ω takes a resonance more."""
        E = None if isinstance(self.form, NormalForm) else self.form.realization.E
        growing = 0 if E is None or is_invertible(E) else self.original.loads.shape[1]
        lowest = self.steady.inputs.shape[1] if self.steady else 1
        return range(lowest, max(self.form.balancing.minimal_order + 2 * growing, lowest) + 1)

    def outcome(self, model: StateSpace, basis: Array, failure: str = "") -> Outcome:
        """The outcome with this model, whose basis is in the form's states."""
        system = as_system(model, self.original.outputs)
        return Outcome(system, functools.partial(self.lift, basis), failure)

    def system_outcome(self, model: LQOSystem, basis: Array, failure: str = "") -> Outcome:
        """The outcome with this model, whose basis is in the states of ``system``."""
        return Outcome(
            model, functools.partial(np.asarray if self.own else self.lift, basis), failure
        )

    def relative_error(self, model: LQOSystem) -> float:
        """Against the form. The H2 error of an unstable model is infinite."""
        if self.focus is None and not model.is_stable():
            return math.inf
        try:
            gaps = squared_gaps(self.form, self.original.outputs.D, model)
        except ValueError:  # the model has a pole on the focus
            return math.inf
        return math.sqrt(gaps.sum() / self.form.squared_norm)


def squared_gaps(form: Form, D: Array, model: LQOSystem) -> Array:
    """Between a form with the constant term D and a model: for each row of C, and then each M."""
    analysis = analysis_of(model)
    if isinstance(form, NormalForm):
        return form.squared_gaps(analysis.dense.normal_form)
    return form.squared_gaps(analysis.focused(form.focus).with_feedthrough(analysis.matrices.D - D))


class Recorder(Protocol):
    """Is told of each iterate, by its squared relative error. It may raise to end the method.

    With ``best_only``, an iterate that is no better is recorded as the best so far.
    """

    def __call__(
        self,
        cost: float,
        build: Callable[[], Outcome],
        gradient_norm: float = math.nan,
        best_only: bool = False,
    ) -> None: ...


class Method(NamedTuple):
    """A way to reduce.

    Attributes:
        run: ``run(target, order, record, **options)``.
        options: The names that it takes.
        ignored: Names that it accepts but does not use, with a warning.
        goals: Which of ``focus`` and ``match_steady_state`` it can honour.
        orders: Those that it can give for a target, up to the one that is exact.
        check: Raises, before the long part of the work, at an order or a focus that it refuses.
        keeps_form: Whether its model has the system's own form, which no transform may change.
    """

    run: Callable[..., Outcome]
    options: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    goals: tuple[str, ...] = ()
    orders: Callable[[Target], range] = Target.orders
    check: Callable[[Model, int | None, Focus | None], None] = lambda *_: None
    keeps_form: bool = False
