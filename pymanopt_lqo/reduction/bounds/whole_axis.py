"""Bounds on the H2 error, from low-rank ADI.

Its columns are an orthogonal projection Π of the system. So ‖Π(Σ − Σ̂)‖ is a lower bound, and what
Π leaves of both gives an upper one. The residual R leaves states of the length √tr(R'E⁻¹R).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ...linalg.dense.normal_form import NormalForm
from ...linalg.dense.schur import UnstableError
from ...projection.first_order import FirstOrderModel, first_order
from ...projection.model import Model, Stability
from ...projection.surrogates.adi import LowRankADI
from ...projection.surrogates.adi_factor import ADIFactor
from ...projection.surrogates.builder import FINEST
from ...projection.surrogates.refiner import Refiner, most_states
from ...systems.analysis import Analysis
from .dissipation import Dissipation, NoProof

# Neighbouring shifts are at most this factor apart. Lower takes more of them, and fewer steps.
_RATIO = 12
# Up to this size all factorizations are kept. Above it, each is made again for more steps.
_MODEST, _STEPS, _MORE_STEPS = 200_000, 2, 8
# Without an upper bound, ADI stops at so many columns.
_COLUMNS = 600


class Bounds(NamedTuple):
    """A lower and an upper bound of the relative error."""

    lower: float
    upper: float


def lower_bound(analysis: Analysis, model: NormalForm, closeness: float) -> float:
    """For any stable system. The norm that it is relative to is an estimate."""
    full = analysis.model(may_iterate=False)
    if full.degree == 1 or full.stability is not Stability.DISSIPATIVE:
        return _lower_bound(full, model, closeness, 0)
    # If a structure's poles span many decades, ADI may miss a part of the norm, or take a slow
    # pole for undamped. The structure's own projection does neither, and refuses what is undamped.
    squared_norm = Refiner(full, None).refine(closeness / 5).form.squared_norm
    try:
        return _lower_bound(full, model, closeness, squared_norm)
    except UnstableError:
        return 0.0


def _lower_bound(full: Model, model: NormalForm, closeness: float, squared_norm: float) -> float:
    """The bound, relative to the larger of ADI's norm and the given one, which may be 0."""
    adi, lower = LowRankADI(first_order(full), 0, _COLUMNS), 1.0
    while adi.error > max(closeness * lower, FINEST):
        size = len(adi)
        adi.refine(max(closeness * lower, adi.error / 100, FINEST), lambda *_: False)
        assert isinstance(form := adi.small_model().form, NormalForm)
        share = max(1 - 4 * adi.error**2, 0) / (form.squared_norm or math.inf)
        share = min(share, 1 / squared_norm) if squared_norm else share
        lower = _projected_error(form, model)[0] * math.sqrt(share)
        if len(adi) == size:
            break
    return lower


def bounds(analysis: Analysis, model: NormalForm, closeness: float) -> Bounds:
    """For a dissipative system. Raises ``NoProof`` for any other."""
    full = first_order(analysis.model(may_iterate=False))
    if analysis.matrices.structure or not full.E.is_definite(1, full.solver.proves_definite):
        raise NoProof(
            "a structure needs a band or a spectrum"
            if analysis.matrices.structure
            else "E is not shown to be positive definite"
        )
    dissipation = Dissipation(analysis)

    def length(R: Array) -> float:
        return math.sqrt(abs(np.vdot(R, analysis.dynamics.solve_E(R))))

    is_modest, inputs = full.size <= _MODEST, np.eye(full.loads.shape[1])
    factorize = functools.cache(full.new_factorization) if is_modest else full.factorize
    factor, known, shifts = ADIFactor.none(full, 2), length(full.loads), _shifts(full, dissipation)
    found, steps = Bounds(0, math.inf), _STEPS if is_modest else _MORE_STEPS
    while True:
        for shift in shifts:
            factor = factor.extended(factorize(shift, 0), shift, steps, inputs)[0]
        linear, cross, own = dissipation.output_errors(length(factor.R), known)
        rest, norm = math.hypot(linear, 2**0.5 * cross, own), math.sqrt(factor.squared_norm)
        is_spent = len(factor) >= most_states(full) or rest <= FINEST * norm
        if norm and (is_spent or rest <= 2 * closeness**0.5 * found.upper * norm):
            error, models_rest = _projected_error(factor.normal_form(), model)
            rounding = (full.solver.rounding + 1e3 * FINEST) * norm
            lower = max(error - rounding, 0) / math.hypot(norm, rest)
            found = Bounds(lower, (math.hypot(error, rest + models_rest) + rounding) / norm)
        if is_spent or found.upper <= (1 + closeness) * found.lower:
            return found


def _shifts(full: FirstOrderModel, dissipation: Dissipation) -> list[float]:
    """Over the whole spectrum, whose fast end the sizes of the rows show."""
    low = dissipation.slowest_rate()
    high = max(2 * (full.A.row_sizes / full.masses).max(), low)
    count = math.ceil(math.log(high / low, _RATIO)) + 1
    return np.geomspace(low, high, count).tolist()


def _projected_error(projected: NormalForm, model: NormalForm) -> tuple[float, float]:
    """‖ΠΣ − ΠΣ̂‖ and ‖Σ̂ − ΠΣ̂‖."""
    X = projected.cross_gramian(model.schur, model.B)
    fitted = NormalForm(
        projected.A, projected.B, model.C @ X.T, X @ model.M @ X.T, projected.known_schur
    )
    error = math.hypot(
        np.linalg.norm(projected.C - fitted.C), np.linalg.norm(projected.M - fitted.M)
    )
    return error, math.sqrt(fitted.squared_distance(model, X))
