from fractions import Fraction

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo
from pymanopt_lqo.manifolds import subspaces
from pymanopt_lqo.problems import sylvester
from pymanopt_lqo.systems.system import analysis_of

import reference
from reference import kronecker_sylvester, projected, squared_relative_error, standard


def plain_cost(system, manifold):
    """The same cost by Kronecker solves."""
    full = A, B, C, M = standard(system)

    def cost(*arrays):
        if isinstance(manifold, lqo.InputNormal):
            X = kronecker_sylvester(A, arrays[0], B @ arrays[1].T)
            kept = anp.sum((C @ X) ** 2) + sum(anp.sum((X.T @ form @ X) ** 2) for form in M)
            return 1 - kept / reference.h2_inner(full, full)
        if isinstance(manifold, lqo.HWeightedStiefel):
            (V,) = arrays
            arrays = manifold.H @ V @ anp.linalg.inv(V.T @ manifold.H @ V), V
        return squared_relative_error(full, projected(full, *arrays))

    return cost


def nearby(problem):
    manifold, start = problem.manifold, problem.initial_point()
    x = manifold.retraction(start, 0.05 * manifold.random_tangent_vector(start))
    return x, manifold.random_tangent_vector(x)


def arrays_of(point):
    return point if isinstance(point, tuple | list) else (point,)


def assert_same(first, second):
    for a, b in zip(arrays_of(first), arrays_of(second), strict=True):
        assert_allclose(a, b, atol=1e-7 * abs(b).max())


@pytest.mark.parametrize("solver", ["dense", "sparse", "laguerre"])
def test_closed_forms_match_autograd(small, manifold, solver):
    ours = lqo.LQOProblem(small, manifold, sylvester=solver)
    plain = pymanopt.Problem(
        manifold, pymanopt.function.autograd(manifold)(plain_cost(small, manifold))
    )
    x, v = nearby(ours)
    assert ours.cost(x) == pytest.approx(plain.cost(x), rel=1e-8)
    assert ours.cost(x) == pytest.approx(
        reference.relative_error(small, ours.reduced_system(x)) ** 2
    )
    assert_same(ours.euclidean_gradient(x), plain.euclidean_gradient(x))
    assert_same(ours.riemannian_gradient(x), plain.riemannian_gradient(x))
    assert_same(ours.euclidean_hessian(x, v), plain.euclidean_hessian(x, v))


def test_taylor_slopes(small, manifold):
    problem = lqo.LQOProblem(small, manifold)
    assert reference.model_slopes(problem, *nearby(problem)) == pytest.approx((2, 3), abs=0.05)


def test_gradient_is_right_where_subtracting_norms_says_nothing(paper):
    problem = lqo.LQOProblem(paper, lqo.InputNormal(28, 1))
    x = problem.initial_point()
    v = problem.preconditioner(x, problem.riemannian_gradient(x))
    ahead, behind = (problem.cost(problem.manifold.retraction(x, t * v)) for t in (0.01, -0.01))
    assert problem.cost(x) < 1e-17
    slope = np.vdot(problem.riemannian_gradient(x), v)
    assert (ahead - behind) / 0.02 == pytest.approx(slope, rel=0.01, abs=0)


@pytest.mark.parametrize("fast", [10, 1e4, 1e7])
@pytest.mark.parametrize("gap", [1e-1, 1e-2, 1e-3, 1e-4, 1e-6])
def test_small_costs_of_stiff_models_agree_with_exact_arithmetic(fast, gap):
    kept = np.array([1, fast])
    rates, b = np.outer(kept, [1 - gap, 1 + 2 * gap]).ravel(), np.sqrt(2 * kept)
    system = lqo.LQOSystem(-np.diag(rates), np.ones((4, 1)), rates**0.5, np.diag(rates))
    pair = np.array([[-kept[0], 0], [-b[0] * b[1], -kept[1]]]), b[:, None]

    exact = np.vectorize(Fraction)
    C, M, rates, kept = map(exact, (system.C, system.M[0], rates, kept))
    P, X, G = (1 / np.add.outer(*x) for x in ((rates, rates), (rates, kept), (kept, kept)))
    inverse = G[::-1, ::-1] * [[1, -1], [-1, 1]] / (G[0, 0] * G[1, 1] - G[0, 1] ** 2)
    whole, fitted = ((C @ x @ C.T).item() + np.trace(M @ x @ M @ x) for x in (P, X @ inverse @ X.T))
    cost = lqo.LQOProblem(system, lqo.InputNormal(2, 1)).cost(pair)
    assert cost == pytest.approx(float(1 - fitted / whole), rel=1e-5, abs=0)


