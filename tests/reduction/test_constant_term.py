"""In a band the linear outputs get a constant term, so that no fast pole has to play it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo
from pymanopt_lqo.problems.focused_cost import FocusedCost
from pymanopt_lqo.problems.manifold_cost import CostProblem
from pymanopt_lqo.problems.samples import Goal
from pymanopt_lqo.reduction.steady_state import steady_state
from pymanopt_lqo.systems.system import analysis_of

import exact
import reference

N = 30
UNKNOWNS, BAND = np.eye(N), lqo.Band(20, 300, "Hz")
SENSORS = {x: lqo.Output(UNKNOWNS[i], of="acceleration") for x, i in (("tip", -1), ("root", 2))}
SHAKE = {"shake": lqo.Output(M=UNKNOWNS, of="acceleration")}


def board(outputs, load=None, time_unit=1):
    stretch = UNKNOWNS - np.eye(N, k=-1)
    stiffness = 2e6 * time_unit**2 * stretch.T @ stretch
    load = lqo.BaseMotion(np.ones(N)) if load is None else load
    return lqo.Structure(0.01 * UNKNOWNS, stiffness, lqo.ModalDamping(0.02), load, outputs)


def fastest(result):
    return abs(result.system.poles()).max() / result.focus.top


@pytest.mark.parametrize("time_unit", [1, 1e-6])
@pytest.mark.parametrize("load", [None, UNKNOWNS[10]], ids=["base", "force"])
@pytest.mark.parametrize("options", [{}, {"match_steady_state": True}, {"solver": "direct"}])
def test_a_sensor_in_a_band_needs_no_fast_pole(time_unit, load, options):
    system, band = board(SENSORS, load, time_unit), lqo.Band(20 * time_unit, 300 * time_unit, "Hz")
    result = lqo.reduce(system, tol=1e-2, focus=band, search=0, **options)
    assert result.converged and result.order <= 6 and fastest(result) < 10
    norm, error = exact.in_focus(system, result.system, band)
    assert result.relative_error * result.full_norm == pytest.approx(norm * error, rel=0.02)


@pytest.mark.parametrize("focus", [lqo.Band(0.5, 2), lqo.Spectrum([0.5, 1, 2], [1, 3, 0.1])])
def test_no_other_constant_term_is_better(small, focus, rng):
    problem = lqo.LQOProblem(small, lqo.InputNormal(3, 2), focus=focus)
    model = problem.reduced_system(point := problem.initial_point())
    change = 1e-3 * rng.standard_normal(model.D.shape)
    best, *others = (
        exact.in_focus(small, lqo.LQOSystem(*reference.standard(model), D=model.D + x), focus)[1]
        for x in (0, change, -change)
    )
    assert problem.cost(point) == pytest.approx(best**2, rel=1e-5) and best < min(others)


def test_a_steady_state_counts_the_constant_term():
    model = lqo.reduce(board(SENSORS), 4, focus=BAND, match_steady_state=True).system
    assert model.D.all()
    assert_allclose(reference.transfer(model, 0), 1, rtol=1e-9)  # the board moves with its base


@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize("speed_limit", [None, (0.5, 0.7)])
def test_the_gradient_with_a_constant_term(small, steady, speed_limit):
    analysis = analysis_of(small)
    at_rest = steady_state(analysis.model()) if steady else None
    form = analysis.focused(lqo.Band(0.5, 2))
    goal = Goal(form, 1e-3, at_rest, constant_rows=small.n_outputs, speed_limit=speed_limit)
    problem = CostProblem(FocusedCost(analysis.model(), lqo.InputNormal(3, 2), goal))
    x = problem.h2_cost.balanced_point()
    v = problem.manifold.random_tangent_vector(x)
    assert reference.model_slopes(problem, x, v) == pytest.approx((2, 3), abs=0.1)


@pytest.mark.parametrize("focus", [None, lqo.Band(1, np.inf), lqo.Horizon(1)])
def test_a_focus_without_a_top_leaves_the_constant_term_alone(small, focus):
    assert_allclose(lqo.reduce(small, 3, focus=focus, search=0).system.D, small.D, rtol=0)


def test_a_quadratic_output_gets_no_constant_term():
    model = lqo.reduce(board(SHAKE | SENSORS), 4, focus=BAND, output_weights="equal").system
    assert not model.D[0].any() and model.D[1:].all()


def test_kept_poles_leave_the_cross_terms_without_one(small):
    A, B, C, M = reference.standard(small)
    shift = np.sort(np.linalg.eigvals(A).real)[-3:].mean()
    system, band = lqo.LQOSystem(A - shift * np.eye(len(A)), B, C, list(M)), lqo.Band(0.5, 2)
    errors = []
    for order in (5, 8):
        result = lqo.reduce(system, order, focus=band, unstable="keep", search=0)
        assert result.converged and result.kept_poles and result.system.D.all()
        errors.append(exact.in_focus(system, result.system, band)[1])
    assert errors[1] < min(errors[0], 10 * result.relative_error)


def test_a_tolerance_is_spent_on_slower_poles():
    """A square has no constant term, so a pole plays it. Left alone, that goes to 66 × the top."""
    free = lqo.reduce(board(SHAKE), 5, focus=BAND)
    slowed = lqo.reduce(board(SHAKE), tol=4 * free.relative_error, focus=BAND)
    assert slowed.converged and slowed.order == 5 and fastest(slowed) < 10 < 30 < fastest(free)


def test_a_tolerance_takes_one_more_state_in_place_of_a_fast_pole():
    tol = 1.1 * lqo.reduce(board(SHAKE), 5, focus=BAND).relative_error
    result = lqo.reduce(board(SHAKE), tol=tol, focus=BAND)
    assert result.converged and result.order == 6 and fastest(result) < 10


def test_poles_that_the_error_needs_stay():
    """All the system's poles lie far above the band, and the model is the system."""
    system = lqo.LQOSystem(np.diag([-30.0, -60]), [1, 1], M=np.eye(2))
    result = lqo.reduce(system, 2, focus=lqo.Band(0, 1))
    assert result.relative_error < 1e-9 and fastest(result) > 20
