"""The two-sided iteration of Reiter, Pontes Duff, Gosea and Gugercin. It may cycle."""

import functools
import math
from typing import Any

import numpy as np

from ...manifolds.biorthogonal_grassmann import BiorthogonalGrassmann
from ...manifolds.subspaces import biorthogonalize
from ...problems.h2_error import H2Error
from ...problems.problem import LQOProblem
from ...problems.projection import Projection, as_system
from ...problems.projection_costs import GrassmannCost
from ...systems.system import analysis_of
from .descents import MIN_DECREASE
from .method import Outcome, Recorder, Target


def tsia(
    target: Target,
    order: int,
    record: Recorder,
    *,
    start: str = "bt",
    max_iterations: int = 200,
    **problem_options: Any,
) -> Outcome:
    """Project on the spans of K and X until the error or the poles stand still."""
    system = target.system
    problem = LQOProblem(system, BiorthogonalGrassmann(system.order, order), **problem_options)
    bases, squared_norm = (
        problem.initial_point(target.start.system if target.start else start),
        analysis_of(system).squared_norm,
    )

    assert isinstance(problem.h2_cost, GrassmannCost)
    solver = problem.h2_cost.solver

    def outcome(projection: Projection, failure: str = "") -> Outcome:
        return target.system_outcome(
            as_system(projection.model, target.original.outputs), projection.V, failure
        )

    cost, poles, still = math.inf, np.full(order, np.inf), 0
    for _ in range(max_iterations + 1):
        projection = Projection(system, *bases)
        error = H2Error(solver, projection.model, projection.schur)
        old_cost, old_poles, poles = cost, poles, projection.schur.eigenvalues
        cost = 1 + error.excess() / squared_norm if error.schur.is_stable else math.inf
        record(cost, functools.partial(outcome, projection))
        # Below an error of 1e-5 the change in cost is mostly rounding.
        cost_rests = cost > 1e-10 and abs(cost - old_cost) < MIN_DECREASE * min(cost, 1)
        poles_rest = (abs(poles[:, None] - old_poles).min(axis=1) < 1e-5 * -poles.real).all()
        still = still + 1 if cost_rests or poles_rest else 0
        if still == 2:
            return outcome(projection)
        try:
            bases = biorthogonalize(error.K, error.X)
        except np.linalg.LinAlgError:
            return outcome(projection, "the iteration broke down")
    return outcome(projection, f"no fixed point after {max_iterations} iterations")
