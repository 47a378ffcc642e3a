import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import pymanopt_lqo as lqo

import reference

GOOD = {"A": -np.eye(3), "B": np.ones((3, 1)), "C": np.ones((1, 3)), "M": np.eye(3)}


def test_norm_of_a_scalar_system():
    gramian = 3**2 / (2 * 2)
    expected = np.sqrt(5**2 * gramian + 7**2 * gramian**2)
    assert lqo.LQOSystem(-2, 3, 5, 7).h2_norm() == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("kind", ["non-normal", "lightly damped", "no C", "no M", "mass"])
def test_gramians_norm_and_poles(kind):
    system = reference.awkward_system(kind, 0)
    (A, B, C, M), (P, Q) = reference.standard(system), system.gramians()
    assert_allclose(A @ P + P @ A.T, -B @ B.T, atol=1e-11 * abs(P).max())
    source = C.T @ C + sum(form @ P @ form for form in M)
    assert_allclose(A.T @ Q + Q @ A, -source, atol=1e-11 * abs(Q).max())
    assert system.h2_norm() == pytest.approx(reference.h2_norm(system), rel=1e-9)
    assert system.poles().sum() == pytest.approx(np.trace(A))


@pytest.mark.parametrize("size", [1e-3, 1e-7, 1e-10])
def test_tiny_differences_are_right(size, rng):
    """Two systems that differ by a known small one, hidden by a rotation."""
    base, extra = lqo.examples.random_system(12, 2, 2), lqo.examples.random_system(3, 2, 2, seed=5)
    Q = np.linalg.qr(rng.standard_normal((15, 15)))[0]
    both = lqo.LQOSystem(
        Q @ scipy.linalg.block_diag(base.A, extra.A) @ Q.T,
        Q @ np.vstack([base.B, extra.B]),
        np.hstack([base.C, size * extra.C]) @ Q.T,
        [Q @ scipy.linalg.block_diag(a, size * b) @ Q.T for a, b in zip(base.M, extra.M)],
    )
    expected, difference = size * reference.h2_norm(extra), both - base
    rebuilt = lqo.LQOSystem(difference.A, difference.B, difference.C, difference.M)
    for system in (difference, base - both, rebuilt):
        assert system.h2_norm() == pytest.approx(expected, rel=1e-3, abs=0)


def test_difference_of_a_linear_and_a_quadratic_system():
    system = lqo.examples.random_system(6, 1, 2)
    quadratic = lqo.LQOSystem(system.A, system.B, M=system.M)
    difference = lqo.LQOSystem(system.A, system.B, system.C) - system
    assert difference.h2_norm() == pytest.approx(reference.h2_norm(quadratic))
    with pytest.raises(ValueError, match="same numbers"):
        system - lqo.examples.random_system(6)


def test_norm_of_uncoupled_modes_does_not_depend_on_their_units(rng):
    w = rng.uniform(1, 100, 10)
    B, C = rng.standard_normal((2, 10))
    system = lqo.LQOSystem.from_second_order(
        np.eye(10), np.diag(w / 50), np.diag(w**2), B, C, "energy"
    )
    scaled = reference.rescaled(system, 10 ** rng.uniform(-8, 8, 20))
    assert scaled.h2_norm() == pytest.approx(reference.h2_norm(system), rel=1e-9)


def test_matrices_are_normalized_copied_and_frozen():
    A, B = -np.eye(2), np.array([300, 0], np.uint16)
    system = lqo.LQOSystem(A, B, M=[[0, 2], [0, True]])
    A[0, 0] = 5
    assert (system.B @ system.B.T)[0, 0] == 90000
    assert_array_equal(system.M, [[[0, 1], [1, 1]]])
    assert_array_equal(system.C, [[0, 0]])
    assert system.E is None and system.is_stable()
    with pytest.raises(AttributeError, match="immutable"):
        system.A = A
    with pytest.raises(ValueError, match="read-only"):
        system.B[0] = 1
    assert pickle.loads(pickle.dumps(system)).h2_norm() == system.h2_norm()
    assert repr(system) == "<LQOSystem: 2 states, 1 input, 1 output (quadratic), dense>"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((3, 2))}, "A must be square"),
        ({"B": np.ones((2, 1))}, "B must have 3 rows"),
        ({"C": np.ones((1, 4))}, "C must have 3 columns"),
        ({"M": np.eye(2)}, "M must have shape"),
        ({"C": np.ones((2, 3))}, "one M per output"),
        ({"D": np.ones((2, 2))}, "D must have shape"),
        ({"A": np.ones((3, 3)), "E": np.ones((3, 3))}, "pencil.*singular"),
        (dict.fromkeys("AE", np.arange(9).reshape(3, 3) / 7), "pencil.*singular"),
        (dict.fromkeys("AE", scipy.sparse.diags_array([1.0, 0, 1])), "pencil.*singular"),
        ({"B": [1, np.nan, 0]}, "B has entries that are not finite"),
        ({"A": scipy.sparse.eye_array(3) * np.inf}, "A has entries that are not finite"),
        ({"M": 1j * np.eye(3)}, "M has complex entries"),
        ({"C": "text"}, "C must hold real numbers"),
        ({"B": [[1], [1, 2], [3]]}, "B is not a rectangular array"),
        ({"C": None, "M": None}, "no output"),
        ({"M": LinearOperator((3, 3), lambda x: np.roll(x, 1))}, "M is not symmetric"),
    ],
)
def test_bad_matrices_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        lqo.LQOSystem(**{**GOOD, **change})


