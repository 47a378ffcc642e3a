"""Exact steps for held inputs."""

from functools import partial

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo

import reference
import shaker
from marks import seeds
from reference import assert_alike


def held_response(A, B, u, dt, x0):
    """The states at each step, by an ODE solver."""
    states = [x0]
    for held in u[:-1]:
        solution = scipy.integrate.solve_ivp(
            lambda _, x, held=held: A @ x + B @ held,
            (0, dt),
            states[-1],
            "DOP853",
            rtol=1e-12,
            atol=1e-14,
        )
        states.append(solution.y[:, -1])
    return np.array(states)


def test_it_is_exact_on_the_same_states(small, rng):
    (A, B, C, M), u, x0 = (
        reference.standard(small),
        rng.standard_normal((12, 2)),
        rng.normal(size=9),
    )
    X = held_response(A, B, u, 0.7, x0)
    expected = X @ C.T + np.einsum("ta,pab,tb->tp", X, M, X) + u @ small.D.T
    model = small.discretize(0.7)
    assert model.dt == 0.7 and model.E is None
    assert_alike(model.simulate(u, 0.7 * np.arange(12), x0), expected, 1e-8)


@pytest.mark.parametrize("seed", seeds(6))
def test_units_and_stiffness_cost_no_accuracy(seed):
    rng = np.random.default_rng(seed)
    poles, units = -np.geomspace(1e-4, 1e5, 6), 10 ** rng.uniform(-9, 9, 6)
    B, time_unit = units[:, None] * 10 ** rng.uniform(-20, 20, 2), 10 ** rng.uniform(-9, 9)
    model = lqo.LQOSystem(np.diag(poles) / time_unit, B / time_unit, 1 / units).discretize(
        time_unit
    )
    assert_allclose(model.A, np.diag(np.exp(poles)), atol=1e-11)
    assert_allclose(model.B, B * (np.expm1(poles) / poles)[:, None], rtol=1e-9)


def test_a_resonance_in_si_units_and_a_free_mass():
    outputs = {"spring": lqo.Output([1, 0]), "free": lqo.Output([0, 1])}
    system = lqo.Structure(1e-3 * np.eye(2), np.diag([1e9, 0]), None, [1, 1], outputs)
    times = 1e-5 * np.arange(200)
    expected = np.column_stack([(1 - np.cos(1e6 * times)) / 1e9, 500 * times**2])
    assert_alike(system.discretize(1e-5).simulate(1, times), expected, 1e-11)


@pytest.mark.parametrize("kind", ["viscous", "modal"])
@pytest.mark.parametrize("is_massless", [False, True])
def test_a_structure_keeps_its_named_outputs(kind, is_massless):
    names = ("tip", "speed", "stress") + ("sensor", "shake") * (not is_massless)
    system = shaker.Chain(12, kind, loads=["base"], is_massless=is_massless).system(names)
    model, times = system.discretize(0.1), 0.1 * np.arange(60)
    assert model.output_names == names
    assert_alike(model.simulate(1, times), system.simulate(1, times), 1e-6)


def test_a_reduced_model_keeps_its_focus_and_its_first_states(rng):
    """A massless state follows the input at once, and the output squares it."""
    plate, masses = lqo.examples.plate(6), 1.0 * (np.arange(36) % 5 > 0)
    B = rng.standard_normal((36, 2))
    system = lqo.LQOSystem(plate.A, B, plate.C, plate.M, scipy.sparse.diags_array(masses))
    result, times = lqo.reduce(system, 5, focus=lqo.Horizon(1), search=0), 0.01 * np.arange(30)
    model, x0 = result.system.discretize(0.01), result.project(rng.standard_normal(36))
    assert result.system.order > result.order and model.focus == lqo.Horizon(1)
    assert_alike(
        model.simulate([1, -2], times, x0), result.system.simulate([1, -2], times, x0), 1e-8
    )


@pytest.mark.parametrize(
    "make, dt, message",
    [
        (lambda: lqo.LQOSystem(-1, 1, 1), 0, "dt must be"),
        (lambda: lqo.LQOSystem(0.5, 1, 1, dt=1), 2, "discrete time already"),
        (lambda: lqo.LQOSystem(1, 1, 1), 1e4, "overflows"),
        (lambda: lqo.examples.plate(71), 1, "5,041 states.*reduce"),
        (lambda: shaker.Chain(9, "loss").system(), 1, "band"),
    ],
)
def test_refusals(make, dt, message):
    with pytest.raises(ValueError, match=message):
        make().discretize(dt)


@pytest.mark.parametrize("M", [None, 1])
def test_a_system_without_any_dynamics_is_refused_in_plain_words(M):
    system = lqo.LQOSystem(-1, 1, 1, M, E=0)
    for job in (
        system.discretize,
        lambda x: system.simulate(x, [0, 1]),
        partial(lqo.reduce, system),
    ):
        with pytest.raises(ValueError, match="no state has any dynamics"):
            job(1)
