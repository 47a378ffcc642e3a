"""A Galerkin projection of a dissipative model on the Krylov space of one shift.

Where A + A' < 0 and E > 0, every projection is stable. Its error is taken to be its distance from
the projection of some steps ago. That alone would miss what lies far from the shift, so both also
hold their residual and what the outputs see, and all that these add now counts as error too.
"""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np
import scipy.linalg

from ..._common import EPS, Array
from ..._matrices import symmetric_part
from ..._threads import threads_for
from ...linalg.dense.schur import UnstableError
from ...linalg.sparse.matrix import LocalMatrix
from ..first_order import FirstOrderModel
from ..local.dense import DenseAnalysis
from ..local.dynamics import Dynamics
from ..model import Model
from .builder import SmallModel, StopTest
from .columns import Columns
from .probes import output_probes
from .shifts import first_shift, unresolved_rate
from .subspace import Subspace

# The shift over the slowest rate. Higher is better for small errors, and worse for large ones.
_ABOVE_SLOWEST = 3
# Poles this many times below it look alike. Lower gives up on fine meshes, where the guess is high.
_REACH = 100
# The least steps between error estimates, and the most as a multiple of those so far. Longer
# strides save estimates, and overshoot.
_STRIDE, _MOST_GROWTH = 4, 1
# The earlier projection lacks this share of the steps, and at least two. More is surer.
_LOOK_BACK = 0.2
# We may take the work of so many factorizations and steps, as ADI would.
_RIVAL_FACTORIZATIONS, _RIVAL_STEPS = 2, 24
# A vector adds a direction to a projection if more than this share of it lies outside.
_OUTSIDE = 1e-8
# A coarser tolerance is rarely the last, so this one must be in reach too.
_USUAL_GOAL = 1e-4


class SingleShift:
    """A ``Builder`` that stops short where ADI with further shifts would be cheaper.

    Args:
        model: A dissipative large model on one process, with exact solves.
        max_states: The most states of the small model.
    """

    def __init__(self, model: FirstOrderModel, max_states: int) -> None:
        self.error = 1.0
        self._model = model
        self._shift = _ABOVE_SLOWEST * first_shift(model)
        self._subspace, self._rhs, self._steps = Subspace.empty(model), model.loads, 0
        self._probes = np.asfortranarray(output_probes(model))  # as the basis is stored
        self._latest: SmallModel | None = None
        self._far_error = 1.0  # what the residual and the probes alone add, which falls steadily
        inputs = model.loads.shape[1]
        self._most_steps = min(
            int(_RIVAL_FACTORIZATIONS * model.solver.setup_cost / inputs) + _RIVAL_STEPS,
            (max_states - self._probes.shape[1]) // inputs - 1,
        )

    def __len__(self) -> int:
        return 0 if self._latest is None else self._latest.form.order

    def refine(self, tolerance: float, should_stop: StopTest) -> None:
        while self.error > tolerance and self.can_reach(tolerance):
            if self._steps and should_stop(self.error, len(self)):
                return
            self._advance(self._stride(tolerance))

    def small_model(self) -> SmallModel:
        assert self._latest is not None
        return self._latest

    @property
    def factorized_shift(self) -> float:
        """0 before its first step."""
        return self._shift if self._steps else 0.0

    def _stride(self, tolerance: float) -> int:
        # With few inputs, steps are cheap beside an estimate.
        stride: float = _STRIDE * (2 if self._model.loads.shape[1] <= 2 else 1)
        if self._steps:
            hopeful = self._needed(tolerance, math.sqrt(self.error * self._far_error))
            stride = min(max(hopeful - self._steps, _STRIDE), _MOST_GROWTH * self._steps)
        return min(math.ceil(stride), self._most_steps - self._steps)

    def _needed(self, tolerance: float, error: float) -> float:
        """The steps in all, if the error goes on to fall like exp(−c √steps)."""
        if error == 1:
            return math.inf
        return self._steps * math.log(tolerance, error) ** 2

    def can_reach(self, tolerance: float) -> bool:
        if not self._steps:
            return self._most_steps >= _STRIDE
        has_room = self._rhs.shape[1] > 0 and self._steps < self._most_steps
        needed = self._needed(min(tolerance, _USUAL_GOAL), self._far_error)
        return has_room and needed <= (1 - _LOOK_BACK) * self._most_steps

    def _advance(self, steps: int) -> None:
        model, total = self._model, self._steps + steps
        before = self._subspace
        V, latest = before.continued(before.V, model.factorize(self._shift, 0), self._rhs, steps)
        rhs = model.E @ latest
        # A times the latest columns spans the residual.
        extras = np.hstack(
            [self._probes, model.rough_derivative(V.array[:, -model.loads.shape[1] :])]
        )
        wide = before.on(before.continued(V, np.asarray, extras, 1)[0])
        found = None
        if len(V):
            then = len(V) - max(2, round(_LOOK_BACK * total)) * rhs.shape[1]
            found = _checked_model(wide, V, _earlier(wide, then, self._probes), self._shift)
        self._subspace, self._rhs, self._steps = wide.on(V), rhs, total
        if found is None:
            self._most_steps = 0
        else:
            self._latest, self._far_error = found
            self.error = self._latest.error