@pytest.mark.parametrize("slow", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("seed", range(4))
def test_a_faint_fast_pole_costs_its_share_beside_a_very_slow_one(slow, seed):
    """The poles −slow and −1/2 stand in for −slow and −1, in rotated states."""
    rates, kept = [Fraction(slow), Fraction(1)], [Fraction(slow), Fraction(1, 2)]
    gains = np.array([Fraction(slow**0.5), Fraction((1e-13 / slow) ** 0.5)])

    def overlaps(first, second):
        return np.array([[1 / (a + b) for b in second] for a in first])

    (a, b), (_, d) = overlaps(kept, kept)
    x, y = overlaps(kept, rates) @ gains
    fitted = (d * x * x - 2 * b * x * y + a * y * y) / (a * d - b * b)
    exact = float(1 - fitted / (gains @ overlaps(rates, rates) @ gains))

    system = lqo.LQOSystem(-np.diag([slow, 1]), [1, 1], gains.astype(float))
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((2, 2)))[0]
    A, B = Q @ [[-slow, 0], [-((2 * slow) ** 0.5), -0.5]] @ Q.T, Q @ [[(2 * slow) ** 0.5], [1]]
    cost = lqo.LQOProblem(system, lqo.InputNormal(2, 1)).cost((A, B))
    assert cost == pytest.approx(exact, rel=1e-6, abs=0)


def test_the_papers_orthogonal_projection_has_the_wrong_slope(small):
    problem = lqo.LQOProblem(small, lqo.BiorthogonalGrassmann(9, 3))
    (x, v), manifold = nearby(problem), problem.manifold
    printed = [subspaces.project(U, G) @ U.T @ U for U, G in zip(x, problem.euclidean_gradient(x))]
    true = manifold.inner_product(x, problem.riemannian_gradient(x), v)
    assert manifold.inner_product(x, printed, v) != pytest.approx(true, rel=0.01)


def test_cost_does_not_depend_on_representatives(small, manifold, rng):
    problem = lqo.LQOProblem(small, manifold)
    x, G = nearby(problem)[0], rng.standard_normal((3, 3))
    Q = np.linalg.qr(G)[0]
    if isinstance(manifold, lqo.BiorthogonalGrassmann):
        y = x[0] @ np.linalg.inv(G).T, x[1] @ G
    else:
        y = (Q.T @ x[0] @ Q, Q.T @ x[1]) if isinstance(x, tuple) else x @ Q

    def summary(point):
        g = problem.riemannian_gradient(point)
        gain = manifold.inner_product(point, g, problem.preconditioner(point, g))
        return problem.cost(point), manifold.norm(point, g), gain

    assert summary(y) == pytest.approx(summary(x), rel=1e-7)


def test_preconditioner_is_symmetric_and_positive(small, manifold):
    problem = lqo.LQOProblem(small, manifold)
    x, v = nearby(problem)
    w = manifold.random_tangent_vector(x)
    Pv, Pw = problem.preconditioner(x, v), problem.preconditioner(x, w)
    assert manifold.inner_product(x, v, Pv) > 0
    assert manifold.inner_product(x, w, Pv) == pytest.approx(manifold.inner_product(x, v, Pw))