def test_a_badly_scaled_mass_matrix_is_not_singular():
    E = np.diag([1e-20, -1, 1e20])
    system = lqo.LQOSystem(-E, E @ GOOD["B"], GOOD["C"], E=E)
    assert system.h2_norm() == pytest.approx(np.sqrt(4.5))


def test_an_unstable_system_names_its_eigenvalue():
    system = lqo.LQOSystem(**{**GOOD, "A": np.diag([-1, 0.25, -3])})
    assert not system.is_stable()
    for action in (system.h2_norm, system.gramians, lambda: lqo.reduce(system, 1)):
        with pytest.raises(ValueError, match="eigenvalue 0.25"):
            action()


def test_feedthrough_is_left_out_of_the_norm_with_a_warning(small):
    with pytest.warns(UserWarning, match="without D"):
        assert small.h2_norm() == pytest.approx(reference.h2_norm(small))


def test_an_operator_is_symmetrized_like_a_matrix(rng):
    base, M = lqo.examples.random_system(6), rng.standard_normal((6, 6))
    given, wrapped = (lqo.LQOSystem(base.A, base.B, M=form) for form in (M, aslinearoperator(M)))
    assert (given - wrapped).h2_norm() < 1e-13 * given.h2_norm()


@pytest.mark.parametrize("kind", ["paper", "observability"])
def test_lyapunov_weights_give_the_guarantee(small, kind):
    A, H = reference.standard(small)[0], small.lyapunov_weight(kind)
    source = (
        np.eye(9) if kind == "paper" else -(A.T @ small.gramians()[1] + small.gramians()[1] @ A)
    )
    assert np.linalg.eigvalsh(H).min() > 0 > np.linalg.eigvalsh(A.T @ H + H @ A).max()
    assert_allclose(A.T @ H + H @ A, -source, atol=1e-7)


def test_second_order_structure(rng):
    mass, damping, K = (np.diag(rng.uniform(1, 2, 4)) + 0.1 for _ in range(3))
    B, C = rng.standard_normal((4, 1)), rng.standard_normal((2, 4))
    system = lqo.LQOSystem.from_second_order(mass, damping, K, B, C, ["energy", K])
    assert_allclose(
        reference.transfer(system, 2j), C @ np.linalg.solve(K + 2j * damping - 4 * mass, B)
    )
    assert_allclose(
        system.M, [scipy.linalg.block_diag(K, mass) / 2, scipy.linalg.block_diag(K, 0 * K)]
    )


def test_a_huge_sparse_system_refuses_dense_work():
    with pytest.raises(ValueError, match="Surrogate"):
        lqo.examples.plate(80).gramians()


@pytest.mark.parametrize("diagonal", [0, 1e-17, -1e-17, 1e-9, 0.5])
@pytest.mark.parametrize("blocks", [10, 340])
def test_a_tiny_diagonal_does_not_make_E_singular(diagonal, blocks):
    E = scipy.sparse.block_diag(
        [scipy.sparse.coo_array(np.ones((3, 3)) - np.eye(3) + diagonal * np.eye(3))] * blocks
    )
    rates, ones = np.linspace(1, 50, 3 * blocks), np.ones(3 * blocks)
    system = lqo.LQOSystem(E @ scipy.sparse.diags_array(-rates), E @ ones, ones, E=E)
    assert system.h2_norm() == pytest.approx(np.sum(1 / (rates + rates[:, None])) ** 0.5, rel=1e-9)
