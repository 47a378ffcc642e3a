"""``compare``, the problem set, and their pictures."""

import numpy as np
import pymanopt
import pytest

import pymanopt_lqo as lqo

from barzilai_borwein import BarzilaiBorwein


class Broken(pymanopt.optimizers.SteepestDescent):
    def run(self, problem, *, initial_point=None):
        problem.cost(initial_point)
        initial_point[...] = 0
        raise RuntimeError("no idea")


def counting_problem(calls):
    sphere, A = pymanopt.manifolds.Sphere(8), np.diag(np.arange(1.0, 9))

    def counted(kind, function):
        return pymanopt.function.numpy(sphere)(lambda *x: calls.append(kind) or function(*x))

    return pymanopt.Problem(
        sphere,
        counted("cost", lambda x: x @ A @ x),
        riemannian_gradient=counted("gradient", lambda x: 2 * (A @ x - (x @ A @ x) * x)),
        riemannian_hessian=counted(
            "hessian", lambda x, v: 2 * (A @ v - (x @ A @ v) * x - (x @ A @ x) * v)
        ),
    )


@pytest.mark.parametrize("name", ["ConjugateGradient", "TrustRegions", "LBFGS"])
def test_evaluations_are_counted_at_the_problem(name):
    calls, start = [], np.ones(8) / 8**0.5
    optimizer = getattr(pymanopt.optimizers, name)(max_iterations=4, verbosity=0)
    optimizer.run(counting_problem(calls), initial_point=start)
    race = lqo.compare({name: optimizer}, {"p": counting_problem([])}, starts={"p": start})
    run = race.runs["p"][name]
    found = run.cost_evaluations, run.gradient_evaluations, run.hessian_evaluations
    assert found == tuple(map(calls.count, ("cost", "gradient", "hessian")))
    assert run.status == "max iterations reached" and run.evaluations[-1] == len(calls)


def test_a_race_has_one_start_and_one_budget_and_survives_a_failure(capsys):
    optimizers = [Broken(), lqo.LBFGS(), pymanopt.optimizers.SteepestDescent(), BarzilaiBorwein()]
    state = np.random.get_state()[1].copy()
    race = lqo.compare(optimizers, counting_problem([]), max_evaluations=60)
    assert np.array_equal(np.random.get_state()[1], state)
    (runs,) = race.runs.values()
    assert len({run.costs[0] for run in runs.values()}) == 1
    for run in runs.values():
        assert run.evaluations[-1] <= 60 and (np.diff(run.costs) <= 0).all()
        assert (np.diff(run.times) >= 0).all() and run.point @ run.point == pytest.approx(1)
    assert isinstance(runs["Broken"].error, RuntimeError) and runs["LBFGS"].cost == pytest.approx(1)
    assert runs["SteepestDescent"].status == "budget spent"
    assert capsys.readouterr().out == f"{race}\n" and "failed: RuntimeError: no idea" in str(race)
    curves = {x.get_label(): x.get_ydata() for x in lqo.plotting.performance_profile(race).lines}
    assert not curves["Broken"].any() and curves["LBFGS"][-1] == 1
    assert max(curve[0] for curve in curves.values()) == 1
    assert lqo.plotting.convergence(runs).get_xlabel() == "evaluations"


def test_the_problem_set():
    problems = lqo.examples.problems()
    assert len({type(problem.manifold) for problem in problems.values()}) == 5
    race = lqo.compare([lqo.LBFGS(), BarzilaiBorwein()], problems, max_evaluations=30, verbosity=0)
    for (name, runs), again in zip(race.runs.items(), lqo.examples.problems().values()):
        for run in runs.values():
            assert run.error is None and 0 < run.cost < run.costs[0], name
        assert again.cost(again.initial_point()) == pytest.approx(run.costs[0])


@pytest.mark.parametrize(
    "optimizers, options",
    [([lqo.LBFGS], {}), ([], {}), (lqo.LBFGS(), {}), ([lqo.LBFGS()], {"starts": {"x": 1}})],
)
def test_bad_arguments(optimizers, options):
    with pytest.raises(ValueError):
        lqo.compare(optimizers, counting_problem([]), **options)


def test_the_convergence_of_an_optimizers_result():
    problem, theirs = counting_problem([]), pymanopt.optimizers.ConjugateGradient
    results = [
        lqo.LBFGS(verbosity=0).run(problem),
        theirs(verbosity=0, log_verbosity=1).run(problem),
    ]
    for line, result in zip(lqo.plotting.convergence(results).lines, results, strict=True):
        assert line.get_ydata()[-1] == result.cost and len(line.get_ydata()) == result.iterations
    with pytest.raises(ValueError, match="log_verbosity=1"):
        lqo.plotting.convergence(theirs(verbosity=0).run(problem))
