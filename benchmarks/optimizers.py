"""Optimizers.  python benchmarks/optimizers.py [profile] [grassmann]"""

import matplotlib.pyplot as plt
import numpy as np
import pymanopt

import pymanopt_lqo as lqo

from barzilai_borwein import BarzilaiBorwein
from cases import HERE
from measure import run_sections

OPTIMIZERS = {
    "L-BFGS": lqo.LBFGS(),
    "Dai-Yuan": lqo.DaiYuanConjugateGradient(),
    "scaled Hager-Zhang": lqo.ScaledConjugateGradient("HagerZhang"),
    "Pymanopt's ConjugateGradient": pymanopt.optimizers.ConjugateGradient(),
    "Pymanopt's TrustRegions": pymanopt.optimizers.TrustRegions(),
    "Pymanopt's SteepestDescent": pymanopt.optimizers.SteepestDescent(),
    "Barzilai-Borwein": BarzilaiBorwein(),
}
STARTS = {"balanced truncation": ["bt"], "Krylov": ["krylov"], "three random points": 3}


def profile():
    """on examples.problems(), with 1000 evaluations of any kind; draws docs/profile.png"""
    figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), sharey=True, layout="constrained")
    for (title, starts), ax in zip(STARTS.items(), axes):
        problems = lqo.examples.problems()
        race = lqo.compare(OPTIMIZERS, problems, max_evaluations=1000, starts=starts, verbosity=0)
        gaps = [
            (next(iter(runs.values())).costs[0] / min(run.cost for run in runs.values())) ** 0.5
            for runs in race.runs.values()
        ]
        print(f"  from {title}: {len(gaps)} runs, {min(gaps):.2f} to {max(gaps):.1f} x the optimum")
        efforts = race.efforts()
        fewest = np.min(list(efforts.values()), axis=0)
        for name, own in efforts.items():
            is_solved = np.isfinite(own)
            mean = np.exp(np.log(own[is_solved] / fewest[is_solved]).mean())
            wins = (own == fewest).sum()
            print(f"    {name}: solves {is_solved.sum()}, fastest on {wins}, {mean:.1f} x")
        for row in race.table():
            if row["status"].startswith("failed"):
                print("   ", *(row[key] for key in ("problem", "start", "optimizer", "status")))
        lqo.plotting.performance_profile(race, ax).set_title(f"From {title}")
        ax.label_outer()
    for ax in axes[1:]:
        ax.get_legend().remove()
    figure.savefig(HERE.parent / "docs/profile.png", dpi=90)


def grassmann():
    """with GAAI, from Krylov: evaluations to solve, and to get within 1 % of the least error"""
    problems = {name: x for name, x in lqo.examples.problems().items() if "biorthogonal" in name}
    paper = lqo.LQOProblem(lqo.examples.paper(), lqo.BiorthogonalGrassmann(300, 10))
    race = lqo.compare(
        {"GAAI": lqo.GAAI(), **OPTIMIZERS},
        {"the paper's example": paper, **problems},
        max_evaluations=2000,
        starts=["krylov"],
        verbosity=0,
    )
    efforts = race.efforts()
    for i, (name, runs) in enumerate(race.runs.items()):
        least = min(run.cost for run in runs.values())
        start = (runs["GAAI"].costs[0] / least) ** 0.5
        print(f"  {name}: from {start:.1f} x the least error, {least**0.5:.4e}")
        for optimizer, run in runs.items():
            spent = run.evaluations[run.costs <= 1.01**2 * least].min(initial=np.inf)
            end = (run.cost / least) ** 0.5
            print(f"    {optimizer}: {efforts[optimizer][i]:g} and {spent:g}; ends at {end:.2f} x")


if __name__ == "__main__":
    run_sections(profile, grassmann)
