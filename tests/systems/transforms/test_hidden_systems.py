"""A known stable system, hidden behind constraints, mixing, unstable poles or sampling."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import pymanopt_lqo as lqo

import exact
from reference import dense, relative_error

ORDER = 4
seeds = pytest.mark.parametrize("seed", range(3))


def plain(seed):
    return lqo.examples.random_system(12, 1 + seed % 2, 1 + seed // 2, seed=seed)


def beside(system, A, E, B):
    """With more states, which no output sees."""
    k = len(A)
    return lqo.LQOSystem(
        scipy.linalg.block_diag(system.A, A),
        np.vstack([system.B, B]),
        np.pad(system.C, ((0, 0), (0, k))),
        [np.pad(M, (0, k)) for M in system.M],
        scipy.linalg.block_diag(np.eye(system.order) if system.E is None else system.E, E),
        dt=system.dt,
    )


def constrained(system, index, rng):
    B = rng.standard_normal((index, system.n_inputs))
    return beside(system, np.eye(index), np.eye(index, k=1), B)


def unstable(system, rng):
    """A real pole and a pair; in continuous time, an undamped pair and a double zero too."""
    blocks = [[[1.5]], [[1.1, 2], [-2, 1.1]]]
    if system.dt is None:
        blocks += [[[0, 3], [-3, 0]], [[0, 1], [0, 0]]]
    A = scipy.linalg.block_diag(*blocks)
    return beside(system, A, np.eye(len(A)), rng.standard_normal((len(A), system.n_inputs)))


def sampled(system):
    one = np.eye(system.order)
    A, B = (np.linalg.solve(one - system.A, X) for X in (one + system.A, 2**0.5 * system.B))
    return lqo.LQOSystem(A, B, system.C, system.M, dt=0.1)


def mixed(system, rng, seconds=1.0):
    """Other equations and states, in wild units."""
    n = system.order
    L, R = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in "LR")
    L, R = 10 ** rng.uniform(-3, 3, (n, 1)) * L, R * 10 ** rng.uniform(-3, 3, n)
    E = np.eye(n) if system.E is None else system.E
    M = [R.T @ M @ R for M in system.M]
    return lqo.LQOSystem(
        L @ system.A @ R, L @ system.B, system.C @ R, M, seconds * L @ E @ R, dt=system.dt
    )


def assert_like_plain(result, seed):
    known = lqo.reduce(plain(seed), ORDER)
    assert result.converged and result.order == ORDER + result.kept_poles
    assert result.relative_error == pytest.approx(known.relative_error, rel=1e-3)
    assert result.full_norm == pytest.approx(known.full_norm, rel=1e-7)


@seeds
@pytest.mark.parametrize("index", [1, 2, 3, 5])
def test_constraints(seed, index, rng):
    system = mixed(constrained(plain(seed), index, rng), rng)
    result = lqo.reduce(system, ORDER)
    assert_like_plain(result, seed)
    assert result.system.order == ORDER and result.stable
    assert relative_error(plain(seed), result.system) == pytest.approx(result.relative_error, 1e-5)
    np.testing.assert_allclose(
        np.sort_complex(system.poles().round(5)),
        np.sort_complex(plain(seed).poles().round(5)),
        atol=2e-5,
    )


@pytest.mark.parametrize("seconds", [1e-9, 1e6])
def test_constraints_in_other_units_of_time(seconds, rng):
    system = mixed(constrained(plain(0), 3, rng), rng, seconds)
    expected = lqo.reduce(mixed(plain(0), rng, seconds), ORDER).relative_error
    assert lqo.reduce(system, ORDER).relative_error == pytest.approx(expected, rel=1e-3)


@seeds
def test_unstable_poles(seed, rng):
    system = mixed(unstable(plain(seed), rng), rng)
    result = lqo.reduce(system, ORDER + 7, unstable="keep")
    assert_like_plain(result, seed)
    assert result.kept_poles == 7 and not result.stable and "7 poles" in str(result)
    for pole in (1.5, 1.1 + 2j, 3j):
        assert abs(result.system.poles() - pole).min() < 1e-8


@seeds
def test_sampling(seed, rng):
    system = mixed(sampled(plain(seed)), rng)
    result = lqo.reduce(system, ORDER)
    assert_like_plain(result, seed)
    assert result.system.dt == 0.1 and abs(result.system.poles()).max() < 1
    error = system - result.system
    P = scipy.linalg.solve_discrete_lyapunov(
        *(np.linalg.solve(dense(error.E), X) for X in (dense(error.A),)),
        (B := np.linalg.solve(dense(error.E), error.B)) @ B.T,
    )
    squares = np.trace(error.C @ P @ error.C.T) + sum(
        np.sum(dense(M) @ P * (P @ dense(M))) for M in error.M
    )
    assert squares**0.5 / result.full_norm == pytest.approx(result.relative_error, rel=1e-3)
    assert error.h2_norm() == pytest.approx(squares**0.5, rel=1e-3)


@seeds
def test_all_three_at_once(seed, rng):
    inner = unstable(sampled(plain(seed)), rng)
    system = mixed(beside(inner, np.eye(1), np.zeros((1, 1)), np.ones((1, inner.n_inputs))), rng)
    result = lqo.reduce(system, ORDER + 3, unstable="keep")
    assert_like_plain(result, seed)
    assert result.kept_poles == 3 and abs(result.system.poles() - 1.5).min() < 1e-8


@pytest.mark.parametrize("focus", [lqo.Band(0.5, 2), lqo.Horizon(1)])
def test_with_a_focus(focus, rng):
    system = mixed(constrained(unstable(plain(1), rng), 2, rng), rng)
    result = lqo.reduce(system, 3 + 7, unstable="keep", focus=focus)
    known = lqo.reduce(plain(1), 3, focus=focus)
    assert result.full_norm == pytest.approx(known.full_norm, rel=1e-6)
    assert result.relative_error == pytest.approx(known.relative_error, rel=0.02)


def test_a_band_in_discrete_time_lies_on_the_unit_circle():
    system = sampled(plain(1))
    result = lqo.reduce(system, 3, focus=lqo.Band(2, 9))
    responses = [
        lambda angle, x=x: np.linalg.solve(np.exp(1j * angle) * np.eye(x.order) - x.A, x.B)
        for x in (system, result.system)
    ]
    expected = exact.from_factors(system, result.system, *exact.factors(responses, [0.2, 0.9]))
    assert (result.full_norm, result.relative_error) == pytest.approx(expected, rel=1e-4)


def seen(system, rng):
    """With outputs that see every state."""
    n = system.order
    M = rng.standard_normal((2, n, n))
    C = rng.standard_normal((2, n))
    return lqo.LQOSystem(system.A, system.B, C, list(M + M.swapaxes(1, 2)), system.E, dt=system.dt)


def kernels(system, s, t):
    """The linear and the quadratic transfer function."""
    E = np.eye(system.order) if system.E is None else dense(system.E)
    X, Y = (np.linalg.solve(x * E - dense(system.A), system.B) for x in (s, t))
    return np.array([system.C @ X + system.D, *(X.T @ M @ Y for M in system.M)])


@pytest.mark.parametrize("is_discrete", [False, True])
def test_the_way_back_is_exact_where_the_outputs_see_everything(is_discrete, rng):
    base = unstable(sampled(plain(1)) if is_discrete else plain(1), rng)
    system = seen(mixed(constrained(base, 1, rng), rng), rng)
    result = lqo.reduce(system, base.order, unstable="keep")
    assert result.order == base.order and result.system.order == base.order + 2
    for points in ((0.3 + 1j, 2.2), (1e6j, -0.4j), (1e6j, 1e6j)):
        full = kernels(system, *points)
        for given, found in zip(full, kernels(result.system, *points)):
            np.testing.assert_allclose(found, given, atol=1e-6 * abs(given).max())
    full, small = (np.linalg.solve(0.5j * x.E - x.A, x.B) for x in (system, result.system))
    np.testing.assert_allclose(result.basis @ small, full, atol=1e-6 * abs(full).max())


def padded(system, A, E, B, rng):
    """A large sparse system with more states, and with its equations mixed and shuffled."""
    k, n = len(A), system.order + len(A)
    L = scipy.sparse.eye_array(n, format="csr")[rng.permutation(n)]
    L = L @ (scipy.sparse.eye_array(n) + 0.3 * scipy.sparse.eye_array(n, k=k))
    return lqo.LQOSystem(
        L @ scipy.sparse.block_diag([system.A, A]),
        L @ np.vstack([system.B, B]),
        np.pad(system.C, ((0, 0), (0, k))),
        scipy.sparse.block_diag([system.M[0], 0 * A]),
        L @ scipy.sparse.block_diag([scipy.sparse.eye_array(system.order), E]),
    )


@pytest.mark.parametrize(
    ("A", "E", "kept"),
    [
        *((np.eye(k), np.eye(k, k=1), 0) for k in (1, 2, 3)),
        (np.diag([3.0, 40]), np.eye(2), 2),
        (np.array([[2.0, 30, 0], [-30, 2, 0], [0, 0, 1]]), np.diag([1.0, 1, 0]), 2),
        (np.zeros((1, 1)), np.eye(1), 1),
    ],
)
def test_large_and_sparse(plate, A, E, kept, rng):
    system = padded(plate, A, E, rng.standard_normal((len(A), 2)), rng)
    result, known = lqo.reduce(system, 6 + kept, unstable="keep"), lqo.reduce(plate, 6)
    assert result.converged and result.kept_poles == kept
    assert result.relative_error == pytest.approx(known.relative_error, rel=0.01)
    assert result.full_norm == pytest.approx(known.full_norm, rel=1e-3)


@pytest.mark.parametrize("focus", [None, lqo.Band(10, 100)])
def test_the_search_for_unstable_poles_ends_with_max_time(plate, focus, rng):
    system = padded(plate, np.diag(np.geomspace(3, 3e4, 8)), np.eye(8), np.ones((8, 2)), rng)
    assert lqo.reduce(system, 12, unstable="keep", focus=focus, search=0).kept_poles == 8
    with pytest.warns(lqo.ConvergenceWarning, match="time limit.*unstable poles were sought"):
        result = lqo.reduce(system, 12, unstable="keep", focus=focus, max_time=0)
    assert not result.converged and result.kept_poles < 8


def test_large_and_discrete(plate):
    one = 100 * scipy.sparse.eye_array(plate.order)
    system = lqo.LQOSystem(one + plate.A, 2**0.5 * plate.B, plate.C, plate.M, one - plate.A, dt=1)
    result = lqo.reduce(system, 6)
    P = scipy.linalg.solve_discrete_lyapunov(result.system.A, result.system.B @ result.system.B.T)
    assert result.stable and result.system.dt == 1 and np.linalg.eigvalsh(P).min() > 0
    slow = lqo.LQOSystem(plate.A, plate.B, plate.C, plate.M, one)
    assert result.relative_error == pytest.approx(lqo.reduce(slow, 6).relative_error, rel=0.01)
