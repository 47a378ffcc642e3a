import numpy as np
import pytest
import scipy.integrate
import scipy.sparse
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo

import reference
from marks import slow

TIMES = np.linspace(0, 3, 31)


def diagonal_system(poles, **more):
    n = len(poles)
    identity = scipy.sparse.eye_array(n)
    return lqo.LQOSystem(scipy.sparse.diags_array(poles), -poles, np.ones(n), identity, **more)


def exact_output(x):
    return (x + x**2).sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    "poles",
    [
        [-1, -1e4, -1e8],
        [-2, 0.5],
        slow(-np.logspace(0, 4, 1100)),
        [0.5, 2, *-np.logspace(0, 2, 1100)],
    ],
)
@pytest.mark.parametrize("times", [TIMES, TIMES**2 / 3])
def test_step_response_of_stiff_unstable_and_large_systems(poles, times):
    system = diagonal_system(np.array(poles, float), D=2)
    expected = exact_output(1 - np.exp(np.outer(times, poles))) + 2
    for u in (1, lambda t: 1.0, np.ones(len(times))):
        assert_allclose(system.simulate(u, times), expected, rtol=2e-6)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_sine_response_in_any_units(size):
    x = size * (np.sin(TIMES) - np.cos(TIMES) + np.exp(-TIMES))[:, None] / 2
    y = diagonal_system(-np.ones(1)).simulate(lambda t: size * np.sin(t), TIMES)
    assert_allclose(y, exact_output(x), rtol=1e-5)


def test_several_inputs_with_a_mass_matrix_settle_at_the_static_solution(small):
    u = np.array([1.0, -2])
    x = np.linalg.solve(-small.A, small.B @ u)
    expected = small.C @ x + [x @ M @ x for M in small.M] + small.D @ u
    assert_allclose(small.simulate(u, np.linspace(0, 150, 20))[-1], expected, rtol=1e-8)
    assert abs((small - small).simulate(u, TIMES)).max() == 0


def test_a_late_pulse_is_not_missed():
    y = lqo.LQOSystem(-1, 1, 1).simulate(lambda t: 2.5 <= t <= 2.7, TIMES)
    assert y[-1, 0] == pytest.approx((1 - np.exp(-0.2)) * np.exp(-0.3), rel=1e-5)


@pytest.mark.parametrize(
    ("u", "times", "message"),
    [(1, [0, 2, 1], "increasing"), ([1, 2, 3], TIMES, "u must give"), (np.nan, TIMES, "finite")],
)
def test_bad_signals(small, u, times, message):
    with pytest.raises(ValueError, match=message):
        small.simulate(u, times)


def test_a_large_system_with_a_pole_at_zero_or_a_hidden_unstable_one():
    poles = np.append(-np.logspace(0, 2, 1100), 0)
    system = lqo.LQOSystem(scipy.sparse.diags_array(poles), np.ones(1101), poles == 0)
    assert_allclose(system.simulate(1, TIMES)[:, 0], TIMES, atol=1e-6)
    poles[-1] = 30
    hidden = lqo.LQOSystem(scipy.sparse.diags_array(poles), poles < 0, np.ones(1101))
    with pytest.warns(lqo.ConvergenceWarning, match="hardly shows"):
        hidden.simulate(1, TIMES)


def rod(n, leak):
    """Insulated, but for a leak at its first node."""
    slopes = scipy.sparse.eye_array(n - 1, n) - scipy.sparse.eye_array(n - 1, n, k=1)
    return slopes.T @ slopes + scipy.sparse.diags_array(leak * np.eye(1, n)[0])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("n", [40, 1100])
@pytest.mark.parametrize("leak", [0, 1e-9])
def test_a_short_time_beside_a_very_slow_pole(n, leak):
    """So early, the far end of the rod does not matter."""
    system = lqo.LQOSystem(-rod(n, leak), np.eye(n)[-1], M=scipy.sparse.eye_array(n))
    short, times = lqo.LQOSystem(-rod(30, 1), np.eye(30)[-1], M=np.eye(30)), np.linspace(0, 2, 9)
    expected = reference.step_response(short, times)
    np.testing.assert_allclose(system.simulate(1, times), expected, rtol=1e-5, atol=1e-9)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("n", [200, 1100])
@pytest.mark.parametrize("capacity", [1e8, 1e11])
def test_a_long_time_on_a_slow_pole_that_holds_none_of_the_norm(n, capacity):
    """A wire on a heavy block, which warms as one lump."""
    E, times = np.r_[capacity, np.ones(n - 1)], np.linspace(0, 5e4 * capacity, 11)
    system = lqo.LQOSystem(
        -rod(n, 1e-4), np.eye(n)[-1], np.eye(n)[-1], E=scipy.sparse.diags_array(E)
    )
    expected = n - 1 - 1e4 * np.expm1(-1e-4 * times / E.sum())
    np.testing.assert_allclose(system.simulate(1, times)[1:, 0], expected[1:], rtol=1e-4)


def test_times_that_are_even_to_six_digits_need_no_integrator(monkeypatch):
    monkeypatch.setattr(scipy.integrate, "solve_ivp", None)
    times = np.array([float(f"{t:.5e}") for t in np.linspace(0, 7, 301)])
    found = lqo.LQOSystem(-1, 1, 1).simulate(times, times)[:, 0]
    np.testing.assert_allclose(found, times + np.expm1(-times), atol=1e-8)


@pytest.mark.parametrize("count", [2048, 2049, 2050, 5000])
@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize("x0", [None, [2.0]])
def test_stretches_of_the_times_join_up(count, is_even, x0):
    times = 6 * np.linspace(0, 1, count) ** (1 if is_even else 1.1)
    x = times + np.expm1(-times) + (x0 or [0])[0] * np.exp(-times)
    found = diagonal_system(-np.ones(1)).simulate(times, times, x0)
    assert_allclose(found, exact_output(x[:, None]), atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("coupling", [0, 1e-16, 1e-14, 1e-12])
def test_a_sensor_on_a_nodal_line_is_no_reason_to_warn(coupling):
    outputs = {"along": lqo.Output([1, 0]), "across": lqo.Output([0, 1])}
    system = lqo.Structure(np.eye(2), [[1, coupling], [coupling, 9]], None, [1, 0], outputs)
    assert_allclose(system.simulate(1, TIMES), np.outer(1 - np.cos(TIMES), [1, 0]), atol=1e-8)