def _earlier(wide: Subspace, k: int, probes: Array) -> Array:
    """Orthonormal coordinates of its first k columns, of their residual, and of the probes."""
    residual = wide.small.coefficients[0][:, :k][:, -wide.small.loads.shape[1] :]
    coordinates = np.hstack(
        [wide.model.processes.inner(wide.V.array, wide.weights * probes), residual]
    )
    coordinates /= np.maximum(np.linalg.norm(coordinates, axis=0), 1e-300)
    directions, sizes, _ = np.linalg.svd(coordinates[k:], full_matrices=False)
    return scipy.linalg.block_diag(np.eye(k), directions[:, sizes > _OUTSIDE])


def _checked_model(
    wide: Subspace, V: Columns, earlier: Array, shift: float
) -> tuple[SmallModel, float] | None:
    """The small model, and what the columns beyond V add; or None if it cannot be trusted."""
    with threads_for(len(wide)):
        dense = _dense(wide.small)
        try:
            form = dense.normal_form
            if not form.squared_norm or unresolved_rate(form.schur.eigenvalues, shift, _REACH):
                return None
            rerounded = _rounded_otherwise(wide.small)
            change, added = (
                form.relative_distance(_dense(rerounded.project(Q)).normal_form)
                for Q in (earlier, np.eye(len(wide), len(V)))
            )
            # The extras bring the fastest poles. ADI does without, and rounds less.
            added = min(math.hypot(added, dense.rounding, EPS), 1)
            error = min(math.hypot(change, added), 1)
        except (UnstableError, np.linalg.LinAlgError):
            return None
    # The next steps will overwrite these columns.
    combine = functools.partial(_combine, V, wide.V.array[:, len(V) :].copy("F"))
    small = SmallModel(
        form, error, combine, dense.controllability_factor, wide.model.solver.rounding
    )
    return small, added


def _rounded_otherwise(small: Model) -> Model:
    """With its matrices disturbed at the level of their rounding.

    Projections that share their rounding would agree on a tiny response that it has spoilt.
    """
    rng, terms = np.random.default_rng(0), []
    for term in small.terms:
        diagonal = abs(term.matrix.diagonal)
        noise = symmetric_part(rng.uniform(-EPS, EPS, term.entries.shape))
        entries = term.entries + np.maximum.outer(diagonal, diagonal) * noise
        terms.append(replace(term, matrix=LocalMatrix(entries)))
    return Model(terms, small.loads, small.outputs)


def _dense(small: Model) -> DenseAnalysis:
    stiffness, mass = small.coefficients
    return DenseAnalysis(Dynamics(-stiffness, mass), small.loads, small.outputs.C, small.outputs.M)


def _combine(V: Columns, extras: Array, coordinates: Array) -> Array:
    return V.combine(coordinates[: len(V)]) + extras @ coordinates[len(V) :]
