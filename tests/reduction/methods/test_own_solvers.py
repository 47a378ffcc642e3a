"""``reduce`` with a user's optimizer, and from a user's start."""

import time

import numpy as np
import pymanopt
import pytest
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

import pymanopt_lqo as lqo

import exact
import structures
from barzilai_borwein import BarzilaiBorwein
from marks import slow
from shaker import BAND, Chain

PLATE = lqo.examples.plate(8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["input-normal", "galerkin", "gaai", "srcg"])
@pytest.mark.parametrize(
    "optimizer", [ConjugateGradient, TrustRegions, BarzilaiBorwein, lqo.ScaledConjugateGradient]
)
def test_any_optimizer_in_any_method(method, optimizer, capsys):
    system, options = (
        lqo.examples.paper(30),
        {"search": 0} if method in ("input-normal", "galerkin") else {},
    )
    own, found = (
        lqo.reduce(system, 3, method=method, optimizer=x, **options) for x in (None, optimizer())
    )
    assert found.converged and found.relative_error == pytest.approx(own.relative_error, rel=0.02)
    assert (
        len(found.history) == len(found.gradient_norms) > 1 and (np.diff(found.history) <= 0).all()
    )
    assert found.history[-1] == pytest.approx(found.relative_error, rel=1e-3)
    assert not capsys.readouterr().out


def test_a_solver_of_thirty_lines_on_a_large_structure_in_a_band():
    panel, band = structures.panel(14), lqo.Band(20, 200, "Hz")
    system = panel.system("velocity")
    result = lqo.reduce(system, tol=2e-2, focus=band, optimizer=BarzilaiBorwein())
    assert result.converged and result.order == lqo.reduce(system, tol=2e-2, focus=band).order
    error = exact.in_focus(system, result.system, band, panel.response())[1]
    assert result.relative_error == pytest.approx(error, rel=0.02)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_absolute_gradient_tolerance_does_not_end_a_run(scale):
    system = lqo.LQOSystem(scale * PLATE.A, scale**0.5 * PLATE.B, PLATE.C, PLATE.M)
    own, found = (
        lqo.reduce(system, 12, search=0, optimizer=x) for x in (None, ConjugateGradient())
    )
    assert found.converged and found.relative_error == pytest.approx(own.relative_error, rel=1e-2)


@pytest.mark.parametrize(
    "optimizer, words",
    [
        (ConjugateGradient(min_gradient_norm=1), "ConjugateGradient stopped.*min grad norm"),
        (SteepestDescent(max_iterations=2), "SteepestDescent stopped.*max iterations"),
        (lqo.LBFGS(callback=lambda _: True), "callback"),
    ],
)
def test_an_optimizer_that_stops_short_says_so(optimizer, words):
    with pytest.warns(lqo.ConvergenceWarning, match=words):
        assert not lqo.reduce(PLATE, 6, search=0, optimizer=optimizer).converged


def test_the_time_limit_reaches_an_optimizer_that_never_ends():
    class Endless(SteepestDescent):
        def run(self, problem, *, initial_point=None):
            while True:
                problem.cost(initial_point)
                time.sleep(1e-3)

    with pytest.warns(lqo.ConvergenceWarning, match="time limit"):
        assert lqo.reduce(PLATE, 4, optimizer=Endless(), max_time=0.2).stable


@pytest.mark.filterwarnings("ignore::pymanopt_lqo.ConvergenceWarning")
@pytest.mark.parametrize("name", ["NelderMead", "ParticleSwarm"])
def test_optimizers_without_gradients(name):
    optimizer, system = (
        getattr(pymanopt.optimizers, name)(max_iterations=3),
        lqo.examples.paper(5),
    )
    result = lqo.reduce(system, 1, method="gaai", start="krylov", optimizer=optimizer)
    assert result.stable and result.relative_error < result.history[0]
    with pytest.raises(ValueError, match="cannot run on Input-normal"):
        lqo.reduce(system, 2, optimizer=optimizer)


@pytest.mark.filterwarnings("ignore::pymanopt_lqo.ConvergenceWarning")
@pytest.mark.parametrize("method", ["input-normal", "gaai", "srcg", "tsia"])
@pytest.mark.parametrize(
    "system", [lqo.examples.random_system(25, 2, 2), slow(lqo.examples.plate(33))]
)
def test_the_result_is_never_worse_than_a_stable_start(method, system, rng):
    best, T = lqo.reduce(system, 5), rng.standard_normal((5, 5))
    A, B, C, M = (getattr(best.system, x) for x in "ABCM")
    start = lqo.LQOSystem(A @ T, B, C @ T, [T.T @ x @ T for x in M], E=T)
    result = lqo.reduce(system, 5, method=method, start=start, max_iterations=1)
    assert result.stable and result.relative_error <= best.relative_error * (1 + 1e-3)
    assert result.basis.shape == (system.order, 5)


