"""``compare``, the problem set, and their pictures."""

import json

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


@pytest.mark.parametrize("budget", [37, 10**5])
def test_a_rejected_trial_point_gets_no_credit(budget):
    problem = lqo.LQOProblem(lqo.examples.paper(40), lqo.BiorthogonalGrassmann(40, 4))
    found = lqo.GAAI(verbosity=0).run(problem, initial_point=problem.initial_point("krylov"))
    race = lqo.compare([lqo.GAAI()], {"p": problem}, starts=["krylov"], max_evaluations=budget)
    run = race.runs["p"]["GAAI"]
    steps = run.iterations[-1] + 1
    assert run.costs[:-1] == pytest.approx(found.costs[:steps], rel=1e-9)
    assert run.gradient_norms[:-1] == pytest.approx(found.gradient_norms[:steps], rel=1e-6)
    assert run.cost == run.costs[-1] == pytest.approx(problem.cost(run.point), rel=1e-12)
    assert (steps == found.iterations) == (budget > 37)


class Returning(pymanopt.optimizers.SteepestDescent):
    """It sees the minimum, and settles for less."""

    def run(self, problem, *, initial_point=None):
        best, second = np.eye(8)[:2]
        for point in (best, second):
            problem.cost(point), problem.riemannian_gradient(point)
        found = {"point": second, "cost": 0, "iterations": 1, "stopping_criterion": "done"}
        return self._return_result(start_time=0, **found)


def test_a_run_gets_the_cost_of_the_point_that_it_returns():
    run = lqo.compare([Returning()], {"p": counting_problem([])}).runs["p"]["Returning"]
    assert run.cost == run.costs.min() == 2


def test_the_history_of_optimizers_that_keep_no_log():
    optimizers = [pymanopt.optimizers.TrustRegions(), pymanopt.optimizers.NelderMead()]
    regions, simplex = lqo.compare(optimizers, {"p": counting_problem([])}).runs["p"].values()
    x, A = regions.point, np.diag(np.arange(1.0, 9))
    assert regions.gradient_norms[0] > 1 and regions.iterations[-1] > 2
    assert regions.gradient_norms[-1] == pytest.approx(2 * np.linalg.norm(A @ x - x), abs=1e-9)
    assert np.isnan(simplex.gradient_norms).all() and simplex.cost < simplex.costs[0]
    assert (np.diff(simplex.iterations[:-1]) == 1).all()


def test_seeded_starts_and_the_table():
    problem = lqo.LQOProblem(lqo.examples.paper(20), lqo.BiorthogonalGrassmann(20, 3))
    optimizers = {"ours": lqo.LBFGS(), "theirs": pymanopt.optimizers.ConjugateGradient()}
    rows, again = (
        lqo.compare(optimizers, {"p": problem}, starts=starts, max_evaluations=40).table()
        for starts in (3, ["bt", 2])
    )
    assert [(x["problem"], x["start"], x["optimizer"]) for x in rows] == [
        ("p", seed, name) for seed in range(3) for name in optimizers
    ]
    assert len({row["initial_cost"] for row in rows}) == 3
    assert [row["cost"] for row in again[2:]] == [row["cost"] for row in rows[4:]]
    assert again[0]["initial_cost"] == problem.cost(problem.initial_point("bt"))
    for row in json.loads(json.dumps(rows)):
        assert row["evaluations"] == row["cost_evaluations"] + row["gradient_evaluations"] == 40
        assert 0 < row["iterations"] <= row["gradient_evaluations"] and row["gradient_norm"] > 0


@pytest.mark.parametrize("starts", [0, [], [-1], [0.5], ["krylov"], 2.5, [np.ones(8)]])
def test_bad_starts(starts):
    with pytest.raises(ValueError, match="start"):
        lqo.compare([lqo.LBFGS()], counting_problem([]), starts=starts)


def test_a_start_without_a_cost_fails_only_its_own_runs():
    problems = {"good": counting_problem([]), "bad": counting_problem([])}
    good, bad = lqo.compare([lqo.LBFGS()], problems, starts={"bad": np.ones(3)}).table()
    assert good["cost"] == pytest.approx(1) and bad["cost"] == np.inf and "failed" in bad["status"]


def test_the_gradient_norms_of_a_run_can_be_drawn():
    run = lqo.compare([lqo.LBFGS()], {"p": counting_problem([])}).runs["p"]["LBFGS"]
    (line,) = lqo.plotting.convergence(run, of="gradient").lines
    assert line.get_ydata()[0] == 1 and line.get_ydata()[-1] < 1e-4
