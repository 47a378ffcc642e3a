"""What a method is given, and what it hands back."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from ..._common import Array
from ...linalg.dense.normal_form import NormalForm
from ...problems.outputs import SteadyState, sign_of
from ...projection.focus.focus import Focus
from ...projection.focus.sampled import SampledForm
from ...projection.model import LargeModel
from ...projection.surrogates.subspace import Subspace
from ...systems.system import LQOSystem, analysis_of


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
    in ``rigid_poles``.
    """

    system: LQOSystem
    basis: Callable[[], Array]
    failure: str = ""
    rigid_poles: int | None = None


@dataclass(frozen=True)
class Target:
    """What to reduce.

    Attributes:
        system: Small and stable: the user's system, or a stand-in for it.
        lift: From its states to the user's, column by column.
        original: The user's system, for a method that must work on that itself.
        focus: What the error is measured in. None is the H2 norm.
        steady: A steady state that the model must have.
        earlier: What other attempts gave, by order, on this or on a coarser stand-in.
        subspace: The one that the stand-in is the projection on, if it is one.
        shared: What a method keeps from one order to the next.
        start: A user's model to start from, with the outputs of ``system``.
    """

    system: LQOSystem
    lift: Callable[[Array], Array]
    original: LargeModel
    focus: Focus | None = None
    steady: SteadyState | None = None
    earlier: dict[int, Known] = field(default_factory=dict)
    subspace: Subspace | None = None
    start: Start | None = None
    shared: dict[object, Any] = field(default_factory=dict)

    @property
    def form(self) -> NormalForm | SampledForm:
        analysis = analysis_of(self.system)
        return analysis.dense.normal_form if self.focus is None else analysis.focused(self.focus)

    @functools.cached_property
    def signs(self) -> list[int]:
        """For each M: 1 or −1 if it is semidefinite with that sign, and else 0."""
        form = self.form
        return [
            sign_of(M) for M in (form.output_basis if isinstance(form, SampledForm) else form).M
        ]

    def orders(self) -> range:
        """More states gain nothing. An output that grows with frequency takes a resonance."""
        growing = analysis_of(self.system).matrices.is_singular * self.system.n_inputs
        lowest = self.steady.inputs.shape[1] if self.steady else 1
        return range(lowest, max(self.form.balancing.minimal_order + 2 * growing, lowest) + 1)

    def outcome(self, model: LQOSystem, basis: Array, failure: str = "") -> Outcome:
        """For a basis in the states of ``system``."""
        return Outcome(model, functools.partial(self.lift, basis), failure)

    def relative_error(self, model: LQOSystem) -> float:
        """Against ``system``. The H2 error of an unstable model is infinite."""
        if self.focus is not None:
            first, second = (analysis_of(x).focused(self.focus) for x in (self.system, model))
            D = analysis_of(model).matrices.D - self.system.D
            try:
                return first.relative_distance(second.with_feedthrough(D))
            except ValueError:  # the model has a pole on the focus
                return math.inf
        if not model.is_stable():
            return math.inf
        full, reduced = (analysis_of(x).dense.normal_form for x in (self.system, model))
        return full.relative_distance(reduced)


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
    check: Callable[[LargeModel, int | None, Focus | None], None] = lambda *_: None
    keeps_form: bool = False
