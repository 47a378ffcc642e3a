"""A surrogate for the whole axis, put to use for a focus that a projection cannot single out."""

import copy
import math
from dataclasses import replace

from ...linalg.dense.normal_form import NormalForm
from ..focus.focus import Focus
from ..focus.form import FocusedForm
from .builder import Builder, SmallModel, StopTest


class Rescaled:
    """A ``Builder`` whose error allows for a focus with all the H2 error and little norm."""

    def __init__(self, builder: Builder, focus: Focus) -> None:
        self._builder, self._focus = builder, focus
        self._latest: SmallModel | None = None
        self._gain, self.error = 1.0, 1.0

    def __copy__(self) -> "Rescaled":
        twin = Rescaled(copy.copy(self._builder), self._focus)
        twin._latest, twin._gain, twin.error = self._latest, self._gain, self.error
        return twin

    def __len__(self) -> int:
        return len(self._builder)

    def refine(self, tolerance: float, should_stop: StopTest) -> None:
        while self.error > tolerance:
            size = len(self)
            self._builder.refine(0.7 * tolerance / self._gain, should_stop)
            if len(self) == size and self._latest is not None:
                return
            self._latest = None
            self.error = self.small_model().error

    def small_model(self) -> SmallModel:
        if self._latest is None:
            whole = self._builder.small_model()
            whole = whole.compressed(whole.error) if whole.form.squared_norm else whole
            assert isinstance(whole.form, NormalForm)
            form = FocusedForm.of_normal_form(whole.form, self._focus)
            self._gain = math.sqrt(whole.form.squared_norm / (form.squared_norm or 1)) or 1
            error, rounding = (min(self._gain * x, 1) for x in (whole.error, whole.rounding))
            self._latest = replace(whole, form=form, error=error, rounding=rounding)
        return self._latest
