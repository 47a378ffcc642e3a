"""Projecting with one shift for as long as that pays, and expanding from there."""

from __future__ import annotations

import copy

from ..solvers.pencil import Pencil
from .builder import SmallModel, StopTest
from .expansion import Expansion
from .single_shift import SingleShift


class Relay:
    """A ``Builder`` for dissipative models with a direct solver.

    The expansion inherits the factorization. The projection stays until it is surpassed.
    """

    def __init__(self, pencil: Pencil, max_states: int) -> None:
        self._pencil, self._max_states = pencil, max_states
        self._builder: SingleShift | Expansion = SingleShift(pencil, max_states)
        self._projected: SmallModel | None = None
        self._earlier_vectors = self._earlier_factorizations = 0

    def __copy__(self) -> Relay:
        twin = Relay.__new__(Relay)
        twin.__dict__ = {**vars(self), "_builder": copy.copy(self._builder)}
        return twin

    def __len__(self) -> int:
        return self._earlier_vectors + len(self._builder)

    @property
    def error(self) -> float:
        return (self._projected or self._builder).error

    @property
    def factorizations(self) -> int:
        return self._earlier_factorizations + self._builder.factorizations

    def refine(self, tolerance: float, should_stop: StopTest) -> None:
        if isinstance(first := self._builder, SingleShift):
            first.refine(tolerance, should_stop)
            if first.error <= tolerance or first.can_reach(tolerance):
                return
            self._builder = Expansion(self._pencil, 0, self._max_states, first.hand_over())
            self._projected = first.model() if len(first) else None
            self._earlier_vectors, self._earlier_factorizations = len(first), first.factorizations
        self._builder.refine(tolerance, should_stop)
        if self._builder.error <= self.error:
            self._projected = None

    def model(self) -> SmallModel:
        return self._projected or self._builder.model()

    def release(self) -> None:
        self._builder.release()
