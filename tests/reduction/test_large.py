import tracemalloc
import weakref

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator, splu

import pymanopt_lqo as lqo
from pymanopt_lqo.reduction import monitor
from pymanopt_lqo.systems.system import analysis_of

import reference

# An unexpected overflow or ConvergenceWarning fails the test.
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def assert_true_error(system, result):
    """Within 1 % of the error by exact sparse solves."""
    exact = reference.sparse_relative_error(system, result.system)
    assert result.converged
    assert result.relative_error == pytest.approx(exact, rel=0.01)


def test_norm_and_difference_match_a_closed_form(rng):
    poles, (b, c, m) = -np.logspace(-2, 3, 1500), rng.standard_normal((3, 1500))
    P = np.outer(b, b) / -(poles[:, None] + poles)
    system, linear = (
        lqo.LQOSystem(scipy.sparse.diags_array(poles), b, c, M)
        for M in (scipy.sparse.diags_array(1e-6 * m), None)
    )
    assert linear.h2_norm() == pytest.approx(np.sqrt(c @ P @ c), rel=1e-9)
    assert (system - linear).h2_norm() == pytest.approx(1e-6 * np.sqrt(m @ P**2 @ m), rel=1e-3)


@pytest.mark.parametrize("method", ["input-normal", "gaai", "srcg", "bt", "krylov", "tsia"])
def test_every_method_reports_the_full_models_error(plate, method):
    result = lqo.reduce(plate, 2, method=method)
    assert_true_error(plate, result)
    assert 0 < result.surrogate_error < 0.06 * result.relative_error
    assert_allclose(plate.C @ result.basis, result.system.C, atol=1e-3 * abs(result.system.C).max())


def test_krylov_runs_on_the_large_system_itself(plate):
    problem = lqo.LQOProblem(plate, lqo.BiorthogonalGrassmann(plate.order, 6))
    exact = problem.cost(problem.initial_point("krylov")) ** 0.5
    assert lqo.reduce(plate, 6, method="krylov").relative_error == pytest.approx(exact, rel=0.01)


