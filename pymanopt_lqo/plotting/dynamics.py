"""Outputs over time, and poles."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..systems.signal import Input
from ..systems.surrogate import Surrogate
from ..systems.system import LQOSystem, analysis_of
from .panels import Results, finish, own_axes, pyplot, with_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .panels import Panels


def outputs(
    system: LQOSystem,
    results: Results,
    u: Input,
    times: ArrayLike,
    axes: Panels | None = None,
    *,
    output: int = 0,
) -> Panels:
    """One output of the system and of each model, and on a second axes |y − ŷ| / max |y|."""
    if axes is None:
        _, axes = pyplot().subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    y = system.simulate(u, times)[:, output]
    axes[0].plot(times, y, color="0.75", linewidth=4, label="full")
    for label, result in with_labels(results):
        reduced = result.system.simulate(u, times)[:, output]
        (line,) = axes[0].plot(times, reduced, linewidth=1.2, label=label)
        error = np.ma.masked_equal(abs(y - reduced), 0) / (abs(y).max() or 1)
        axes[1].semilogy(times, error, color=line.get_color(), linewidth=1.2, label=label)
    finish(axes[0], "time", "output")
    finish(axes[1], "time", "error / largest output")
    return axes


def poles(system: LQOSystem | None, results: Results = (), ax: Axes | None = None) -> Axes:
    """The poles of the system, unless it is None or large, and of each model."""
    ax = own_axes(ax)
    if system is not None and not analysis_of(system).is_large:
        values = system.poles()
        label = "surrogate" if isinstance(system, Surrogate) else "full"
        ax.plot(values.real, values.imag, ".", color="0.7", label=label)
    for label, result in with_labels(results):
        values = result.system.poles()
        ax.plot(values.real, values.imag, "x", label=label)
    rates = np.concatenate([[], *(abs(line.get_xdata()) for line in ax.lines)])
    rates = rates[rates > 1e-7 * rates.max(initial=0)]  # the others are rigid modes
    if rates.size and rates.max() > 300 * rates.min():
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(rates.min())))
        ax.xaxis.get_major_locator().set_params(numticks=5)
    if any(x is not None and x.dt for x in [system, *(r.system for _, r in with_labels(results))]):
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        ax.plot(circle.real, circle.imag, color="k", linewidth=0.8)
        ax.set_xscale("linear")
    else:
        ax.axvline(0, color="k", linewidth=0.8)
    return finish(ax, "real part", "imaginary part")
