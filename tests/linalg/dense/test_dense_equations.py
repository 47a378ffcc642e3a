import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo
from pymanopt_lqo.linalg.dense import schur
from pymanopt_lqo.linalg.dense.lyapunov import gramian_factor
from pymanopt_lqo.linalg.dense.schur import SchurForm, solve_sylvester
from pymanopt_lqo.linalg.sparse import factorizations
from pymanopt_lqo.problems.own_costs import sylvester_solver

from reference import kronecker_sylvester, standard


def stable(n, seed):
    return lqo.examples.random_system(n, seed=seed).A


@pytest.mark.parametrize(("n", "r"), [(1, 1), (7, 2), (150, 5), (5, 150), (140, 131)])
def test_sylvester_residuals(n, r, rng):
    A, S, F = stable(n, 1), stable(r, 2), rng.standard_normal((n, r))
    forms = SchurForm.balanced(A), SchurForm.of(S)
    X, Y = solve_sylvester(*forms, F), solve_sylvester(*forms, F, adjoint=True)
    assert_allclose(A @ X + X @ S.T, -F, atol=1e-11)
    assert_allclose(A.T @ Y + Y @ S, -F, atol=1e-11)


def test_a_singular_sylvester_equation_is_an_error():
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        solve_sylvester(SchurForm(np.eye(2)), SchurForm(-np.eye(2)), np.ones((2, 2)))


@pytest.mark.parametrize(
    ("n", "m", "size"),
    [(1, 1, 1), (2, 1, 1), (32, 1, 1), (33, 3, 1), (90, 1, 1), (30, 40, 1), (8, 2, 0)],
)
def test_gramian_factor_identities(n, m, size, rng):
    A, B = stable(n, 3), size * rng.standard_normal((n, m))
    Z, a, q = gramian_factor(SchurForm.of(A), B)
    assert_allclose(A @ Z, Z @ a, atol=1e-11)
    assert_allclose(Z @ q, B, atol=1e-11)
    assert_allclose(a + a.T, -q @ q.T, atol=1e-12)


@pytest.mark.parametrize("name", ["dense", "sparse", "laguerre"])
def test_each_solver_matches_kronecker_solves(name, small, rng):
    (A, B, C, M), (Ar, Br, Cr, Mr) = standard(small), standard(lqo.examples.random_system(5, 2, 2))
    assert np.iscomplex(np.linalg.eigvals(Ar)).any()
    solver, form, F = sylvester_solver(small, name), SchurForm.of(Ar), rng.standard_normal((9, 5))
    X = kronecker_sylvester(A, Ar, B @ Br.T)
    K = kronecker_sylvester(A.T, Ar.T, -C.T @ Cr - 2 * sum(a @ X @ b for a, b in zip(M, Mr)))
    assert_allclose(solver.solve_X(form, Br), X, atol=1e-9)
    assert_allclose(solver.solve_K(form, Cr, np.array(Mr), X, np.array(M) @ X), K, atol=1e-8)
    assert_allclose(solver.solve(form, F), kronecker_sylvester(A, Ar, F), atol=1e-9)
    assert_allclose(solver.solve(form, F, True), kronecker_sylvester(A.T, Ar.T, F), atol=1e-9)


def test_factorizations_are_reused(monkeypatch):
    system, made = lqo.examples.plate(8), []
    manifold, factorize = lqo.BiorthogonalGrassmann(64, 5), factorizations._sparse_lu
    sparse, laguerre = (
        lqo.LQOProblem(system, manifold, sylvester=s) for s in ("sparse", "laguerre")
    )
    point = sparse.initial_point()
    monkeypatch.setattr(factorizations, "_sparse_lu", lambda *a: made.append(a) or factorize(*a))
    for problem in (sparse, laguerre):
        problem.cost(point), problem.euclidean_gradient(point)
    assert len(made) == (sparse.reduced_system(point).poles().imag >= 0).sum()


def test_the_printed_laguerre_recurrence_diverges_and_ours_does_not(small):
    A, B, _, _ = standard(small)
    identity, term = np.eye(9), B
    for _ in range(60):
        term = (A - identity) @ np.linalg.solve(A + identity, term)
    solver = sylvester_solver(small, "laguerre", alpha=1.0, terms=120)
    assert np.linalg.norm(term) > 1e20
    assert_allclose(solver.solve_X(SchurForm.of(A), B), small.gramians()[0], atol=1e-12)


def test_a_short_laguerre_expansion_warns(small):
    with pytest.warns(lqo.ConvergenceWarning, match="3 terms"):
        sylvester_solver(small, "laguerre", terms=3)


def test_sparse_lu_pivots_when_the_diagonal_will_not_do(rng):
    matrix = scipy.sparse.kron(scipy.sparse.eye_array(20), [[1e-18, 1], [1, 1e-18]], "csr")
    x = rng.standard_normal((40, 1))
    assert_allclose(factorizations.LU(matrix).solve(matrix @ x), x)


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf")])
def test_running_out_of_memory_points_to_multigrid(error, plate, monkeypatch):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(scipy.sparse.linalg, "splu", fail)
    with pytest.raises(MemoryError, match='solver="amg"'):
        lqo.reduce(plate, 4)


def test_the_balanced_form_does_not_depend_on_how_components_are_labelled(monkeypatch, rng):
    """A chain of modes in wild units, shuffled. Only the right order keeps them apart."""
    poles, scales = -np.arange(1.0, 13), 10 ** rng.uniform(-12, 12, 12)
    A = (np.diag(poles) + np.triu(rng.uniform(1, 2, (12, 12)), 1)) * scales / scales[:, None]
    shuffle, label = rng.permutation(12), schur.connected_components

    def relabelled(*arguments, **options):
        count, parts = label(*arguments, **options)
        return count, rng.permutation(count)[parts]

    monkeypatch.setattr(schur, "connected_components", relabelled)
    A = A[np.ix_(shuffle, shuffle)]
    form = SchurForm.balanced(A)
    assert_allclose(np.diag(form.T), poles, rtol=1e-14)
    assert_allclose(form.V @ form.T @ form.W.T, A, rtol=1e-12)
