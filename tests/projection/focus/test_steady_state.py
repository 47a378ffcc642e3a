import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo
from pymanopt_lqo.problems.focused_cost import FocusedCost
from pymanopt_lqo.problems.manifold_cost import CostProblem
from pymanopt_lqo.problems.pole_penalty import slowness
from pymanopt_lqo.problems.samples import Goal
from pymanopt_lqo.reduction.steady_state import steady_state
from pymanopt_lqo.systems.system import analysis_of

import cases
import exact
import reference
from marks import slow

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def assert_same_steady_state(system, model):
    Y, Y_hat = (exact.states(x, 0).real for x in (system, model))
    pairs = [(system.C @ Y + system.D, model.C @ Y_hat + model.D)]
    pairs += [(Y.T @ (M @ Y), Y_hat.T @ M_hat @ Y_hat) for M, M_hat in zip(system.M, model.M)]
    for full, reduced in pairs:
        assert_allclose(reduced, full, atol=1e-8 * abs(full).max())


@pytest.mark.parametrize("kind", reference.KINDS)
def test_it_is_exact_and_comes_through_no_slower_pole(kind):
    system = reference.awkward_system(kind, 1)
    result = lqo.reduce(system, 5, match_steady_state=True, search=0)
    assert result.converged and result.stable
    assert_same_steady_state(system, result.system)
    assert abs(result.system.poles()).min() > 0.6 * abs(system.poles()).min()
    if kind != "badly scaled":
        assert result.relative_error == pytest.approx(
            reference.relative_error(system, result.system), rel=1e-3
        )


@pytest.mark.parametrize("seed", [slow(3), 4])
def test_it_converges_where_the_penalty_pushes_poles_together(seed):
    system = reference.awkward_system("non-normal", seed)
    result = lqo.reduce(system, 5, match_steady_state=True, search=0)
    assert result.converged
    assert_same_steady_state(system, result.system)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_the_penalty_is_smooth_at_a_triple_pole(unit, rng):
    A = -unit * (np.eye(3) + 2 * np.triu(np.ones((3, 3)), 1))
    step = 1e-8 * unit * rng.standard_normal((3, 3))
    value, gradient = slowness(A, 2 * unit)
    for sign in (1, -1):
        change = np.log(slowness(A + sign * step, 2 * unit).factor / value)
        assert change == pytest.approx(sign * np.vdot(gradient, step), rel=1e-4)


@pytest.mark.parametrize(("rate", "expected"), [(0.9, 1), (1.5, 2), (3, 17)])
def test_the_penalty_on_one_slow_pole(rate, expected):
    assert slowness(np.diag([-1.0, -10, -1e9]), rate)[0] == pytest.approx(expected)


@pytest.mark.parametrize("rate", [0, 10])
def test_the_gradient_under_the_constraint(small, rate):
    analysis = analysis_of(small)
    steady = steady_state(analysis.model())._replace(rate=rate)
    goal = Goal(analysis.focused(lqo.Band(0.5, 2)), restraint=1e-3, steady=steady)
    problem = CostProblem(FocusedCost(analysis.model(), lqo.InputNormal(3, 2), goal))
    x = problem.h2_cost.balanced_point()
    v = problem.manifold.random_tangent_vector(x)
    assert reference.model_slopes(problem, x, v) == pytest.approx((2, 3), abs=0.1)


@pytest.mark.parametrize(
    "options", [{"order": 6}, {"tol": 0.01}, {"order": 6, "focus": lqo.Band(20, 200)}]
)
def test_on_a_large_system(plate, options):
    result = lqo.reduce(plate, match_steady_state=True, search=0, **options)
    assert result.converged
    assert_same_steady_state(plate, result.system)


def test_the_order_must_reach_the_independent_inputs():
    base = lqo.examples.random_system(8, 3)
    with pytest.raises(ValueError, match="too low.*3 independent inputs"):
        lqo.reduce(base, 2, match_steady_state=True)
    twice = lqo.LQOSystem(base.A, base.B[:, [0, 1, 0]], base.C, base.M)
    assert_same_steady_state(twice, lqo.reduce(twice, 2, match_steady_state=True).system)
    with pytest.raises(ValueError, match="cannot take match_steady_state"):
        lqo.reduce(base, 4, match_steady_state=True, method="bt")


def test_the_rail_settles_when_the_full_model_does(models):
    rail = cases.load("rail_1357.mat", quadratic="mean-square")
    model = lqo.reduce(rail, 10, match_steady_state=True, search=0).system
    assert_same_steady_state(rail, model)
    full, reduced = (x.simulate(1, np.linspace(0, 4e5, 5))[-2:] for x in (rail, model))
    assert_allclose(reduced, full, rtol=0.01)
