"""``LQOProblem`` with a ``model``; and weights and pickles, on every kind of manifold."""

import copy
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.linalg
import scipy.sparse
from pymanopt.manifolds import (
    ComplexCircle,
    Euclidean,
    Grassmann,
    Product,
    SkewSymmetric,
    Sphere,
    Symmetric,
    SymmetricPositiveDefinite,
)
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

import pymanopt_lqo as lqo

import any_manifold
import exact
import reference
from reference import model_slopes, standard
from shaker import BAND, Chain

SYSTEM = lqo.examples.random_system(9, 2, 2, seed=1)
FULL = standard(SYSTEM)
STABLE = Product(
    [
        SkewSymmetric(3),
        SymmetricPositiveDefinite(3),
        Euclidean(3, 2),
        Euclidean(2, 3),
        Symmetric(3, 2),
    ]
)


def stable(J, R, B, C, M):
    return J - R, B, C, M


def two_sided(W, V):
    A, B, C, M = FULL
    left = anp.linalg.solve(W.T @ V, W.T)
    return left @ A @ V, left @ B, C @ V, [V.T @ form @ V for form in M]


def with_best_outputs(A, B, scale):
    X = reference.kronecker_sylvester(FULL[0], A, FULL[1] @ B.T)
    return A, B, scale[0] * FULL[2] @ X, [scale[1] * X.T @ form @ X for form in FULL[3]]


def on_circles(z):
    A = anp.diag(anp.real(z) - 1.5) + np.eye(3, k=1)
    return A, anp.outer(anp.imag(z), np.ones(2)), np.eye(2, 3), None


PARAMETRIZATIONS = {
    "stable": (STABLE, stable),
    "two subspaces": (Product([Grassmann(9, 3), Grassmann(9, 3)]), two_sided),
    "ours in a product": (Product([lqo.InputNormal(3, 2), Euclidean(2)]), with_best_outputs),
    "ours alone": (lqo.BiorthogonalGrassmann(9, 3), two_sided),
    "one array": (Grassmann(9, 3), lambda V: two_sided(V, V)),
    "a product of one": (Product([Grassmann(9, 3)]), lambda V: two_sided(V, V)),
    "complex": (ComplexCircle(3), on_circles),
}


@pytest.mark.parametrize("name", PARAMETRIZATIONS)
@pytest.mark.parametrize("focus", [None, lqo.Band(0.3, 4), lqo.Horizon(1.5)], ids=str)
@pytest.mark.filterwarnings("error")
def test_value_and_derivatives(name, focus):
    manifold, model = PARAMETRIZATIONS[name]
    problem = lqo.LQOProblem(SYSTEM, manifold, model=model, focus=focus)
    x = problem.initial_point()
    reduced = problem.reduced_system(x)
    error = (SYSTEM - reduced).h2_norm(focus) / SYSTEM.h2_norm(focus)
    assert problem.cost(x) == pytest.approx(error**2, rel=1e-7)
    for own, theirs in zip(problem.reduced_matrices(x), standard(reduced), strict=True):
        assert own == pytest.approx(np.array(theirs))
    first, second = model_slopes(problem, x, 4 * manifold.random_tangent_vector(x))
    assert first == pytest.approx(2, abs=0.1) and second > 2.8


@pytest.mark.parametrize("name", ["stable", "two subspaces", "ours alone"])
@pytest.mark.parametrize("optimizer", [lqo.LBFGS, lqo.DaiYuanConjugateGradient, TrustRegions])
def test_optimizers_reach_tsias_minimum(name, optimizer):
    (manifold, model), rough = PARAMETRIZATIONS[name], lqo.reduce(SYSTEM, 3, method="bt").system
    if name == "stable":
        A, B, C, M = lqo.LQOProblem(SYSTEM, lqo.InputNormal(3, 2)).reduced_matrices(
            lqo.LQOProblem(SYSTEM, lqo.InputNormal(3, 2)).initial_point(rough)
        )
        start = [(A - A.T) / 2, B @ B.T / 2 + 0.01 * np.eye(3), B, C, M]
    else:
        start = lqo.LQOProblem(SYSTEM, lqo.BiorthogonalGrassmann(9, 3)).initial_point()
        start = [np.linalg.qr(x)[0] for x in start] if name == "two subspaces" else start
    problem = lqo.LQOProblem(SYSTEM, manifold, model=model)
    found = optimizer(verbosity=0, max_iterations=300).run(problem, initial_point=start)
    error = reference.relative_error(SYSTEM, problem.reduced_system(found.point))
    assert found.cost == pytest.approx(error**2)
    assert error == pytest.approx(lqo.reduce(SYSTEM, 3, method="tsia").relative_error, rel=1e-3)