def test_a_penalty_can_be_added_through_autograd(small, manifold):
    ours, plain = lqo.LQOProblem(small, manifold), plain_cost(small, manifold)

    def penalized(cost):
        def total(*arrays):
            return anp.sqrt(cost(*arrays)) + anp.sum((arrays[0].T @ arrays[-1]) ** 2)

        return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(total))

    first = penalized(lambda *arrays: ours.cost(arrays if len(arrays) > 1 else arrays[0]))
    second, (x, v) = penalized(plain), nearby(ours)
    assert_same(first.euclidean_gradient(x), second.euclidean_gradient(x))
    assert_same(first.euclidean_hessian(x, v), second.euclidean_hessian(x, v))
    assert_same(
        autograd.grad(ours.h2_cost)(*arrays_of(x)), arrays_of(ours.euclidean_gradient(x))[0]
    )


@pytest.mark.parametrize(
    "name",
    ["SteepestDescent", "ConjugateGradient", "TrustRegions", "DaiYuanConjugateGradient", "LBFGS"],
)
def test_every_optimizer_reaches_the_optimum_on_every_manifold(small, manifold, name):
    problem = lqo.LQOProblem(small, manifold)
    iterations = 40 if name == "TrustRegions" else 400
    optimizer = getattr(pymanopt.optimizers, name)(verbosity=0, max_iterations=iterations)
    start, optimum = problem.initial_point(), lqo.reduce(small, 3, method="tsia").relative_error
    if isinstance(manifold, lqo.HWeightedStiefel):  # H leaves fewer models to choose from
        plain = plain_cost(small, manifold)
        cost = autograd.value_and_grad(lambda v: plain(anp.reshape(v, start.shape)))
        optimum = scipy.optimize.minimize(cost, start.ravel(), jac=True).fun ** 0.5
    found = optimizer.run(problem, initial_point=start)
    assert problem.cost(start) > 1.05 * optimum**2
    assert reference.relative_error(small, problem.reduced_system(found.point)) < 1.005 * optimum


@pytest.mark.parametrize("name", ["SteepestDescent", "LBFGS"])
def test_runs_without_an_initial_point_where_galerkin_is_unstable(name):
    system = lqo.examples.membrane(3)
    shared = lqo.BiorthogonalGrassmann(18, 4)
    lqo.LQOProblem(lqo.examples.paper(18), shared)
    stiefel = lqo.HWeightedStiefel(18, 4, system.lyapunov_weight())
    for manifold in (shared, stiefel, lqo.InputNormal(4, 1)):
        problem = lqo.LQOProblem(system, manifold)
        assert np.isfinite([problem.cost(problem.manifold.random_point()) for _ in range(10)]).all()
        found = getattr(pymanopt.optimizers, name)(verbosity=0, max_iterations=20).run(problem)
        assert problem.reduced_system(found.point).is_stable()


def test_an_unstable_point_costs_inf_though_its_trace_is_negative():
    system = lqo.LQOSystem([[1, 0, 3], [0, -5, 0], [-3, 0, -2]], np.ones(3), np.ones(3))
    problem, point = lqo.LQOProblem(system, lqo.BiorthogonalGrassmann(3, 2)), (np.eye(3, 2),) * 2
    assert np.trace(problem.reduced_system(point).A) < 0
    assert problem.cost(point) == np.inf
    with pytest.raises(ValueError, match="unstable"):
        problem.riemannian_gradient(point)


def test_cost_and_gradient_share_their_solves_and_notice_changed_points(small, monkeypatch):
    problem, calls = lqo.LQOProblem(small, lqo.BiorthogonalGrassmann(9, 3)), []
    x, solve = nearby(problem)[0], sylvester.solve_sylvester
    monkeypatch.setattr(sylvester, "solve_sylvester", lambda *a: calls.append(1) or solve(*a))
    cost, _, _ = problem.cost(x), problem.riemannian_gradient(x), problem.cost(x)
    assert len(calls) == 2
    x[1][0, 0] += 1e-3
    assert problem.cost(x) != cost


