"""Draws the README's picture.  python benchmarks/picture.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pymanopt_lqo as lqo

import structures

if __name__ == "__main__":
    system = structures.panel(40).system("velocity")
    result = lqo.reduce(system, 30, focus=lqo.Band(20, 300, "Hz"))
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
    lqo.plotting.frequency_response(system, {"30 states": result}, np.geomspace(15, 500, 900), axes)
    axes[1].set(
        title=f"An aluminium panel with {system.order:,} states", ylabel="RMS velocity (m/s per N)"
    )
    figure.savefig(Path(__file__).parents[1] / "docs" / "panel.png", dpi=90)