def test_a_manifold_whose_points_are_factors():
    A, B, C, _ = lqo.LQOProblem(SYSTEM, lqo.InputNormal(3, 2)).reduced_matrices(
        lqo.InputNormal(3, 2).random_point()
    )
    manifold = pymanopt.manifolds.FixedRankEmbedded(3, 3, 1)
    problem = lqo.LQOProblem(SYSTEM, manifold, model=lambda U, s, Vt: (A, B, C, [U * s @ Vt, None]))
    found = lqo.DaiYuanConjugateGradient(verbosity=0).run(problem)
    best = lqo.LQOCost(SYSTEM).euclidean_gradient(*problem.reduced_matrices(found.point))[3][0]
    assert found.converged and np.linalg.norm(best @ found.point[0]) < 1e-5 * np.linalg.norm(best)


def test_gaai_and_a_race_take_a_model():
    problem = lqo.LQOProblem(SYSTEM, lqo.BiorthogonalGrassmann(9, 3), model=two_sided)
    rows = lqo.compare([lqo.GAAI(), ConjugateGradient()], problem, starts=2, max_evaluations=40)
    for row in rows.table():
        assert row["cost"] < row["initial_cost"] < np.inf and row["status"] == "budget spent"


@pytest.mark.parametrize("name", ["stable", "complex"])
def test_the_problems_cost_inside_autograd(name):
    manifold, model = PARAMETRIZATIONS[name]
    ours = lqo.LQOProblem(SYSTEM, manifold, model=model)

    @pymanopt.function.autograd(manifold)
    def cost(*x):
        point = x if len(x) > 1 else x[0]
        return anp.log(ours.cost(point)) + anp.sum(ours.reduced_matrices(point).A ** 2)

    x = ours.initial_point()
    slopes = model_slopes(pymanopt.Problem(manifold, cost), x, manifold.random_tangent_vector(x))
    assert slopes[0] == pytest.approx(2, abs=0.1) and slopes[1] > 2.8


def given(*matrices):
    return lambda x: matrices


GOOD = -np.eye(3), np.ones((3, 2)), np.ones((2, 3)), None


@pytest.mark.parametrize(
    "model, message",
    [
        (GOOD, "model must be a function"),
        (lambda x, y: GOOD, "one argument for each array"),
        (lambda x: None, r"must return the four matrices.*not NoneType"),
        (lambda x: GOOD[:3], "not 3 things"),
        (lambda x: SYSTEM, "not LQOSystem"),
        (lambda x: np.ones((4, 3)), "not ndarray"),
        (given(GOOD[0], *GOOD[2:0:-1], None), r"B must have shape \(3, 2\)"),
        (given(*GOOD[:3], "M"), "M must be an array of real numbers"),
        (given(np.nan * GOOD[0], *GOOD[1:]), "A has entries that are not finite"),
        (given(GOOD[0].astype("float32"), *GOOD[1:]), "double precision"),
        (given(GOOD[0] + 0j, *GOOD[1:]), "must be real"),
        (lambda x: (-scipy.linalg.expm(anp.diag(x)), *GOOD[1:]), "autograd.numpy"),
        (lambda x: (-np.array([[1, x[0], 0], [0, 1, 0], [0, 0, 1]]), *GOOD[1:]), "autograd.numpy"),
        (lambda x: (-scipy.sparse.eye_array(3) @ anp.diag(x**2), *GOOD[1:]), "dense matrices"),
        (lambda x: (GOOD[0] * (1 + anp.sqrt(x[0] - 0.6)), *GOOD[1:]), "derivative that is not"),
    ],
)
@pytest.mark.parametrize("optimizer", [lqo.LBFGS, SteepestDescent])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_wrong_model_is_named(model, message, optimizer):
    with pytest.raises(ValueError, match=message):
        problem = lqo.LQOProblem(SYSTEM, Sphere(3), model=model)
        optimizer(verbosity=0).run(problem, initial_point=np.array([0.6, 0.64, 0.48]))


@pytest.mark.parametrize("optimizer", [lqo.LBFGS, SteepestDescent, ConjugateGradient, TrustRegions])
@pytest.mark.parametrize(
    "start, message", [([1.0] * 3, "stable"), ([np.nan] * 3, "NaN"), ([-1.0] * 2, "shapes")]
)
def test_a_bad_start_is_named(optimizer, start, message):
    problem = lqo.LQOProblem(SYSTEM, Euclidean(3), model=lambda x: (anp.diag(x), *GOOD[1:]))
    with pytest.raises(ValueError, match=message):
        optimizer(verbosity=0).run(problem, initial_point=np.array(start))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_overflow_costs_inf():
    model = lambda x: (-anp.diag(anp.exp(x)), *GOOD[1:])  # noqa: E731
    assert lqo.LQOProblem(SYSTEM, Euclidean(3), model=model).cost(np.full(3, 1e3)) == np.inf


