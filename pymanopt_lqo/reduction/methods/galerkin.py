"""The best Galerkin projection: L-BFGS on the Grassmann manifold, with a search among starts.

It is the paper's Stiefel method with the energy as H, so the model keeps the system's form.
"""

import functools
import math

import numpy as np
from pymanopt.manifolds import Grassmann

from ..._common import Array, Point
from ...optimizers.lbfgs import LBFGS
from ...optimizers.result import Result
from ...problems.galerkin_cost import GalerkinCost, basis_for
from ...problems.manifold_cost import CostProblem
from ...problems.samples import Goal
from ...projection.focus.focus import Focus
from ...projection.focus.frequency import FrequencyFocus
from ...projection.focus.sampled import NODES
from ...projection.model import Model
from ...projection.sampled_model import SampledModel
from ...systems.analysis import SystemMatrices
from ...systems.system import users_system
from .descents import AnyOptimizer, failure_of, optimize
from .galerkin_search import GalerkinMoves, Snapshots
from .galerkin_space import Space
from .method import Outcome, Recorder, Target
from .search import search_minima

# The relative decrease of the cost at which the last descent ends. Lower gains a few parts in a
# thousand, in many steps.
_DECREASE = 1e-4
# It also ends once twenty steps gain less than this share: some valleys go on for thousands.
_STALL = 2e-2
# A plateau may lead far down. So many minima get this many steps and this tolerance, if they cost
# less than so many times the best.
_PATIENT, _LONG, _BEHIND = 4, (120, 1e-6), 8
# What is below this share of the error is left out of the full model.
_NEGLECT = 1e-3
LONG_LBFGS = functools.partial(LBFGS, memory=30)


class FastGrassmann(Grassmann):
    """Pymanopt's inner product, by ``tensordot``, takes a tenth of the time of a search."""

    def inner_product(self, point: Point, a: Array, b: Array) -> float:
        return float(np.vdot(a, b))


def check_galerkin(model: Model, order: int | None, focus: Focus | None) -> None:
    if focus is not None and not isinstance(focus, FrequencyFocus):
        raise ValueError("method 'galerkin' takes a Band or a Spectrum, but no Horizon")
    check_order(model.degree, order)


def check_order(degree: int, order: int | None) -> None:
    if order is not None and order % degree:
        raise ValueError(
            f"a reduced structure has two states for each unknown, so order {order} must be even"
        )


def galerkin_orders(target: Target) -> range:
    space = Space.of(target)
    degree = space.model.degree
    return range(degree * max(space.fixed, 1), degree * space.size + 1, degree)


def galerkin(
    target: Target,
    order: int,
    record: Recorder,
    *,
    search: float = 1,
    max_iterations: int = 1000,
    optimizer: AnyOptimizer = LONG_LBFGS,
) -> Outcome:
    space = Space.of(target)
    count, record = order // space.model.degree, functools.partial(record, best_only=True)
    if count in (space.fixed, space.size):
        return _outcome(space, np.eye(space.size, count))
    if Snapshots not in target.shared:
        target.shared[Snapshots] = Snapshots(space)
    manifold = FastGrassmann(space.size - space.fixed, count - space.fixed)

    def cost_for(error: float, nodes: int) -> GalerkinCost:
        goal = Goal(space.form, neglect=_NEGLECT * error, nodes=nodes)
        parts = goal, space.model, space.top, lambda _: start, space.fixed
        return GalerkinCost(manifold, *parts)

    def descend(point: Point, steps: float, decrease: float, stall: float = 0) -> Result:
        found = optimize(
            optimizer,
            problem,
            point,
            record,
            lambda point: _outcome(space, moves.basis(point)),
            int(min(steps, max_iterations)),
            min_relative_decrease=decrease,
            stall=stall,
        )
        reached.append(found)
        return found

    rough = cost_for(space.form.balancing.least_tail(order), NODES // 2)
    problem, moves = (
        CostProblem(rough),
        GalerkinMoves(rough.fit, space, target.shared[Snapshots], count),
    )
    reached: list[Result] = []
    start = min(moves.starts(), key=problem.cost)
    if target.start is not None:
        model, long = target.start
        if long is None:
            long = target.lift(basis_for(space.form, model, count))
        start = moves.leading(space.restrict(long))
    found = descend(start, 30, 1e-3)
    if search:
        found = search_minima(problem, found, descend, search, moves)
        for rival in _rivals(reached)[: math.ceil(_PATIENT * search)]:
            found = min(found, descend(rival.point, *_LONG), key=lambda x: x.cost)
    problem = CostProblem(cost_for(found.cost**0.5, NODES - 2))
    last = descend(found.point, math.inf, _DECREASE, _STALL / max(search, 1) ** 2)
    return _outcome(space, moves.basis(last.point))._replace(failure=failure_of(last))


def _rivals(reached: list[Result]) -> list[Result]:
    """One for each level of the cost that is not far above the best, lowest first."""
    rivals: list[Result] = []
    for found in sorted(reached, key=lambda x: x.cost):
        if not rivals or 1.2 * rivals[-1].cost < found.cost < _BEHIND * rivals[0].cost:
            rivals.append(found)
    return rivals


def _outcome(space: Space, V: Array) -> Outcome:
    assert isinstance(focus := space.form.focus, FrequencyFocus)
    small = SampledModel.with_unit_mass(space.model, focus, V)
    model = users_system(SystemMatrices.of_projection(small.model, space.rigid))
    poles = small.poles[abs(small.poles) > 1e-3 * focus.span[0]]  # without the rigid-body modes
    is_damped = (poles.real < -1e-13 * abs(poles)).all()
    basis = functools.partial(space.lift, small.shapes)
    return Outcome(model, basis, "", 2 * space.rigid if is_damped else None)
