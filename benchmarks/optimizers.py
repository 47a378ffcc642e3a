"""Optimizers.  python benchmarks/optimizers.py [profile]"""

import numpy as np
import pymanopt

import pymanopt_lqo as lqo

from barzilai_borwein import BarzilaiBorwein
from cases import HERE
from measure import run_sections


def profile():
    """on examples.problems(), with 1000 evaluations of any kind; draws docs/profile.png"""
    optimizers = {
        "L-BFGS": lqo.LBFGS(),
        "Dai-Yuan": lqo.DaiYuanConjugateGradient(),
        "scaled Hager-Zhang": lqo.ScaledConjugateGradient("HagerZhang"),
        "Pymanopt's ConjugateGradient": pymanopt.optimizers.ConjugateGradient(),
        "Pymanopt's TrustRegions": pymanopt.optimizers.TrustRegions(),
        "Pymanopt's SteepestDescent": pymanopt.optimizers.SteepestDescent(),
        "Barzilai-Borwein": BarzilaiBorwein(),
    }
    race = lqo.compare(optimizers, lqo.examples.problems(), max_evaluations=1000)
    efforts = race.efforts()
    fewest = np.min(list(efforts.values()), axis=0)
    for name, own in efforts.items():
        is_solved = np.isfinite(own)
        mean = np.exp(np.log(own[is_solved] / fewest[is_solved]).mean())
        print(
            f"  {name}: solves {is_solved.sum()}, fastest on {(own == fewest).sum()}, {mean:.1f} x"
        )
    lqo.plotting.performance_profile(race).figure.savefig(HERE.parent / "docs/profile.png", dpi=110)


if __name__ == "__main__":
    run_sections(profile)
