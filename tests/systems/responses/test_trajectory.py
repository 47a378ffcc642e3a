"""Simulation from a first state, against matrix exponentials."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import pymanopt_lqo as lqo

from marks import slow
from reference import dense
from shaker import Chain

TIMES = np.linspace(0, 0.6, 13)


def exact_states(system, u, x0):
    """For a constant input."""
    E = np.eye(system.order) if system.E is None else dense(system.E)
    both = np.linalg.solve(E, np.column_stack([dense(system.A), system.B @ u]))
    step = np.vstack([both, np.eye(1, len(E) + 1, len(E)) * (system.dt is not None)])
    step, states = step if system.dt else scipy.linalg.expm(TIMES[1] * step), [np.append(x0, 1)]
    for _ in TIMES[1:]:
        states.append(step @ states[-1])
    return np.array(states)[:, :-1]


def heat(n, growth=0, dt=None):
    A = n**2 / 9 * scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    E = scipy.sparse.diags_array(np.linspace(1, 2, n))
    A, E = (E, E - dt * A) if dt else (A + growth * E, E)
    return lqo.LQOSystem(A, n * np.eye(n, 1, -(n // 3)), np.eye(1, n, n // 2), E / n, E, 0.5, dt)


def chain(n, kind):
    return Chain(n, kind, loads=("base",)).system(("tip", "speed", "sensor"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [20, 1020])
@pytest.mark.parametrize(
    "make",
    [
        heat,
        slow(lambda n: heat(n, growth=3)),
        slow(lambda n: heat(n, dt=0.05)),
        lambda n: chain(n // 2, "viscous"),
        slow(lambda n: chain(n // 2, "modal")),
    ],
)
def test_outputs_and_states(make, n):
    system, x = make(n), np.linspace(0, 1, n // 2)
    x0 = 5 * np.r_[np.sin(np.pi * x / 2), x**2]
    y, states = system.simulate(2, TIMES, x0, return_states=True)
    exact = exact_states(system, [2], x0)
    assert states == pytest.approx(exact, abs=1e-4 * abs(exact).max())
    for i, M in enumerate(system.M):
        wanted = exact @ system.C[i] + (exact.T * (M @ exact.T)).sum(axis=0) + 2 * system.D[i]
        assert y[:, i] == pytest.approx(wanted, abs=1e-4 * abs(wanted).max())


@pytest.mark.parametrize("u", [0, np.cos, np.cos(TIMES)])
def test_a_run_may_be_continued(u, small):
    whole, states = small.simulate(u, TIMES, np.arange(9), return_states=True)
    rest = small.simulate(u[5:] if np.ndim(u) else u, TIMES[5:], states[5])
    assert rest == pytest.approx(whole[5:], rel=1e-6)
    assert small.simulate(u, TIMES, np.zeros(9)) == pytest.approx(
        small.simulate(u, TIMES), abs=1e-6
    )


def test_a_constraint_holds_from_the_start():
    """x₁' = −x₁ + x₂ and 0 = x₁ − 2x₂ + u."""
    system = lqo.LQOSystem([[-1, 1], [1, -2]], [0, 1], M=np.eye(2), E=np.diag([1, 0]))
    y, states = system.simulate(1, TIMES, [3, 99], return_states=True)
    first = 1 + 2 * np.exp(-TIMES / 2)
    assert states == pytest.approx(np.column_stack([first, (first + 1) / 2]))
    assert y[:, 0] == pytest.approx((states**2).sum(axis=1))


@pytest.mark.parametrize("n", [12, slow(600)])
def test_a_structure_with_massless_unknowns_swings_from_its_static_deflection(n):
    system = Chain(n, "viscous", loads=("force",), is_massless=True).system(("tip", "stress"))
    static = np.linalg.solve(dense(system.stiffness), system.loads[:, 0])
    released = system.simulate(0, TIMES, np.r_[static, 0 * static])[:, 0]
    assert released == pytest.approx(static[-1] - system.simulate(1, TIMES)[:, 0], abs=1e-5)


def test_a_difference_takes_both_states(small):
    other, x0 = lqo.examples.random_system(3, 2, 2), np.arange(12.0)
    expected = small.simulate(1, TIMES, x0[:9]) - other.simulate(1, TIMES, x0[9:])
    assert (small - other).simulate(1, TIMES, x0) == pytest.approx(expected)


@pytest.mark.parametrize("x0", [np.ones(8), np.ones((9, 2)), [np.nan] * 9])
def test_a_bad_first_state(x0, small):
    with pytest.raises(ValueError, match="x0"):
        small.simulate(1, TIMES, x0)


def test_a_first_state_in_discrete_time_with_a_constraint():
    """x₊ = x/2 + u and 0 = x + u − z, so z starts at x + u whatever is given for it."""
    A, E = [[0.5, 0], [1, -1]], np.diag([1, 0])
    system = lqo.LQOSystem(A, [1, 1], np.eye(2), E=E, dt=0.1)
    y = system.simulate(1, [0, 0.1, 0.3], x0=[6, 99])
    assert y == pytest.approx(np.array([[6, 7], [4, 5], [2.5, 3.5]]))