def test_what_a_model_cannot_do():
    with pytest.raises(ValueError, match="model=lambda"):
        lqo.LQOProblem(SYSTEM, STABLE)
    with pytest.raises(ValueError, match="sylvester: not an option"):
        lqo.LQOProblem(SYSTEM, STABLE, model=stable, sylvester="dense")
    for start in ("bt", "krylov", lqo.reduce(SYSTEM, 3).system):
        with pytest.raises(ValueError, match="build the point yourself"):
            lqo.LQOProblem(SYSTEM, STABLE, model=stable).initial_point(start)
    never = lqo.LQOProblem(SYSTEM, Sphere(3), model=lambda x: (anp.diag(x**2), *GOOD[1:]))
    with pytest.raises(ValueError, match="unstable"):
        never.initial_point()


def kinds_of_system():
    A, B, C, M = FULL
    E = np.diag([1.0] * 8 + [0])
    return {
        "discrete": (lqo.LQOSystem(scipy.linalg.expm(0.2 * A), B, C, M, dt=0.2), None),
        "constraint": (lqo.LQOSystem(A, B, C, [E @ form @ E for form in M], E), None),
        "constraint in a band": (lqo.LQOSystem(A, B, C, M, E), lqo.Band(0.3, 4)),
        "accelerations": (Chain(12, "viscous").system(("sensor", "speed")), None),
        "loss factor": (Chain(12, "loss").system(("sensor", "shake")), BAND),
    }


@pytest.mark.parametrize("kind", kinds_of_system())
@pytest.mark.filterwarnings("ignore:D has no finite")
def test_each_kind_of_system(kind):
    system, focus = kinds_of_system()[kind]
    own = lqo.LQOProblem(system, lqo.InputNormal(3, 2), focus=focus, output_weights=[2, 0.5])
    point = own.initial_point("random")
    matrices, reduced = own.reduced_matrices(point), own.reduced_system(point)
    for ours, theirs in zip(matrices, standard(reduced)):
        assert ours == pytest.approx(np.array(theirs)[-len(ours) :])

    def scale(x):
        return matrices.A, matrices.B * x[0], matrices.C, matrices.M

    problem = lqo.LQOProblem(system, Euclidean(1), model=scale, focus=focus)
    reduced = problem.reduced_system(np.array([0.9]))
    error = (system - reduced).h2_norm(focus) / system.h2_norm(focus)
    assert problem.cost(np.array([0.9])) == pytest.approx(error**2, rel=1e-6)
    assert reduced.output_names == system.output_names and reduced.dt == system.dt

    @pymanopt.function.autograd(own.manifold)
    def penalty(*x):
        A, B, C, M = own.reduced_matrices(x)
        return anp.sum(C @ A @ B) + anp.sum(B * (M[0] @ B))

    v = own.manifold.random_tangent_vector(point)
    first, second = model_slopes(pymanopt.Problem(own.manifold, penalty), point, v)
    assert first == pytest.approx(2, abs=0.1) and second > 2.8


def test_a_product_of_input_and_state_counts_as_missed():
    """x₁' = −x₁ + u and x₂ = x₁ + 2u give x₂² = x₁² + 4ux₁ + 4u². The kernel of ux₁ is left."""
    system = lqo.LQOSystem([[-1, 0], [1, -1]], [1, 2], None, np.diag([0, 1]), np.diag([1, 0]))
    assert lqo.LQOCost(system)(-1, 1, None, 1) == pytest.approx(4 / (4 + 1 / 4))
    problem = lqo.LQOProblem(system, lqo.InputNormal(1, 1))
    with pytest.raises(ValueError, match="use reduced_system"):
        problem.reduced_matrices(problem.initial_point())