@pytest.mark.parametrize(
    "system, options",
    [
        (Chain(20, "loss").system(), {"focus": BAND, "output_weights": "equal"}),
        (
            Chain(20, "loss").system(),
            {"focus": BAND, "output_weights": "equal", "method": "galerkin"},
        ),
        (Chain(20, "viscous").system(("tip",)), {"focus": BAND, "method": "galerkin"}),
        (PLATE, {"method": "galerkin"}),
        (PLATE, {"match_steady_state": True}),
        (lqo.LQOSystem(np.eye(64), PLATE.B, PLATE.C, E=np.eye(64) - 0.01 * PLATE.A, dt=0.01), {}),
        (lqo.LQOSystem(PLATE.A, PLATE.B, M=PLATE.M, E=np.diag(np.arange(64) != 17)), {}),
        (lqo.LQOSystem(PLATE.A + 80 * np.eye(64), PLATE.B, PLATE.C, PLATE.M), {"unstable": "keep"}),
    ],
)
def test_a_result_is_a_start_for_each_kind_of_model(system, options):
    first = lqo.reduce(system, 8, search=0, **options)
    again = lqo.reduce(system, 8, search=0, start=first, **options)
    assert again.relative_error <= 1.005 * first.relative_error
    assert again.history[0] < 1.5 * first.relative_error


def test_an_unstable_start_is_mirrored():
    start = lqo.LQOSystem(np.diag([30, -100, -300]), np.ones((3, 2)) + np.eye(3, 2), np.ones(3))
    assert lqo.reduce(PLATE, 3, start=start, search=0).converged


@pytest.mark.parametrize(
    "options, message",
    [
        ({"optimizer": lqo.LBFGS}, "Pymanopt optimizer"),
        ({"optimizer": lqo.LBFGS(), "method": "bt"}, "not an option"),
        ({"optimizer": lqo.LBFGS(), "method": "gaai", "w_step": "printed"}, "own optimizer"),
        ({"start": "krylov"}, "must be a reduced model"),
        ({"start": np.eye(3)}, "must be an LQOSystem"),
        ({"start": lqo.examples.random_system(2, 2)}, "2 states, but the order is 3"),
        ({"start": lqo.examples.random_system(3)}, "same numbers of outputs and inputs"),
        ({"start": lqo.examples.random_system(3, 2), "order": None, "tol": 0.1}, "fixes the order"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        lqo.reduce(PLATE, **{"order": 3} | options)


@pytest.mark.parametrize("method", ["input-normal", "gaai", "srcg", "galerkin"])
def test_an_optimizer_sees_one_consistent_problem(method):
    pairs = []

    class Probe(SteepestDescent):
        def run(self, problem, *, initial_point):
            manifold, x, h = problem.manifold, initial_point, 1e-4
            v, gradient = manifold.random_tangent_vector(x), problem.riemannian_gradient(x)
            v = v / manifold.norm(x, v)
            ahead, behind = (problem.cost(manifold.retraction(x, t * v)) for t in (h, -h))
            slope, euclidean = (ahead - behind) / (2 * h), problem.euclidean_gradient(x)
            converted = manifold.euclidean_to_riemannian_gradient(x, euclidean)
            hessian = manifold.euclidean_to_riemannian_hessian(
                x, euclidean, problem.euclidean_hessian(x, v), v
            )
            bends = (
                manifold.inner_product(x, w, v) for w in (hessian, problem.riemannian_hessian(x, v))
            )
            pairs.append((manifold.inner_product(x, v, v), 1))
            pairs.append((sum(map(np.vdot, euclidean, manifold.embedding(x, v))), slope))
            pairs.extend((manifold.inner_product(x, g, v), slope) for g in (gradient, converted))
            pairs.append(tuple(bends))
            if method != "input-normal":  # which has no distance
                pairs.append((manifold.dist(x, manifold.retraction(x, 1e-2 * v)), 1e-2))
            return super().run(problem, initial_point=x)

    with pytest.warns(lqo.ConvergenceWarning):
        options = {"search": 0} if method in ("input-normal", "galerkin") else {}
        lqo.reduce(PLATE, 5, method=method, optimizer=Probe(max_iterations=2), **options)
    seen, right = zip(*pairs)
    assert seen == pytest.approx(right, rel=1e-2, abs=0)
