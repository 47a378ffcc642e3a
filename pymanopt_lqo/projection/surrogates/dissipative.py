"""For a dissipative model: projecting with one shift while that pays, and ADI from there."""

from __future__ import annotations

import copy

from ..first_order import FirstOrderModel
from .adi import LowRankADI
from .builder import SmallModel, StopTest
from .single_shift import SingleShift


class SingleShiftThenADI:
    """A ``Builder`` for a direct solver. The projection stays until ADI surpasses it."""

    def __init__(self, model: FirstOrderModel, max_states: int) -> None:
        self._model, self._max_states = model, max_states
        self._builder: SingleShift | LowRankADI = SingleShift(model, max_states)
        self._projected: SmallModel | None = None
        self._earlier_vectors = 0

    def __copy__(self) -> SingleShiftThenADI:
        twin = SingleShiftThenADI.__new__(SingleShiftThenADI)
        twin.__dict__ = {**vars(self), "_builder": copy.copy(self._builder)}
        return twin

    def __len__(self) -> int:
        return self._earlier_vectors + len(self._builder)

    @property
    def error(self) -> float:
        return (self._projected or self._builder).error

    def refine(self, tolerance: float, should_stop: StopTest) -> None:
        if isinstance(first := self._builder, SingleShift):
            first.refine(tolerance, should_stop)
            if first.error <= tolerance or first.can_reach(tolerance):
                return
            self._builder = LowRankADI(self._model, 0, self._max_states, first.factorized_shift)
            self._projected = first.small_model() if len(first) else None
            self._earlier_vectors = len(first)
        self._builder.refine(tolerance, should_stop)
        if self._builder.error <= self.error:
            self._projected = None

    def small_model(self) -> SmallModel:
        return self._projected or self._builder.small_model()
