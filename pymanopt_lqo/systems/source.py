"""What stands ready for a system to be reduced: the steps to a stable ODE, and its surrogates."""

from __future__ import annotations

from dataclasses import dataclass

from .._common import check_count
from ..analysis import Analysis
from ..equations.schur import UnstableError
from ..focus.focus import Focus, check_focus
from ..solvers.choice import SolverChoice, check_solver
from ..surrogates.refiner import Refiner
from ..transforms.chain import Chain

# Groups of unstable poles that are sought in a large model, each with a new start.
_MOST_GROUPS = 40
# A surrogate this coarse is built to look for them. Lower looks further, and takes longer.
_LOOKING_ERROR = 0.01


@dataclass(frozen=True)
class Source:
    """The arguments of ``reduce`` that say how to get at the system, and what they lead to.

    Attributes:
        refiner: For the chain's inner system, or None if that is small enough as it is.
        known: The unstable poles that are set aside, or None if they are refused.
    """

    chain: Chain
    refiner: Refiner | None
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
        chain = Chain.of(analysis, focus, solver=solver)
        if known is not None:
            chain, known = _keeping(chain, known, solver, max_states)
        is_needed = chain.inner.is_large or solver is not None
        refiner = chain.inner.refiner(solver, max_states, chain.focus) if is_needed else None
        return cls(chain, refiner, focus, solver, max_states, known)

    def serving(self, focus: Focus | None, known: tuple[complex, ...] | None) -> Source:
        """This one, or a new one for another focus or other poles."""
        if focus == self.focus and known == self.known:
            return self
        return Source.of(self.chain.outer, focus, self.solver, self.max_states, known)


def _keeping(
    chain: Chain, known: tuple[complex, ...], solver: SolverChoice, max_states: int | None
) -> tuple[Chain, tuple[complex, ...]]:
    while len(known) <= _MOST_GROUPS:
        kept = chain.keeping(list(known), solver)
        try:
            if kept.inner.is_large:
                with kept.inner.threads():
                    kept.inner.refiner(solver, max_states).refine(_LOOKING_ERROR)
            return kept, known
        except UnstableError as error:
            if any(abs(error.pole - pole) <= 1e-6 * abs(pole) for pole in known):
                raise
            known += (error.pole,)
    raise ValueError(
        f"the system has more than {_MOST_GROUPS} poles on or right of the axis; add damping"
    )
