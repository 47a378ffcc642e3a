import functools

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, Grassmann, Product, Sphere, Stiefel
from pymanopt.optimizers.line_search import BackTrackingLineSearcher

import pymanopt_lqo as lqo
from pymanopt_lqo.optimizers.ray import Ray
from pymanopt_lqo.optimizers.registration import register

Q = np.linalg.qr(np.random.default_rng(0).standard_normal((12, 12)))[0]
S = Q @ np.diag(np.arange(1.0, 13)) @ Q.T
KNOWN = {
    "sphere": (Sphere(12), lambda x: x @ S @ x, 1),
    "stiefel": (Stiefel(12, 2), lambda X: anp.trace(X.T @ S @ X @ np.diag([2, 1])), 4),
    "grassmann": (Grassmann(12, 3), lambda X: anp.trace(X.T @ S @ X), 6),
    "product": (Product([Sphere(12), Sphere(12)]), lambda x, y: -x @ S @ y, -12),
    "mixed product": (
        Product([lqo.BiorthogonalGrassmann(12, 1), Sphere(12)]),
        lambda W, V, x: anp.sum((V @ W.T - np.outer(Q[0], Q[0])) ** 2) + x @ S @ x,
        1,
    ),
    "rosenbrock": (Euclidean(2), lambda x: 1 + (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2, 1),
}
both = pytest.mark.parametrize("optimizer", [lqo.DaiYuanConjugateGradient, lqo.LBFGS])
RULES = ["DaiYuan", *pymanopt.optimizers.conjugate_gradient.BETA_RULES]


def problem_of(manifold, cost, **options):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost), **options)


def sphere():
    return problem_of(*KNOWN["sphere"][:2])


@both
@pytest.mark.parametrize("name", KNOWN)
def test_reaches_known_optima(optimizer, name):
    manifold, cost, optimum = KNOWN[name]
    found = optimizer(verbosity=0).run(problem_of(manifold, cost))
    assert found.converged
    assert found.cost == pytest.approx(optimum, abs=1e-9)


@both
def test_follows_pymanopt_conventions(optimizer, capsys):
    options = {"max_iterations": 4, "log_verbosity": 1}
    theirs = pymanopt.optimizers.ConjugateGradient(verbosity=0, **options).run(sphere())
    ours = optimizer(verbosity=0, **options).run(sphere())
    assert capsys.readouterr().out == ""
    assert isinstance(ours, type(theirs))
    assert ours.log.keys() == theirs.log.keys()
    assert ours.log["iterations"].keys() == theirs.log["iterations"].keys()
    assert ours.log["iterations"]["iteration"] == theirs.log["iterations"]["iteration"]
    assert (np.diff(ours.log["iterations"]["cost"]) < 0).all()
    optimizer(**options).run(sphere())
    assert "Terminated - max iterations reached" in capsys.readouterr().out


@both
@pytest.mark.parametrize(
    ("options", "reason", "converged"),
    [
        ({"max_iterations": 3}, "MAX_ITERATIONS", False),
        ({"max_time": 0}, "MAX_TIME", False),
        ({"max_cost_evaluations": 4}, "MAX_COST_EVALUATIONS", False),
        ({"min_step_size": 10}, "MIN_STEP_SIZE", False),
        ({"callback": lambda now: now.iteration == 3}, "CALLBACK", False),
        ({"min_relative_gradient_norm": 0.01}, "MIN_RELATIVE_GRADIENT_NORM", True),
        ({"min_relative_decrease": 1e-4}, "MIN_RELATIVE_DECREASE", True),
        ({"min_gradient_norm": 1e-10, "min_step_size": 0}, "MIN_GRADIENT_NORM", True),
    ],
)
def test_says_why_it_stopped(optimizer, options, reason, converged):
    found = optimizer(verbosity=0, **options).run(sphere())
    assert (found.stop_reason, found.converged) == (lqo.StopReason[reason], converged)