def variants(plate, rng):
    A, B, C, (M,), n = plate.A, plate.B, plate.C, plate.M, plate.order
    rows, E = (
        rng.standard_normal((3, n)),
        scipy.sparse.eye_array(n) + scipy.sparse.eye_array(n, k=1) / 3,
    )
    F = scipy.sparse.block_diag(
        [scipy.sparse.coo_array(np.ones((3, 3)) - np.eye(3) + 1e-17 * np.eye(3))] * (n // 3), "csr"
    )
    return {
        "many inputs": lambda: lqo.LQOSystem(A, rng.standard_normal((n, 12)), C, M),
        "indefinite": lambda: lqo.LQOSystem(A, B, None, scipy.sparse.diags_array(rows[0])),
        "operator": lambda: lqo.LQOSystem(
            A, B, C, aslinearoperator(rows.T) @ aslinearoperator(rows)
        ),
        "two outputs": lambda: lqo.LQOSystem(A, B, rows[:2], [None, M]),
        "unsymmetric E": lambda: lqo.LQOSystem(E @ A, E @ B, C, M, E),
        "tiny diagonal": lambda: lqo.LQOSystem(F @ A, F @ B, C, M, F),
        "far sensor": lambda: lqo.LQOSystem(A, np.arange(n) == 40, np.arange(n) == n - 40),
        "other units": lambda: lqo.LQOSystem(1e10 * A, 1e5 * B, 1e-12 * C, 1e-12 * M),
        "damped": lambda: lqo.examples.membrane(24, 0.03),
        "barely damped": lambda: lqo.examples.membrane(24, 0.001),
    }


@pytest.mark.parametrize("name", variants(lqo.examples.plate(3), np.random.default_rng(0)))
def test_awkward_large_systems(plate, rng, name):
    system = variants(plate, rng)[name]()
    result = lqo.reduce(system, 6, search=0)
    assert_true_error(system, result)
    error = (system - result.system).h2_norm() / result.full_norm
    assert error == pytest.approx(result.relative_error, rel=0.01)


@pytest.mark.parametrize("is_quadratic", [False, True])
def test_a_tiny_slow_state_that_the_output_magnifies_is_found(plate, is_quadratic):
    c, m = (0, 1e14) if is_quadratic else (1e7, 0)
    A, M = (scipy.sparse.block_diag([x, [[y]]]) for x, y in ((plate.A, -1e-7), (plate.M[0], m)))
    system = lqo.LQOSystem(A, np.vstack([plate.B, [1e-11, 0]]), np.append(plate.C, c), M)
    gramian = 1e-22 / 2e-7
    gained = system.h2_norm() ** 2 - plate.h2_norm() ** 2
    assert gained == pytest.approx(c**2 * gramian + (m * gramian) ** 2, rel=0.01)
    result = lqo.reduce(system, 6, search=0)
    assert_true_error(system, result)
    assert result.full_norm == pytest.approx(system.h2_norm(), rel=1e-5)


def test_the_surrogate_is_as_good_as_it_says():
    for system in (lqo.examples.plate(15), lqo.examples.membrane(12), lqo.examples.paper(200)):
        surrogate = lqo.Surrogate(system, 1e-3, solver="direct")
        assert surrogate.converged and surrogate.is_stable() and surrogate.order < system.order / 3
        assert (
            reference.relative_error(system, surrogate) < 1.5 * surrogate.relative_error <= 1.5e-3
        )


def test_a_full_matrix_is_dense_whatever_its_type():
    system = lqo.examples.paper(1050)
    disguised = lqo.LQOSystem(scipy.sparse.csr_array(system.A), system.B, system.C, system.M)
    results = [lqo.reduce(s, 6, search=0) for s in (system, disguised)]
    assert isinstance(analysis_of(disguised).dynamics.A, np.ndarray)
    assert results[0].surrogate_error > 0
    assert results[0].relative_error == results[1].relative_error


def test_no_dense_square_matrix_is_formed():
    system = lqo.examples.plate(120)
    tracemalloc.start()
    result = lqo.reduce(system, 6, search=0)
    (system - result.system).h2_norm(), system.simulate(1, [0, 1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < system.order**2  # an eighth of such a matrix


def test_a_surrogate_is_reused_and_refined_with_one_factorization_at_a_time(plate):
    alive = []

    def solver(matrix, tolerance):
        assert not any(earlier() for earlier in alive)
        factors = splu(matrix.tocsc())

        def solve(rhs):
            return factors.solve(rhs)

        alive.append(weakref.ref(solve))
        return solve

    surrogate = lqo.Surrogate(plate, 1e-5, solver=solver)
    assert len(alive) == surrogate.factorizations <= 4
    for order in (3, 6):
        assert_true_error(plate, lqo.reduce(surrogate, order))
    problem = lqo.LQOProblem(surrogate, lqo.BiorthogonalGrassmann(surrogate.order, 6))
    _, V = point = lqo.LBFGS(verbosity=0, max_iterations=20).run(problem).point
    assert_allclose(plate.C @ surrogate.lift(V), problem.reduced_system(point).C, atol=1e-10)
    assert len(alive) == surrogate.factorizations
    finer = lqo.reduce(surrogate, 20, search=0)
    assert finer.converged and finer.surrogate_error < surrogate.relative_error / 10


def test_tol_on_a_large_system(plate):
    result = lqo.reduce(plate, tol=1e-3)
    assert_true_error(plate, result)
    assert result.relative_error <= 1e-3 < lqo.reduce(plate, result.order - 1).relative_error


def test_a_large_system_of_low_minimal_order():
    A = scipy.sparse.diags_array(-np.arange(1.0, 1201))
    result = lqo.reduce(lqo.LQOSystem(A, np.arange(1200) < 3, np.ones(1200)), 8)
    assert result.order == 3 and result.converged and "minimal order" in result.notes[0]


@pytest.mark.parametrize("option", ["search", "max_iterations"])
def test_a_bad_option_is_refused_before_any_solve(plate, option):
    with pytest.raises(ValueError, match=f"{option} must be"):
        lqo.reduce(plate, 4, solver=lambda *_: pytest.fail("solved"), **{option: -1})


@pytest.mark.parametrize("most", [2, 4, 9])
@pytest.mark.parametrize("focus", [None, lqo.Band(1, 30)])
def test_a_surrogate_keeps_to_max_states(plate, most, focus):
    wide = lqo.LQOSystem(plate.A, np.eye(plate.order, 7), plate.C)
    for system in plate, wide, lqo.examples.membrane(24):
        with pytest.warns(lqo.ConvergenceWarning):
            assert lqo.Surrogate(system, 1e-9, max_states=most, focus=focus).order <= most


def test_every_factorization_is_counted_and_the_solver_is_named(plate):
    made = []

    def solver(matrix, tolerance):
        made.append(matrix)
        return splu(matrix.tocsc()).solve

    # What follows the load at once takes a factorization too.
    chain = lqo.examples.membrane(24)
    mass = scipy.sparse.diags_array(chain.mass.diagonal() * (np.arange(576) % 3 > 0))
    lumped = lqo.Structure(mass, chain.stiffness, chain.damping, chain.loads, {"y": "energy"})
    surrogate = lqo.Surrogate(lumped, 1e-2, solver=solver)
    assert surrogate.factorizations == len(made) > 1
    assert lqo.reduce(lqo.Surrogate(lqo.examples.paper(10)), 2).solver == ""


def test_an_unconverged_surrogate_warns(plate):
    with pytest.warns(lqo.ConvergenceWarning, match="surrogate has not converged"):
        assert not lqo.Surrogate(plate, max_states=12).converged
    with pytest.warns(lqo.ConvergenceWarning, match="surrogate has not converged"):
        assert not lqo.reduce(plate, 10, max_states=12).converged


def test_ctrl_c_while_the_surrogate_grows_keeps_a_model(plate, monkeypatch):
    def interrupt(self, error, states=0):
        raise KeyboardInterrupt

    monkeypatch.setattr(monitor.Monitor, "should_stop", interrupt)
    with pytest.warns(lqo.ConvergenceWarning, match="Ctrl-C"):
        result = lqo.reduce(plate, 4)
    assert result.stable and not result.converged


@pytest.mark.parametrize("system", [lqo.examples.heat_cube(12), lqo.examples.plate(33)])
def test_multigrid_agrees_with_the_direct_solver(system):
    pytest.importorskip("pyamg")
    direct, multigrid = lqo.reduce(system, 6), lqo.reduce(system, 6, solver="amg")
    assert_true_error(system, multigrid)
    assert multigrid.relative_error == pytest.approx(direct.relative_error, rel=0.01)


def test_multigrid_refuses_an_unstable_system(plate):
    pytest.importorskip("pyamg")
    A = plate.A + 60 * scipy.sparse.eye_array(plate.order)
    with pytest.raises(ValueError, match="unstable"):
        lqo.reduce(lqo.LQOSystem(A, plate.B, plate.C), 4, solver="amg")


def test_inner_tolerances_follow_the_accuracy_and_are_enforced(plate):
    asked = []

    def solver(matrix, tolerance):
        asked.append(tolerance)
        return lambda rhs: (1 + 1e-6) * splu(matrix.tocsc()).solve(rhs)

    assert lqo.Surrogate(plate, 1e-2, solver=solver).converged
    with pytest.raises(RuntimeError, match="did not converge"):
        lqo.Surrogate(plate, 1e-8, solver=solver)
    assert asked[-1] == pytest.approx(1e-6 * asked[0])


def test_max_time_leaves_time_for_the_work_that_cannot_be_cut_short(plate, monkeypatch):
    unhurried = lqo.reduce(plate, 10)
    monkeypatch.setattr(monitor, "seconds_to_finish", lambda states: 1e4 * (states > 10))
    with pytest.warns(lqo.ConvergenceWarning, match="time limit of 1000 s"):
        result = lqo.reduce(plate, 10, max_time=1000)
    assert result.stable and result.surrogate_error > 10 * unhurried.surrogate_error


def test_a_linear_output_costs_a_row(plate, rng):
    C, forms = rng.standard_normal((200, plate.order)) * 1e-4, [None] * 200
    forms[7] = plate.M[0]
    system = lqo.LQOSystem(plate.A, plate.B, C, forms)
    tracemalloc.start()
    result = lqo.reduce(system, 4, search=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * C.nbytes
    assert [i for i, M in enumerate(result.system.M) if M.any()] == [7]
    assert (system - result.system).h2_norm() == pytest.approx(
        result.relative_error * result.full_norm, rel=0.01
    )
    assert_allclose(
        result.system.M[7],
        result.basis.T @ (forms[7] @ result.basis),
        atol=1e-3 * abs(result.system.M[7]).max(),
    )
