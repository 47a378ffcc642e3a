"""A system after its transforms, with the surrogate builder for it."""

from __future__ import annotations

from dataclasses import dataclass

from .._common import check_count
from ..linalg.dense.schur import UnstableError
from ..projection.focus.focus import Focus, check_focus
from ..projection.local.choice import SolverChoice, check_solver
from ..projection.surrogates.builder import StopTest
from ..projection.surrogates.refiner import Refiner
from .analysis import Analysis
from .transforms.chain import Chain

# Groups of unstable poles that are sought in a large model, each with a new start.
_MOST_GROUPS = 40
# A surrogate this coarse is built to find them. Lower searches further, and takes longer.
_SEEKING_ERROR = 0.01


@dataclass(frozen=True)
class Source:
    """The arguments of ``reduce`` that say how to get at the system, and what they lead to.

    Attributes:
        refiner: For the chain's inner system.
        known: The unstable poles that are set aside, or None if they are refused.
    """

    chain: Chain
    refiner: Refiner
    focus: Focus | None
    solver: SolverChoice
    max_states: int | None
    known: tuple[complex, ...] | None

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        focus: Focus | None,
        solver: SolverChoice,
        max_states: int | None,
        known: tuple[complex, ...] | None = None,
    ) -> Source:
        check_focus(focus)
        if max_states is not None:
            check_count("max_states", max_states)
        check_solver(solver)
        chain = Chain.of(analysis, focus, None if known is None else True, solver)
        if known is not None:
            chain = chain.keeping(list(known), solver)
        with chain.inner.threads():
            refiner = chain.inner.refiner(solver, max_states, chain.focus)
        return cls(chain, refiner, focus, solver, max_states, known)

    def serving(self, focus: Focus | None, known: tuple[complex, ...] | None) -> Source:
        """This one, or a new one for another focus or other poles."""
        if focus == self.focus and known == self.known:
            return self
        return Source.of(self.chain.outer, focus, self.solver, self.max_states, known)

    def keeping(self, error: UnstableError) -> Source:
        """One that sets this pole aside too. If that cannot be done, the error goes on."""
        known, pole = self.known, error.pole
        if known is None or not self.chain.inner.is_large:
            raise error
        if any(abs(pole - earlier) <= 1e-6 * abs(earlier) for earlier in known):
            raise error
        if len(known) == _MOST_GROUPS:
            raise ValueError(
                f"the system has over {_MOST_GROUPS} poles on or right of the axis; add damping"
            )
        return self.serving(self.focus, (*known, pole))

    def seek_unstable_poles(self, should_stop: StopTest) -> None:
        """A surrogate for the whole axis meets them by itself. One for a band does not."""
        inner = self.chain.inner
        if self.known is not None and inner.is_large and self.focus is not None:
            with inner.threads():
                inner.refiner(self.solver, self.max_states).refine(_SEEKING_ERROR, should_stop)
