"""Proved errors, beside the reported ones.  python benchmarks/bounds.py"""

import pymanopt_lqo as lqo

import structures
from cases import HAVE_DATA, MODELS
from measure import timed


def compare(name, system, order, focus=None):
    result, reducing = timed(lambda: lqo.reduce(system, order, focus=focus), 2)
    (lower, upper), proving = timed(lambda: lqo.error_bounds(system, result.system, focus), 2)
    print(
        f"{name:<24}reported {result.relative_error:.4e}, proved {lower:.4e} to {upper:.4e}"
        f" ({upper / lower - 1:.1%} apart) in {proving / reducing:.1f} x {reducing:.1f} s",
        flush=True,
    )


if __name__ == "__main__":
    compare("plate-300", lqo.examples.plate(300), 10)
    if HAVE_DATA:
        compare("rail_20209", lqo.load(MODELS / "rail_20209.mat", quadratic="mean-square"), 20)
    panel = structures.panel(120).system("velocity")
    compare("panel(120), 0 to 300 Hz", panel, 30, lqo.Band(0, 300, "Hz"))