@both
def test_a_wrong_gradient_is_not_convergence(optimizer):
    manifold = Euclidean(2)
    uphill = pymanopt.function.numpy(manifold)(lambda x: -x)
    found = optimizer(verbosity=0).run(
        problem_of(manifold, lambda x: x @ x, euclidean_gradient=uphill)
    )
    assert found.stop_reason is lqo.StopReason.LINE_SEARCH_FAILED


@both
def test_an_exact_preconditioner_takes_one_step(optimizer):
    weights = np.logspace(0, 6, 20)
    problem = problem_of(
        Euclidean(20), lambda x: x @ (weights * x) / 2, preconditioner=lambda x, v: v / weights
    )
    assert optimizer(verbosity=0).run(problem).iterations == 2


@both
@pytest.mark.parametrize("stiffness", [1e4, 1e6, 1e8, 1e10])
@pytest.mark.parametrize("seed", range(3))
def test_a_stiff_direction_that_the_preconditioner_misses_causes_no_zigzag(
    optimizer, stiffness, seed
):
    weights = np.array([0.1, 0.3, 1, 3, stiffness])
    problem = problem_of(
        Euclidean(5), lambda x: 1 + x @ (weights * x) / 2, preconditioner=lambda x, v: v.copy()
    )
    start = np.random.default_rng(seed).standard_normal(5) / [20, 20, 20, 20, 20 * stiffness]
    limits = {"min_relative_decrease": 1e-8, "min_step_size": 0, "max_iterations": 100}
    found = optimizer(verbosity=0, **limits).run(problem, initial_point=start)
    assert found.converged
    assert found.cost == pytest.approx(1, abs=1e-6)


@both
@pytest.mark.parametrize("wall", [np.inf, np.nan])
def test_backs_off_where_the_cost_is_undefined(optimizer, wall):
    problem = problem_of(Euclidean(1), lambda x: 50 * x[0] - anp.log(x[0]) if x[0] > 0 else wall)
    found = optimizer(verbosity=0).run(problem, initial_point=np.array([0.5]))
    assert found.point[0] == pytest.approx(0.02)
    with pytest.raises(ValueError, match="initial point"):
        optimizer(verbosity=0).run(problem, initial_point=np.array([-1.0]))


@pytest.mark.parametrize(
    "make",
    [
        lambda: lqo.LBFGS(BackTrackingLineSearcher(), verbosity=0),
        lambda: lqo.DaiYuanConjugateGradient(
            lqo.BacktrackingWolfeLineSearcher(0.7, 1), verbosity=0
        ),
        lambda: pymanopt.optimizers.SteepestDescent(lqo.WolfeLineSearcher(), verbosity=0),
    ],
)
def test_line_searchers_mix_with_pymanopt(make):
    assert make().run(sphere()).cost == pytest.approx(1, abs=1e-8)


def test_only_bracketing_can_lengthen_a_step_to_meet_the_curvature_condition():
    def ray():
        start = np.array([10.0])
        return Ray(Euclidean(1), lambda x: x @ x / 2, lambda x: x, start, -np.ones(1), 50, -10)

    assert ray().slope(lqo.BacktrackingWolfeLineSearcher().find_step(ray(), 0.01)) < -7
    assert abs(ray().slope(lqo.WolfeLineSearcher(0.01, 0.7).find_step(ray(), 0.01))) <= 7


def test_registration_adds_names_and_replaces_none():
    original = pymanopt.optimizers.TrustRegions
    register(lqo.LBFGS, type("TrustRegions", (), {}))
    names = pymanopt.optimizers.OPTIMIZERS
    assert pymanopt.optimizers.TrustRegions is original
    assert pymanopt.optimizers.DaiYuanConjugateGradient is lqo.DaiYuanConjugateGradient
    assert (names.count("LBFGS"), names.count("TrustRegions"), names.count("GAAI")) == (1, 1, 0)


def test_gaai_needs_the_grassmann_pair():
    with pytest.raises(ValueError, match="BiorthogonalGrassmann"):
        lqo.GAAI(verbosity=0).run(sphere())


