import pickle

import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Grassmann, Stiefel

import pymanopt_lqo as lqo

import mounted_bar
from marks import slow
from mounted_bar import BAND, CASES


@pytest.mark.filterwarnings("ignore:D has no")
@pytest.mark.parametrize("case", [x if x in ("base", "flow") else slow(x) for x in CASES])
def test_the_cost_and_its_gradient(case, rng):
    manifold = Grassmann(40, 5)
    problem = lqo.LQOProblem(mounted_bar.family(case), manifold, focus=BAND)
    point = problem.initial_point()
    small = problem.reduced_system(point)
    squares = [mounted_bar.error(case, small, x) ** 2 for x in problem.designs]
    assert problem.cost(point) == pytest.approx(np.mean(squares), rel=1e-3)

    gradient = problem.riemannian_gradient(point)
    direction = problem.preconditioner(point, manifold.projection(point, rng.normal(size=(40, 5))))
    direction *= 1e-6 / np.linalg.norm(direction)
    ahead, behind = (problem.cost(point + x) for x in (direction, -direction))
    assert (ahead - behind) / 2 == pytest.approx(np.vdot(gradient, direction), rel=1e-3)


@pytest.mark.parametrize("kind", [Grassmann, Stiefel])
@pytest.mark.parametrize("name", ["ConjugateGradient", "TrustRegions"])
def test_pymanopts_optimizers_lower_it(name, kind):
    problem = lqo.LQOProblem(mounted_bar.family("rayleigh"), kind(40, 6), focus=BAND)
    start, optimizer = problem.initial_point(), getattr(pymanopt.optimizers, name)
    found = optimizer(max_iterations=8, verbosity=0).run(problem, initial_point=start)
    assert problem.cost(found.point) < 0.7 * problem.cost(start)
    assert problem.reduced_system(found.point).at(k=33, t=1).is_stable()


def test_weights_starts_and_copies():
    family = mounted_bar.family("ports")
    problem = lqo.LQOProblem(family, Grassmann(40, 12), focus=BAND, output_weights=[1e3, 1])
    point = problem.initial_point()
    assert pickle.loads(pickle.dumps(problem)).cost(point) == pytest.approx(problem.cost(point))
    assert mounted_bar.error("ports", problem.reduced_system(point), [75, 0.93]) < 1e-2
    assert all(np.isfinite(problem.cost(problem.initial_point(x))) for x in ("krylov", "random"))


def test_refusals():
    family = mounted_bar.family("heat")
    with pytest.raises(ValueError, match="needs Pymanopt's Grassmann or Stiefel"):
        lqo.LQOProblem(family, lqo.InputNormal(4, 2))
    with pytest.raises(ValueError, match="the family has 40 unknowns"):
        lqo.LQOProblem(family, Grassmann(39, 4))
    problem = lqo.LQOProblem(family, Grassmann(40, 4))
    with pytest.raises(ValueError, match="no single A, B, C and M"):
        problem.reduced_matrices(problem.initial_point())
