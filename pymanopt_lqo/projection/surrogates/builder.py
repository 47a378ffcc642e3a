"""What a surrogate is made of, and what a way of building one must offer."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..._common import Array
from ..._threads import threads_for
from ...linalg.dense.normal_form import NormalForm
from ..focus.focus import Focus
from ..focus.form import FocusedForm
from ..local.dense import DenseAnalysis
from ..sampled_model import SampledModel
from .subspace import Subspace

# Nothing is refined beyond this relative error: rounding has taken over.
FINEST = 1e-13
# A small model whose error is this share of a distance gives that distance to about 1 %.
SHARE = 0.05
# Rounding below this relative error is not worth a warning.
HARMLESS_ROUNDING = 1e-10
# The share of its error that compression may add to a small model. More makes it smaller.
_COMPRESSION_SHARE = 0.2
# Above this order, a compression that keeps most states costs more than it saves.
_CHEAP_ORDER = 500

Sampled = FocusedForm | SampledModel
Form = NormalForm | Sampled

# Is shown the current error and the states that a model would have. Returns whether to give up.
StopTest = Callable[[float, int], bool]


@dataclass(frozen=True)
class SmallModel:
    """A stand-in for a large model, whose state is x ≈ combine(coordinates @ z).

    Attributes:
        form: The matrices, with the state z.
        error: An estimate of their relative error.
        combine: Forms combinations of the builder's long vectors.
        coordinates: One row per such vector.
        rounding: What rounding adds to the error. No refinement lowers it.
        subspace: The one that it is the projection on, if it is one.
    """

    form: Form
    error: float
    combine: Callable[[Array], Array]
    coordinates: Array
    rounding: float = 0.0
    subspace: Subspace | None = None

    @classmethod
    def exact(cls, dense: DenseAnalysis, focus: Focus | None) -> SmallModel:
        if focus is None:
            return cls(
                dense.normal_form, 0.0, np.asarray, dense.controllability_factor, dense.rounding
            )
        form = FocusedForm.of(dense, focus)
        own = replace(form, coordinates=np.eye(form.order))
        return cls(own, 0.0, np.asarray, form.coordinates, form.rounding(dense))

    def lift(self, states: Array) -> Array:
        """The large model's states for these of the form, on one process."""
        return self.combine(self.coordinates @ states)

    @property
    def is_limited_by_rounding(self) -> bool:
        return self.rounding >= self.error and self.rounding > 0

    def compressed(self, tolerance: float) -> SmallModel:
        """A smaller surrogate by balanced truncation, which adds little to the error."""
        if not isinstance(self.form, NormalForm):  # it might lose its stability, and is small
            return self
        accuracy = max(_COMPRESSION_SHARE * min(tolerance, self.error or tolerance), 5 * FINEST)
        with threads_for(self.form.order):
            for aim in (accuracy, accuracy / 10):  # the Hankel values only estimate the loss
                if self.form.balancing.order_for(aim) > max(0.8 * self.form.order, _CHEAP_ORDER):
                    return self
                form, directions = self.form.compress(aim)
                if (loss := self.form.relative_distance(form)) <= max(1.5 * accuracy, 100 * FINEST):
                    break
        small = replace(self, form=form, coordinates=self.coordinates @ directions)
        if loss > 1.5 * accuracy and form.order == self.form.balancing.minimal_order:
            return replace(small, rounding=math.hypot(self.rounding, loss))
        return replace(small, error=math.hypot(self.error, loss))


class Builder(Protocol):
    """Grows a small model. A copy or a pickle carries on as it would."""

    @property
    def error(self) -> float:
        """An estimate of the relative error so far."""

    def __len__(self) -> int:
        """The number of long vectors so far."""

    def refine(self, tolerance: float, should_stop: StopTest) -> None:
        """Go on until ``error`` ≤ ``tolerance``, room or progress ends, or it should stop."""

    def small_model(self) -> SmallModel:
        """The model so far, which later refinement leaves as it is."""