@pytest.mark.parametrize("start", ["bt", "krylov"])
def test_a_large_sparse_system_needs_no_surrogate(plate, start):
    n = plate.order
    for manifold in (
        lqo.BiorthogonalGrassmann(n, 4),
        lqo.HWeightedStiefel(n, 4),
        lqo.InputNormal(4, 2),
    ):
        problem = lqo.LQOProblem(plate, manifold)
        x = problem.initial_point(start)
        expected = reference.sparse_relative_error(plate, problem.reduced_system(x))
        assert problem.cost(x) == pytest.approx(expected**2, rel=1e-6)
    assert not {"A", "schur"} & vars(analysis_of(plate).dense).keys()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((lqo.HWeightedStiefel(18, 2),), {}, "H does not guarantee"),
        ((lqo.BiorthogonalGrassmann(5, 2),), {}, "for 5 states"),
        ((lqo.InputNormal(2, 3),), {}, "for 3 inputs"),
        ((lqo.InputNormal(19, 1),), {}, "order must be"),
        ((pymanopt.manifolds.Sphere(18),), {}, "manifold must be"),
        ((lqo.InputNormal(2, 1),), {"sylvester": "magic"}, "sylvester must be"),
        ((lqo.InputNormal(2, 1),), {"alpha": 1}, "not an option"),
    ],
)
def test_bad_problems(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        lqo.LQOProblem(lqo.examples.membrane(3), *arguments, **options)


@pytest.mark.parametrize("optimizer", [lqo.LBFGS, lqo.DaiYuanConjugateGradient])
@pytest.mark.parametrize("precondition", [True, False])
@pytest.mark.parametrize("rate", [1e-24, 1e-6, 1, 1e6, 1e24])
def test_default_settings_reach_the_optimum_in_any_unit_of_time(optimizer, precondition, rate):
    base, order = lqo.examples.paper(60), 6 if precondition else 3
    system = lqo.LQOSystem(rate * base.A, rate**0.5 * base.B, base.C, base.M)
    problem = lqo.LQOProblem(system, lqo.InputNormal(order, 1), precondition=precondition)
    found = optimizer(verbosity=0).run(problem, initial_point=problem.initial_point("krylov"))
    optimum = lqo.reduce(base, order, method="tsia").relative_error
    assert found.converged and found.cost**0.5 == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("optimizer", [lqo.LBFGS, lqo.DaiYuanConjugateGradient, lqo.GAAI])
def test_default_settings_go_on_where_the_cost_is_tiny(optimizer):
    system = lqo.examples.paper(60)
    problem = lqo.LQOProblem(system, lqo.BiorthogonalGrassmann(60, 11))
    found, optimum = optimizer(verbosity=0).run(problem), lqo.reduce(system, 11, search=0)
    assert found.converged
    assert found.cost**0.5 == pytest.approx(optimum.relative_error, rel=1e-3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:pymanopt")
@pytest.mark.parametrize("rule", pymanopt.optimizers.conjugate_gradient.BETA_RULES)
def test_pymanopts_conjugate_gradients_survive_the_optimum(rule):
    system = lqo.examples.paper(60)
    problem = lqo.LQOProblem(system, lqo.InputNormal(3, 1))
    optimizer = pymanopt.optimizers.ConjugateGradient(rule, min_gradient_norm=1e-14, verbosity=0)
    found = optimizer.run(problem, initial_point=problem.initial_point())
    assert found.cost**0.5 == pytest.approx(lqo.reduce(system, 3).relative_error, rel=1e-4)


@pytest.mark.parametrize("name", ["NelderMead", "ParticleSwarm"])
def test_optimizers_without_derivatives_need_the_grassmann_pair(name):
    system = lqo.examples.paper(3)
    optimizer = getattr(pymanopt.optimizers, name)(max_iterations=8, verbosity=0)
    found = optimizer.run(lqo.LQOProblem(system, lqo.BiorthogonalGrassmann(3, 1)))
    assert found.cost < 1.5 * lqo.reduce(system, 1).relative_error ** 2
    for manifold in (lqo.InputNormal(2, 1), lqo.HWeightedStiefel(3, 1)):
        with pytest.raises(NotImplementedError, match="log|dist"):
            optimizer.run(lqo.LQOProblem(system, manifold))
