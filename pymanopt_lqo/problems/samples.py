"""The full model's side of an error in a focus: its samples, and how a reduced model meets them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common import Array
from .._matrices import squared_norm, symmetric_part
from ..projection.focus.sampled import NODES, OutputBasis
from ..projection.surrogates.builder import Sampled
from .outputs import SteadyState

# Panels are split for a reduced pole only once it makes them this coarse, so that one that sits
# on a full pole splits none.
_SLACK = 1.15


@dataclass(frozen=True)
class Goal:
    """What to fit.

    Attributes:
        form: The full model in its focus.
        restraint: The weight of the reduced model's own squared H2 norm.
        steady: A steady state to match.
        neglect: The relative error that may be made in the full model, to save time.
        nodes: Per panel.
        constant_rows: The first so many linear outputs get their best constant term too.
        speed_limit: The modulus above which a reduced pole is penalized, and the penalty's power.
    """

    form: Sampled
    restraint: float = 0.0
    steady: SteadyState | None = None
    neglect: float = 0.0
    nodes: int = NODES
    constant_rows: int = 0
    speed_limit: tuple[float, float] | None = None


class Samples:
    """Y on any panels that come from halving the full model's.

    Attributes:
        rows_with_constant: Those of the goal's ``constant_rows`` that have a linear part.
    """

    def __init__(self, goal: Goal, order: int) -> None:
        self._goal, self._focus, form = goal, goal.form.focus, goal.form
        self.output_basis = form.output_basis.leading(goal.neglect)
        self.rows_with_constant = np.flatnonzero(form.C[: goal.constant_rows].any(axis=1))
        self._panels = form.panels
        while len(self._panels) * goal.nodes < 6 * order:  # or the fit could weave through them
            self._panels = self._focus.halved(self._panels)
        self._base, self._extra = self._sample(self._panels), dict[tuple[float, ...], Array]()

    def _sample(self, panels: Array) -> Array:
        Y = self._goal.form.rows(panels, self._goal.nodes, self.output_basis.onto)
        return Y.reshape(len(panels), -1, Y.shape[1])

    def resolving(self, poles: Array) -> tuple[Array, Array]:
        """Panels for these poles too, and Y there."""
        is_coarse = self._focus.coarseness(self._panels, poles) > _SLACK
        if not is_coarse.any():
            return self._panels, self._base.reshape(-1, self._base.shape[2])
        finer = self._focus.resolving(self._panels[is_coarse], poles, _SLACK)
        keys = list(map(tuple, finer.tolist()))
        if len(self._extra) > 10 * (len(keys) + len(self._panels)):
            self._extra = {}
        if new := [key for key in keys if key not in self._extra]:
            self._extra.update(zip(new, self._sample(np.array(new))))
        Y = np.concatenate([self._base[~is_coarse], [self._extra[key] for key in keys]])
        return np.vstack([self._panels[~is_coarse], finer]), Y.reshape(-1, Y.shape[2])


class Overlap:
    """The full model's samples Y, split into QX and the rest F.

    Attributes:
        c, G: The full outputs on Q.
        missed: The squared error that no outputs on Q can mend.
    """

    def __init__(self, basis: OutputBasis, Y: Array, Q: Array) -> None:
        self.basis, self.Y, X = basis, Y, Q.T @ Y
        self.F = Y - Q @ X
        # Rounding along Q, which the gradient would magnify, must be small beside F itself.
        self.F -= Q @ (Q.T @ self.F)
        self.mX = basis.M @ X.T
        self.c, self.G = basis.C @ X.T, symmetric_part(X @ self.mX)

    @cached_property
    def missed(self) -> float:
        error = squared_norm(self.F @ self.basis.C.T)
        if len(self.G):
            gram = self.F.T @ self.F
            weighted = self.basis.M @ gram
            error += np.vdot(weighted, weighted.swapaxes(1, 2))
            error += 2 * np.vdot(self.mX, gram @ self.mX)
        return max(float(error), 0)
