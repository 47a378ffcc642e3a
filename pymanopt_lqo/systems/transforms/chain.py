"""The steps from a model to a stable ODE: constraints, discrete time, and then unstable poles."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..._common import Array
from ...projection.focus.discrete import in_steps
from ...projection.focus.focus import Focus, is_band
from ...projection.local.choice import SolverChoice
from ...projection.local.dynamics import Dynamics
from ..analysis import Analysis, SystemMatrices
from .constraints import Constraints, without_constraints
from .discrete import Bilinear
from .explicit import Explicit, check_first_order
from .unstable import without_unstable_poles


class Transform(Protocol):
    """One step. A model of ``inner`` with a small error gives one of the outer system."""

    @property
    def inner(self) -> Analysis: ...

    def back(self, model: SystemMatrices) -> SystemMatrices:
        """From a small dense model of ``inner``. Its states keep their places."""

    def lift(self, basis: Array) -> Array:
        """The basis for that, from the one that rebuilds the state of ``inner``."""


@dataclass(frozen=True)
class Chain:
    """The steps that a system needs, which are mostly none.

    Attributes:
        outer: The user's system.
        steps: In the order in which they apply.
        focus: The user's focus, as it acts on ``inner``.
        kept: The number of poles that are kept exactly.
        kept_rate: The fastest decay that they were weighed with.
    """

    outer: Analysis
    steps: tuple[Transform, ...]
    focus: Focus | None
    kept: int = 0
    kept_rate: float = 0.0

    @classmethod
    def of(
        cls,
        outer: Analysis,
        focus: Focus | None,
        split: bool | None = None,
        solver: SolverChoice = None,
    ) -> Chain:
        """``split`` says whether a singular E goes. By default it stays only in a band."""
        dt = outer.matrices.dt
        chain = cls(outer, (), focus if dt is None or focus is None else in_steps(focus, dt))
        split = (not is_band(focus) or dt is not None) if split is None else split
        with outer.threads():
            if split or not is_band(focus) or not outer.matrices.structure:
                check_first_order(outer)
                if outer.matrices.is_sampled:
                    return replace(chain, steps=(Explicit(outer),))
            if split and outer.matrices.is_singular:
                chain = replace(chain, steps=(without_constraints(outer, solver),))
            return replace(chain, steps=(*chain.steps, Bilinear(chain.inner))) if dt else chain

    def keeping(self, known: list[complex], solver: SolverChoice) -> Chain:
        """With the poles on and right of the axis set aside. ``known`` are some of them."""
        with self.inner.threads():
            step = without_unstable_poles(self.inner, known, solver)
        if step is None:
            return self
        return replace(self, steps=(*self.steps, step), kept=len(step.A), kept_rate=step.rate)

    @property
    def inner(self) -> Analysis:
        return self.steps[-1].inner if self.steps else self.outer

    @property
    def factorizations(self) -> int:
        return sum(x.factorizations for x in self.steps if isinstance(x, Constraints))

    @property
    def owners(self) -> Array:
        """The user's output that each of ``inner`` belongs to; see ``Split.inner``."""
        owners = np.arange(len(self.outer.matrices.D))
        for matrices in (step.inner.matrices for step in self.steps):
            if added := len(matrices.D) - len(owners):
                count = max(matrices.places) + 1
                owners = np.append(owners, np.arange(count).repeat(added // count))
        return owners

    @property
    def constant_rows(self) -> int:
        """How many of the first outputs of ``inner`` may get a constant term in a reduced model.

        The rows that a transform adds have no place for one. Nor has a discrete-time system any,
        because the bilinear transform does not take a constant to a constant.
        """
        matrices = self.outer.matrices
        return len(matrices.D) if is_band(self.focus) and not matrices.dt else 0

    def back(self, model: SystemMatrices) -> SystemMatrices:
        """From a model of ``inner`` to one of the user's system, with the user's output names.

        A model without a focus takes the system's, in case that system was itself reduced for one.
        """
        names, focus = self.outer.matrices.names, model.focus or self.outer.matrices.focus
        for step in reversed(self.steps):
            model = step.back(model)
        return model._replace(names=names or model.names, focus=focus)

    def lift(self, basis: Array) -> Array:
        for step in reversed(self.steps):
            basis = step.lift(basis)
        return basis

    def at_once(self) -> Array:
        """The parts of the outputs that follow u at once, linear then quadratic, as one array."""
        matrices, inner = self.outer.matrices, self.inner.matrices
        empty = np.zeros((0, 0))
        bare = self.back(
            inner._replace(
                dynamics=Dynamics(empty, None),
                B=inner.B[:0],
                C=inner.D[:, :0],
                M=(empty,) * len(inner.M),
            )
        )
        p, m = matrices.D.shape
        quadratic = np.zeros((p, m, m))
        if len(bare.A):
            quadratic[list(matrices.places)] = bare.M
        return np.concatenate([bare.D[:, None], quadratic], axis=1)


def feedthrough_gap(first: Chain, second: Chain) -> tuple[Array, bool]:
    """The part of second − first that follows u at once and has a norm, and whether more has none.

    It has one in a band, where constraints may stand for a constant term as well as D can.
    """
    D = second.outer.matrices.D - first.outer.matrices.D
    if is_band(first.focus) and not (first.steps or second.steps):
        return D, False
    return 0 * D, not np.allclose(first.at_once(), second.at_once(), rtol=1e-9, atol=0)