def shipped_manifolds():
    M, basis = pymanopt.manifolds, np.eye(5, 2)
    arguments = {
        "Product": ([M.PoincareBall(3), M.ComplexCircle(2)],),
        "FixedRankEmbedded": (5, 4, 2),
        "SphereSubspaceIntersection": (basis,),
        "SphereSubspaceComplementIntersection": (basis,),
    }
    two = ("ComplexGrassmann", "Elliptope", "Grassmann", "Oblique", "Positive", "Stiefel")
    arguments |= dict.fromkeys((*two, "PSDFixedRank", "PSDFixedRankComplex"), (4, 2))
    return {name: getattr(M, name)(*arguments.get(name, (3,))) for name in M.__all__}


@both
@pytest.mark.parametrize("name", shipped_manifolds())
def test_finds_a_nearby_point_on_every_manifold_of_pymanopt(optimizer, name):
    manifold = shipped_manifolds()[name]
    goal = manifold.random_point()
    start = manifold.retraction(goal, 0.2 * manifold.random_tangent_vector(goal))

    def embedded(*arrays):
        if name == "FixedRankEmbedded":
            return [arrays[0] * arrays[1] @ arrays[2]]
        is_quotient = any(word in name for word in ("Grassmann", "PSD", "Elliptope"))
        return [x @ anp.conj(x).T if is_quotient else x for x in arrays]

    targets = embedded(*(goal if manifold.num_values > 1 else [goal]))

    def cost(*arrays):
        gaps = [x - target for x, target in zip(embedded(*arrays), targets)]
        return sum(anp.sum(anp.real(gap) ** 2 + anp.imag(gap) ** 2) for gap in gaps)

    options = {}
    if name == "UnitaryGroup":  # Pymanopt 2.2 projects on skew matrices, not skew-Hermitian ones
        gradient = pymanopt.function.numpy(manifold)(
            lambda X: goal.conj().T @ X - X.conj().T @ goal
        )
        options["riemannian_gradient"] = gradient
    problem = problem_of(manifold, cost, **options)
    found = optimizer(verbosity=0).run(problem, initial_point=start)
    assert found.cost < 1e-6 * problem.cost(start)


@both
@pytest.mark.parametrize("kind", [list, tuple])
def test_gradient_and_preconditioner_may_return_plain_sequences(optimizer, kind):
    manifold = Product([Sphere(12), Euclidean(2)])
    gradient = pymanopt.function.numpy(manifold)(
        lambda x, y: kind([2 * (S @ x - x @ S @ x * x), 2 * y])
    )
    problem = problem_of(
        manifold,
        lambda x, y: x @ S @ x + y @ y,
        riemannian_gradient=gradient,
        preconditioner=lambda point, v: kind(v),
    )
    assert optimizer(verbosity=0).run(problem).cost == pytest.approx(1)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", shipped_manifolds())
def test_every_rule_for_beta_on_every_manifold(rule, name):
    optimizer = functools.partial(pymanopt.optimizers.ScaledConjugateGradient, rule)
    test_finds_a_nearby_point_on_every_manifold_of_pymanopt(optimizer, name)


@pytest.mark.parametrize(
    "rule", [*RULES, lambda step: step.inner(step.change, step.preconditioned) / step.old_product]
)
def test_with_exact_steps_every_rule_is_the_linear_method(rule):
    """That ends after as many steps as there are distinct eigenvalues."""
    weights, exact = np.repeat([1.0, 7, 30, 200], 3), lqo.WolfeLineSearcher(1e-12, 1e-10)
    optimizer = lqo.ScaledConjugateGradient(rule, exact, max_iterations=5, verbosity=0)
    found = optimizer.run(problem_of(Euclidean(12), lambda x: anp.sum(weights * x**2)))
    assert found.cost < 1e-12 * found.costs[0] < 1e-6 * found.costs[-2]


@pytest.mark.parametrize("seed", range(8))
def test_lbfgs_where_the_transport_changes_lengths(seed):
    np.random.seed(seed)
    manifold = pymanopt.manifolds.Positive(3, 3)
    target, weights = manifold.random_point(), 1 + 9 * np.random.rand(3, 3)
    problem = problem_of(manifold, lambda x: anp.sum(weights * (x - target) ** 2))
    assert lqo.LBFGS(verbosity=0).run(problem).cost < 1e-8
