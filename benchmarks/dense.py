"""Small models.  python benchmarks/dense.py [gradient] [yardstick] [preconditioners]"""

import warnings

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import pymanopt_lqo as lqo

from cases import HAVE_DATA, NO_DATA, build, rows
from measure import run_sections, timed

SETTINGS = {
    "bt": {"method": "bt"},
    "krylov": {"method": "krylov"},
    "tsia": {"method": "tsia"},
    "gaai": {"method": "gaai"},
    "srcg": {"method": "srcg"},
    "no search": {"search": 0},
    "default": {},
}


def gradient():
    """cost plus gradient at n = 300, r = 10, against two calls of solve_sylvester"""
    system = lqo.examples.paper()
    problem = lqo.LQOProblem(system, lqo.BiorthogonalGrassmann(300, 10))
    manifold, start = problem.manifold, problem.initial_point()
    # New points, so that nothing is answered from memory.
    steps = [1e-6 * manifold.random_tangent_vector(start) for _ in range(50)]
    points = [manifold.retraction(start, step) for step in steps]
    model, F = problem.reduced_system(start), np.ones((300, 10))

    def ours():
        point = points.pop()
        return problem.cost(point), problem.euclidean_gradient(point)

    def theirs():
        scipy.linalg.solve_sylvester(system.A, model.A.T, F)
        scipy.linalg.solve_sylvester(system.A.T, model.A, F)

    with threadpool_limits(1):
        one_thread = timed(theirs, 10)[1]
    rival, own = min(one_thread, timed(theirs, 10)[1]), timed(ours, len(points))[1]
    print(f"  {1e3 * own:.2f} ms against {1e3 * rival:.1f} ms: {rival / own:.0f} times faster")


def yardstick():
    """error / best known error, and seconds (* not converged). tsia includes its bt start"""
    if not HAVE_DATA:
        return print(f"  skipped: {NO_DATA}")
    print(f"{'case':<26}{'default error':>14}", *(f"{name:>15}" for name in SETTINGS))
    totals = dict.fromkeys(SETTINGS, 0.0)
    for row in rows(large=False):
        cells = []
        for name, options in SETTINGS.items():
            repeats = 1 if name in ("gaai", "srcg") else 3
            runs = [lqo.reduce(build(row), row["order"], **options) for _ in range(repeats)]
            result = min(runs, key=lambda run: run.time)
            totals[name] += result.time
            ratio = result.relative_error / row["best_known"]
            cells.append(f"{ratio:8.3f}{' *'[not result.converged]}{result.time:6.2f}")
        print(f"{row['name']:<26}{result.relative_error:14.4e}", *cells, flush=True)
    print(f"{'total seconds':<40}", *(f"{total:15.2f}" for total in totals.values()))
    print(f"{'relative to tsia':<40}", *(f"{t / totals['tsia']:15.2f}" for t in totals.values()))


def preconditioners():
    """error / optimum after 50 L-BFGS iterations from balanced truncation, without and with"""
    systems = {
        "paper": lqo.examples.paper(),
        "plate": lqo.examples.plate(16),
        "membrane": lqo.examples.membrane(10),
    }
    for name, system in systems.items():
        n, best = system.order, lqo.reduce(system, 10).relative_error
        manifolds = {
            "Grassmann": lqo.BiorthogonalGrassmann(n, 10),
            "Stiefel, paper's H": lqo.HWeightedStiefel(n, 10, system.lyapunov_weight()),
            "Stiefel, H = Q": lqo.HWeightedStiefel(n, 10, system.lyapunov_weight("observability")),
            "input-normal": lqo.InputNormal(10, system.n_inputs),
        }
        for label, manifold in manifolds.items():
            optimizer = lqo.LBFGS(max_iterations=51, min_gradient_norm=1e-13, verbosity=0)
            problems = (lqo.LQOProblem(system, manifold, precondition=on) for on in (False, True))
            ratios = (optimizer.run(problem).cost ** 0.5 / best for problem in problems)
            print(f"  {name:<10}{label:<20}", *(f"{ratio:8.4f}" for ratio in ratios))


if __name__ == "__main__":
    warnings.simplefilter("ignore", lqo.ConvergenceWarning)
    run_sections(gradient, yardstick, preconditioners)
