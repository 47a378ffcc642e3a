"""The paper's experiment, and the corrections that its methods need."""

import numpy as np
import pytest

import pymanopt_lqo as lqo
from pymanopt_lqo.optimizers.conjugate_gradient import BETA_RULES

OPTIMUM = 1.3546e-4


@pytest.mark.parametrize("searcher", [None, lqo.BacktrackingWolfeLineSearcher(0.3, 2, 1e-4, None)])
def test_gaai_descends_from_the_krylov_start_to_the_optimum(paper, searcher):
    result = lqo.reduce(paper, 10, method="gaai", start="krylov", line_searcher=searcher)
    assert result.converged and (np.diff(result.history) < 0).all()
    assert result.relative_error == pytest.approx(OPTIMUM, rel=5e-5)


def test_the_printed_w_step_stops_short(paper):
    result = lqo.reduce(paper, 10, method="gaai", w_step="printed")
    assert 1.0003 * OPTIMUM < result.relative_error < 1.01 * OPTIMUM


def test_the_papers_direction_need_not_descend(paper):
    problem, slopes = lqo.LQOProblem(paper, lqo.BiorthogonalGrassmann(300, 10)), []

    def record_slope(now):
        pair = [problem.target_basis(now.point, "printed"), now.point[1]]
        direction = problem.manifold.projection(now.point, pair)
        slopes.append(problem.manifold.inner_product(now.point, now.gradient, direction))

    lqo.GAAI(callback=record_slope, max_iterations=12, min_gradient_norm=0, verbosity=0).run(
        problem, initial_point=problem.initial_point("krylov")
    )
    assert max(slopes) > 0


def test_srcg_with_the_papers_weight_keeps_every_iterate_stable(paper):
    problem = lqo.LQOProblem(paper, lqo.HWeightedStiefel(300, 10, paper.lyapunov_weight()))
    optimizer = lqo.DaiYuanConjugateGradient(max_iterations=60, verbosity=0, log_verbosity=1)
    found = optimizer.run(problem, initial_point=problem.initial_point("krylov"))
    assert found.cost**0.5 < 3e-3
    for point in found.log["iterations"]["point"]:
        assert np.linalg.eigvals(problem.reduced_system(point).A).real.max() < 0


@pytest.mark.parametrize("orth_value, is_the_papers", [(np.inf, True), (0.5, False)])
def test_only_without_restarts_does_every_step_use_beta(orth_value, is_the_papers, monkeypatch):
    system, rule, used = lqo.examples.paper(60), BETA_RULES["DaiYuan"], []
    monkeypatch.setitem(BETA_RULES, "DaiYuan", lambda step: used.append(step) or rule(step))
    manifold = lqo.HWeightedStiefel(60, 6, system.lyapunov_weight())
    problem = lqo.LQOProblem(system, manifold, precondition=False)
    wolfe = lqo.BacktrackingWolfeLineSearcher(0.7, 0.01 * system.h2_norm() ** 2, 0.01, 0.7)
    optimizer = lqo.DaiYuanConjugateGradient(wolfe, orth_value=orth_value, max_iterations=41)
    optimizer.run(problem, initial_point=problem.initial_point("krylov"))
    assert (len(used) == 39) == is_the_papers


@pytest.mark.parametrize("precondition", [True, False])
def test_gaai_goes_on_from_a_stall_at_the_edge_of_stability(precondition):
    """On its way, a pole comes within 4e-8 of the axis, and the sweeps gain next to nothing."""
    system = lqo.examples.paper(40)
    problem = lqo.LQOProblem(system, lqo.BiorthogonalGrassmann(40, 4), precondition=precondition)
    optimizer = lqo.GAAI(min_relative_decrease=1e-6, verbosity=0)
    found = optimizer.run(problem, initial_point=problem.initial_point("krylov"))
    optimum = lqo.reduce(system, 4, method="tsia").relative_error
    assert found.converged and found.cost == pytest.approx(optimum**2, rel=1e-4)