PLATE = lqo.examples.plate(5)
TWO = lqo.LQOSystem(
    PLATE.A, PLATE.B, [PLATE.C[0], 1e4 * np.eye(25)[3]], [PLATE.M[0], np.eye(25)], PLATE.E
)
OWN = {
    "input-normal": lambda: (lqo.InputNormal(3, 2), {}),
    "sparse": lambda: (lqo.InputNormal(3, 2), {"sylvester": "sparse"}),
    "in a band": lambda: (lqo.InputNormal(3, 2), {"focus": lqo.Band(10, 200)}),
    "biorthogonal": lambda: (lqo.BiorthogonalGrassmann(25, 3), {}),
    "weighted": lambda: (lqo.HWeightedStiefel(25, 3, TWO.lyapunov_weight()), {}),
    "galerkin": lambda: (Grassmann(25, 3), {}),
    "model": lambda: (STABLE, {"model": stable}),
}


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize("weights", ["equal", (1e3, 0.5)])
def test_output_weights(name, weights):
    manifold, options = OWN[name]()
    problem = lqo.LQOProblem(TWO, manifold, output_weights=weights, **options)
    found = lqo.LBFGS(verbosity=0, max_iterations=10).run(problem)
    reduced, focus = problem.reduced_system(found.point), options.get("focus")

    def weighted(system, w):
        A, B, C, M = standard(system)
        forms = [x * form for x, form in zip(w, M)]
        return lqo.LQOSystem(A, B, np.diag(w) @ C, forms, D=np.diag(w) @ system.D)

    if weights == "equal":
        weights = [1 / weighted(TWO, w).h2_norm(focus) for w in np.eye(2)]
    pair = [weighted(x, weights) for x in (TWO, reduced)]
    error = exact.in_focus(*pair, focus)[1] if focus else reference.relative_error(*pair)
    assert found.cost == pytest.approx(error**2, rel=1e-5)
    assert problem.output_weights == pytest.approx(weights)
    A, B, C, M = problem.reduced_matrices(found.point)
    if reduced.D.any():  # the four matrices leave out the constant term that a band gets
        error = exact.in_focus(
            pair[0], weighted(lqo.LQOSystem(*standard(reduced)), weights), focus
        )[1]
    assert lqo.LQOCost(TWO, focus, weights)(A, B, C, M) == pytest.approx(error**2, rel=1e-5)
    if isinstance(manifold, lqo.InputNormal):
        assert problem.cost(problem.initial_point(reduced)) == pytest.approx(found.cost)


class Labelled(lqo.LQOProblem):
    def __init__(self, label, *arguments, **options):
        self.label = label
        super().__init__(*arguments, **options)


@pytest.mark.parametrize("name", OWN)
def test_a_problem_can_be_pickled_and_copied(name):
    manifold, options = OWN[name]()
    problem = Labelled("mine", TWO, manifold, output_weights="equal", **options)
    x = problem.initial_point()
    gradient, problem.note = problem.riemannian_gradient(x), "kept"
    for twin in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem), copy.copy(problem)):
        assert twin.cost(x) == pytest.approx(problem.cost(x), rel=1e-9)
        gap = manifold.norm(x, twin.riemannian_gradient(x) - gradient)
        assert gap <= 1e-7 * manifold.norm(x, gradient)
        assert (twin.label, twin.note) == ("mine", "kept")


def test_an_optimizer_and_a_problem_go_to_another_process():
    problem, optimizer = lqo.LQOProblem(PLATE, lqo.InputNormal(3, 2)), lqo.LBFGS(verbosity=0)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = pool.submit(optimizer.run, problem).result()
    assert found.cost == pytest.approx(optimizer.run(problem).cost)


@pytest.mark.slow
def test_a_passive_model_beats_ph_irka_as_the_prototype_did():
    pytest.importorskip("pymor")
    found, errors = any_manifold.passive_errors(8)
    assert found.converged and found.cost == pytest.approx(errors["passive"] ** 2, rel=1e-6)
    assert errors["pH-IRKA"] == pytest.approx(3.50e-1, rel=1e-2)
    assert errors["default"] < errors["passive"] < 1.01 * any_manifold.PROTOTYPE[8]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is read without", "ignore:overflow")
def test_a_plateau_of_badly_scaled_coordinates_is_not_called_a_minimum(models):
    """With modes as coordinates, steps promise under 1e-9 while 0.2 % of the cost is left."""
    system = lqo.load(models / "build.mat")
    start = lqo.reduce(system, 8, method="bt").system
    poles, modes = np.linalg.eig(start.A)
    poles, modes = poles[poles.imag > 0], modes[:, poles.imag > 0]
    T = np.hstack([modes.real, modes.imag])

    def modal(decays, frequencies, B, C):
        a, w = anp.diag(anp.exp(decays)), anp.diag(anp.exp(frequencies))
        return anp.vstack([anp.hstack([-a, w]), anp.hstack([-w, -a])]), B, C, None

    manifold = Product([Euclidean(4), Euclidean(4), Euclidean(8, 1), Euclidean(1, 8)])
    point = [np.log(-poles.real), np.log(poles.imag), np.linalg.solve(T, start.B), start.C @ T]
    problem = lqo.LQOProblem(system, manifold, model=modal)
    found = lqo.LBFGS(verbosity=0).run(problem, initial_point=point)
    of_pymors_irka = 0.21391416
    assert found.converged and found.cost**0.5 == pytest.approx(of_pymors_irka, rel=1e-6)
