"""Starts, penalties and checks on an ``LQOProblem``."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest

import pymanopt_lqo as lqo
from pymanopt_lqo.problems import gauss_newton

import reference

PLATE = lqo.examples.plate(5)
MANIFOLDS = {
    "input-normal": lambda: (lqo.InputNormal(3, 2), None),
    "in a band": lambda: (lqo.InputNormal(3, 2), lqo.Band(10, 200)),
    "over a horizon": lambda: (lqo.InputNormal(3, 2), lqo.Horizon(0.05)),
    "biorthogonal": lambda: (lqo.BiorthogonalGrassmann(25, 3), None),
    "weighted": lambda: (
        lqo.HWeightedStiefel(25, 3, PLATE.lyapunov_weight(), retraction="qr"),
        None,
    ),
    "galerkin": lambda: (pymanopt.manifolds.Grassmann(25, 3), None),
}


@pytest.fixture(params=MANIFOLDS)
def problem(request):
    manifold, focus = MANIFOLDS[request.param]()
    return lqo.LQOProblem(PLATE, manifold, focus=focus)


def penalty(A, B, C, M):
    """The steady outputs and the trace, none of which depends on the coordinates."""
    x = anp.sum(anp.linalg.solve(A, B), axis=1)
    return anp.sum(anp.dot(C, x)) + anp.dot(x, anp.dot(M[0], x)) + 1e-3 * anp.trace(A)


def test_a_penalty_on_the_reduced_matrices(problem):
    manifold, point = problem.manifold, problem.initial_point()

    @pymanopt.function.autograd(manifold)
    def cost(*x):
        return penalty(*problem.reduced_matrices(x if len(x) > 1 else x[0]))

    def plain(t):
        model = problem.reduced_system(manifold.retraction(point, t * direction))
        return penalty(model.A, model.B, model.C, model.M)

    penalized, direction = pymanopt.Problem(manifold, cost), manifold.random_tangent_vector(point)
    assert penalized.cost(point) == pytest.approx(plain(0))
    slope = manifold.inner_product(point, penalized.riemannian_gradient(point), direction)
    assert slope == pytest.approx((plain(1e-5) - plain(-1e-5)) / 2e-5, rel=1e-5)
    if isinstance(manifold, lqo.InputNormal):
        bend = np.vdot(penalized.riemannian_hessian(point, direction), direction)
        assert bend == pytest.approx((plain(1e-3) - 2 * plain(0) + plain(-1e-3)) / 1e-6, rel=1e-3)


def test_a_model_gives_a_point(problem):
    found = lqo.LBFGS(verbosity=0).run(problem)
    again = problem.initial_point(problem.reduced_system(found.point))
    is_exact = isinstance(problem.manifold, lqo.InputNormal | lqo.BiorthogonalGrassmann)
    assert problem.cost(again) < (1.001 if is_exact else 4) * found.cost


@pytest.mark.parametrize("optimizer", [lqo.LBFGS, pymanopt.optimizers.ConjugateGradient])
def test_a_start_off_the_manifold_is_refused(optimizer):
    model, (W, V) = (
        lqo.reduce(PLATE, 3, method="tsia").system,
        lqo.BiorthogonalGrassmann(25, 3).random_point(),
    )
    for manifold, point in (
        (lqo.InputNormal(3, 2), (model.A, model.B)),
        (lqo.BiorthogonalGrassmann(25, 3), (2 * W, V)),
    ):
        with pytest.raises(ValueError, match="not on the manifold.*initial_point"):
            optimizer(verbosity=0).run(lqo.LQOProblem(PLATE, manifold), initial_point=point)


@pytest.mark.parametrize("sylvester", ["dense", "sparse"])
def test_a_pair_off_the_manifold_gets_no_false_cost(sylvester):
    best = lqo.reduce(PLATE, 9)
    problem = lqo.LQOProblem(PLATE, lqo.InputNormal(9, 2), sylvester=sylvester)
    A, B = problem.initial_point(best.system)
    for function in (problem.cost, problem.reduced_system, problem.reduced_matrices):
        with pytest.raises(ValueError, match="not on the manifold"):
            function((A, 2 * B))
    rounded = A, (1 + 1e-7) * B  # as from a file with few digits
    error = reference.relative_error(PLATE, problem.reduced_system(rounded))
    assert problem.cost(rounded) == pytest.approx(error**2, rel=1e-3, abs=0)


@pytest.mark.parametrize("optimizer", [lqo.LBFGS, lqo.DaiYuanConjugateGradient])
@pytest.mark.parametrize("scale", [1, 1e-9])
def test_a_zero_penalty_and_a_unit_change_nothing(optimizer, scale):
    problem = lqo.LQOProblem(lqo.examples.plate(8), manifold := lqo.InputNormal(10, 2))
    cost = pymanopt.function.autograd(manifold)(lambda A, B: scale * problem.cost((A, B)))
    penalized = pymanopt.Problem(
        manifold, cost, preconditioner=lambda x, v: problem.preconditioner(x, v) / scale
    )
    plain, other = (
        optimizer(verbosity=0).run(x, initial_point=problem.initial_point())
        for x in (problem, penalized)
    )
    assert other.converged and other.cost == pytest.approx(scale * plain.cost, rel=1e-2)


@pytest.mark.parametrize("weight", [None, "observability"])
def test_a_tiny_cost_is_the_squared_error(weight):
    system = lqo.examples.plate(10)
    manifold = (
        lqo.HWeightedStiefel(100, 22, system.lyapunov_weight(weight))
        if weight
        else lqo.BiorthogonalGrassmann(100, 22)
    )
    problem = lqo.LQOProblem(system, manifold)
    found = lqo.DaiYuanConjugateGradient(verbosity=0, max_iterations=5).run(problem)
    error = (system - problem.reduced_system(found.point)).h2_norm() / system.h2_norm()
    assert found.cost == pytest.approx(error**2, rel=1e-2) and error < 1e-6


def test_a_problem_takes_its_surrogates_focus():
    system, band = lqo.examples.membrane(24), lqo.Band(0.5, 1.5, "Hz")
    problem = lqo.LQOProblem(lqo.Surrogate(system, 1e-8, focus=band), lqo.InputNormal(6, 1))
    found = lqo.LBFGS(verbosity=0).run(problem)
    error = (system - problem.reduced_system(found.point)).h2_norm(band) / system.h2_norm(band)
    assert found.cost == pytest.approx(error**2, rel=0.02)


@pytest.mark.parametrize("retraction, slope", [("polar", 3), ("qr", 2)])
def test_what_check_retraction_needs(retraction, slope):
    manifold = lqo.HWeightedStiefel(7, 3, retraction=retraction)
    v = manifold.random_tangent_vector(x := manifold.random_point())
    assert manifold.dist(x, manifold.exp(x, 0.7 * v)) == pytest.approx(0.7)
    gaps = [
        manifold.dist(manifold.exp(x, t * v), manifold.retraction(x, t * v)) for t in (2e-3, 1e-3)
    ]
    assert np.log2(gaps[0] / gaps[1]) == pytest.approx(slope, abs=0.05)


def test_gaai_keeps_up_with_the_papers_figure(paper):
    with pytest.warns(lqo.ConvergenceWarning):
        result = lqo.reduce(paper, 10, method="gaai", start="krylov", max_iterations=16)
    assert result.relative_error < 1.5e-4


@pytest.mark.parametrize("condition", [0, np.inf], ids=["by substitution", "by modes"])
@pytest.mark.parametrize("inputs", [1, 2])
def test_gauss_newton_is_the_hessian_where_the_error_vanishes(condition, inputs, monkeypatch):
    monkeypatch.setattr(gauss_newton, "_MOST_CONDITION", condition)
    system = lqo.examples.random_system(4, inputs, 2, seed=2)
    problem = lqo.LQOProblem(system, lqo.InputNormal(4, inputs), focus=lqo.Band(0.05, 5))
    point = problem.initial_point(system)
    for _ in range(5):
        step = problem.preconditioner(
            point, gradient := problem.manifold.random_tangent_vector(point)
        )
        t = 1e-3 / np.vdot(step, gradient) ** 0.5
        bend = (
            sum(problem.cost(problem.manifold.retraction(point, x * step)) for x in (t, -t)) / t**2
        )
        assert bend == pytest.approx(np.vdot(step, gradient), rel=0.3)
