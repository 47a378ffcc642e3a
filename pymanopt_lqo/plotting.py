"""Pictures of reductions. Each function takes and returns Matplotlib axes (extra ``plot``)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ._common import check_choice, import_extra
from .reduction.result import Reduction
from .systems.simulation import Input
from .systems.surrogate import Surrogate
from .systems.system import LQOSystem, analysis_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    Panels = Sequence[Axes] | Mapping[int, Axes] | np.ndarray

__all__ = ["convergence", "error_against_order", "outputs", "overview", "poles"]

Results = Reduction | Iterable[Reduction] | Mapping[str, Reduction]


def convergence(results: Results, ax: Axes | None = None, *, of: str = "error") -> Axes:
    """The ``"error"``, or the ``"gradient"`` norm relative to the first, at each iteration.

    Here and below, ``results`` is one result, several, or a dict from labels to results.
    """
    check_choice("of", of, ("error", "gradient"))
    ax = _axes(ax)
    for label, result in _labelled(results):
        values = np.array(result.history if of == "error" else result.gradient_norms)
        values = values if of == "error" else values / values[0]
        ax.semilogy(values, marker="o" if len(values) < 30 else "", markersize=3, label=label)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return _finish(
        ax, "iteration", "relative H2 error" if of == "error" else "relative gradient norm"
    )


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
        _, axes = _pyplot().subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    y = system.simulate(u, times)[:, output]
    axes[0].plot(times, y, color="0.75", linewidth=4, label="full")
    for label, result in _labelled(results):
        reduced = result.system.simulate(u, times)[:, output]
        (line,) = axes[0].plot(times, reduced, linewidth=1.2, label=label)
        error = np.ma.masked_equal(abs(y - reduced), 0) / (abs(y).max() or 1)
        axes[1].semilogy(times, error, color=line.get_color(), linewidth=1.2, label=label)
    _finish(axes[0], "time", "output")
    _finish(axes[1], "time", "error / largest output")
    return axes


def error_against_order(results: Iterable[Reduction], ax: Axes | None = None) -> Axes:
    """One line per method. An unstable model leaves a gap."""
    ax, results = _axes(ax), list(results)
    for method in dict.fromkeys(result.method for result in results):
        points = sorted((r.order, r.relative_error) for r in results if r.method == method)
        ax.semilogy(*zip(*points), marker="o", markersize=4, label=method)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return _finish(ax, "order", "relative H2 error")


def poles(system: LQOSystem | None, results: Results = (), ax: Axes | None = None) -> Axes:
    """The poles of the system, unless it is None or large, and of each model."""
    ax = _axes(ax)
    if system is not None and not analysis_of(system).is_large:
        values = system.poles()
        label = "surrogate" if isinstance(system, Surrogate) else "full"
        ax.plot(values.real, values.imag, ".", color="0.7", label=label)
    for label, result in _labelled(results):
        values = result.system.poles()
        ax.plot(values.real, values.imag, "x", label=label)
    rates = np.concatenate([[], *(abs(line.get_xdata()) for line in ax.lines)])
    if rates.any() and rates.max() > 300 * rates[rates > 0].min():
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(rates[rates > 0].min())))
        ax.xaxis.get_major_locator().set_params(numticks=5)
    ax.axvline(0, color="k", linewidth=0.8)
    return _finish(ax, "real part", "imaginary part")


def overview(
    system: LQOSystem, results: Results, sweep: Iterable[Reduction], axes: Panels | None = None
) -> Panels:
    """All of the above on five axes: the step response, and ``sweep`` for the orders."""
    if axes is None:
        layout = [[0, 0, 0, 1, 1, 1], [2, 2, 3, 3, 4, 4]]
        _, axes = _pyplot().subplot_mosaic(layout, figsize=(12, 7), layout="constrained")
    labelled = dict(_labelled(results))
    slowest = min(abs(result.system.poles()).min() for result in labelled.values())
    stable = {label: result for label, result in labelled.items() if result.stable}
    outputs(system, stable, 1.0, np.linspace(0, 12 / slowest, 600), [axes[0], axes[1]])
    axes[0].set_title("step response")
    convergence(labelled, axes[2])
    error_against_order(sweep, axes[3])
    poles(system, labelled, axes[4])
    return axes


def _pyplot() -> ModuleType:
    return import_extra("matplotlib.pyplot", "plot")


def _axes(ax: Axes | None) -> Axes:
    return _pyplot().subplots(figsize=(5.5, 3.6), layout="constrained")[1] if ax is None else ax


def _labelled(results: Results) -> list[tuple[str, Reduction]]:
    if isinstance(results, Mapping):
        return list(results.items())
    several = [results] if isinstance(results, Reduction) else results
    return [(f"{result.method}, order {result.order}", result) for result in several]


def _finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(True, alpha=0.3)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax
