"""Draws the README's picture.  python benchmarks/picture.py"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pymanopt_lqo as lqo

if __name__ == "__main__":
    warnings.simplefilter("ignore", lqo.ConvergenceWarning)
    system = lqo.examples.membrane(70)
    result = lqo.reduce(system, 16)
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
    times = np.linspace(0, 25, 1001)
    lqo.plotting.outputs(system, result, np.sin(6 * times) * np.exp(-times / 2), times, axes[:2])
    lqo.plotting.poles(None, result, axes[2])
    axes[0].set(title=f"A membrane with {system.order:,} states", ylabel="energy")
    axes[1].set(title="The reduced model's error", ylim=(1e-8, 1e-3))
    axes[2].set(title="Its poles")
    figure.savefig(Path(__file__).parents[1] / "docs" / "membrane.png", dpi=90)
