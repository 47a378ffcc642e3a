"""Pictures of reductions. Each function takes and returns Matplotlib axes (extra ``plot``)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ._common import Array, check_choice, import_extra
from .focus.frequency import FrequencyFocus, radians
from .focus.horizon import Horizon
from .reduction.result import Reduction
from .systems.signal import Input
from .systems.surrogate import Surrogate
from .systems.system import LQOSystem, analysis_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    Panels = Sequence[Axes] | Mapping[int, Axes] | np.ndarray

__all__ = [
    "convergence",
    "error_against_order",
    "frequency_response",
    "outputs",
    "overview",
    "poles",
]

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


def frequency_response(
    system: LQOSystem,
    results: Results = (),
    frequencies: ArrayLike | None = None,
    axes: Panels | None = None,
    *,
    unit: str | None = None,
    output: int = 0,
) -> Panels:
    """One output's linear gain and RMS on two axes, with each model's error and the focus.

    An axes is hidden if the output has no such part. The RMS is the root of the quadratic
    part's mean, for inputs of RMS 1. Frequencies and unit follow the focus and poles unless given.
    """
    labelled = _labelled(results)
    focus = next((r.focus for _, r in labelled if isinstance(r.focus, FrequencyFocus)), None)
    unit = unit or (focus.unit if focus else "rad/s")
    if frequencies is None:
        frequencies = _telling_frequencies(
            [r.system for _, r in labelled] or [system], focus
        ) / radians(unit)
    if axes is None:
        _, axes = _pyplot().subplots(1, 2, figsize=(10, 3.6), layout="constrained")

    def parts(model: LQOSystem) -> tuple[Array, Array]:
        response = model.frequency_response(frequencies, unit)
        return response.linear[:, output], np.trace(
            response.quadratic[:, output].real, axis1=1, axis2=2
        )

    linear, mean_square = parts(system)
    sizes = np.linalg.norm(linear, axis=1), abs(mean_square) ** 0.5
    curves = [(sizes, {"color": "0.75", "linewidth": 4, "label": "full"})]
    for i, (label, result) in enumerate(labelled):
        its_linear, its_square = parts(result.system)
        own = np.linalg.norm(its_linear, axis=1), abs(its_square) ** 0.5
        errors = np.linalg.norm(linear - its_linear, axis=1), abs(sizes[1] - own[1])
        curves.append((own, {"color": f"C{i}", "linewidth": 1.2, "label": label}))
        curves.append(
            (errors, {"color": f"C{i}", "linewidth": 0.8, "linestyle": ":", "label": "its error"})
        )
    for j, name in enumerate(("linear gain", "RMS")):
        if not sizes[j].any():
            axes[j].set_visible(False)
            _spread(axes[1 - j], axes[j])
            continue
        for values, style in curves:
            axes[j].loglog(frequencies, np.ma.masked_equal(values[j], 0), **style)
        if focus:
            ends = np.clip(
                np.array(focus.span) / radians(unit), np.min(frequencies), np.max(frequencies)
            )
            axes[j].axvspan(ends[0], ends[1], color="gold", alpha=0.15, label="focus")
        if np.max(frequencies) < 100 * np.min(frequencies):
            ticker = import_extra("matplotlib.ticker", "plot")
            axes[j].xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axes[j].xaxis.set_major_formatter("{x:g}")
            axes[j].xaxis.set_minor_formatter("")
        _finish(axes[j], f"frequency ({unit})", name)
    return axes


def _spread(ax: Axes, neighbour: Axes) -> None:
    """Give it the room of the hidden axes next to it."""
    own, other = ax.get_subplotspec(), neighbour.get_subplotspec()
    if (
        own
        and other
        and own.get_gridspec() is other.get_gridspec()
        and own.rowspan == other.rowspan
    ):
        columns = sorted([*own.colspan, *other.colspan])
        if len(columns) == columns[-1] - columns[0] + 1:
            rows = slice(own.rowspan.start, own.rowspan.stop)
            ax.set_subplotspec(own.get_gridspec()[rows, columns[0] : columns[-1] + 1])


def _rates(model: LQOSystem) -> Array:
    """Its poles, as they would be in continuous time."""
    poles = model.poles()
    return poles if model.dt is None else np.log(poles[poles != 0]) / model.dt


def _telling_frequencies(models: list[LQOSystem], focus: FrequencyFocus | None) -> Array:
    """A little beyond the focus, or else beyond the poles, with a point on each resonance."""
    if any(analysis_of(model).is_large for model in models):
        raise ValueError("give frequencies, or a result whose poles show where to look")
    poles = np.concatenate([_rates(model) for model in models])
    sizes, (low, high) = (
        abs(poles[abs(poles) > 1e-9 * abs(poles).max()]),
        focus.span if focus else (0, np.inf),
    )
    low = low / 2 or min(sizes.min(), high) / 5
    high = 2 * high if high < np.inf else 3 * max(sizes.max(), low)
    high = min(high, np.pi / models[0].dt) if models[0].dt else high
    return np.union1d(
        np.geomspace(low, high, 500), poles.imag[(low < poles.imag) & (poles.imag < high)]
    )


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
    rates = rates[rates > 1e-7 * rates.max(initial=0)]  # the others are rigid modes
    if rates.size and rates.max() > 300 * rates.min():
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(rates.min())))
        ax.xaxis.get_major_locator().set_params(numticks=5)
    if any(x is not None and x.dt for x in [system, *(r.system for _, r in _labelled(results))]):
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        ax.plot(circle.real, circle.imag, color="k", linewidth=0.8)
        ax.set_xscale("linear")
    else:
        ax.axvline(0, color="k", linewidth=0.8)
    return _finish(ax, "real part", "imaginary part")


def overview(
    system: LQOSystem, results: Results, sweep: Iterable[Reduction], axes: Panels | None = None
) -> Panels:
    """All of the above at once. ``sweep`` has the results for other orders.

    Given five axes, it shows the step response on the first two; in a band, the frequency response.
    """
    labelled = dict(_labelled(results))
    focus = next(iter(labelled.values())).focus
    # A step response would show mostly what lies outside a band.
    has_step, is_own = not isinstance(focus, FrequencyFocus), axes is None
    if axes is None:
        rows = [[5, 5, 5, 6, 6, 6], *[[0, 0, 0, 1, 1, 1]] * has_step, [2, 2, 3, 3, 4, 4]]
        size = 12, 3.4 * len(rows)
        _, axes = _pyplot().subplot_mosaic(rows, figsize=size, layout="constrained")
    if has_step:
        rates = abs(np.concatenate([_rates(result.system) for result in labelled.values()]))
        end = (
            focus.time
            if isinstance(focus, Horizon)
            else 12 / rates[rates > 1e-9 * rates.max()].min()
        )
        times = np.linspace(0, end, 600)
        if system.dt is not None:
            times = system.dt * np.unique([1, *np.rint(times / system.dt)])
        stable = {
            label: result
            for label, result in labelled.items()
            if result.stable or result.kept_poles
        }
        outputs(system, stable, 1.0, times, [axes[0], axes[1]])
        axes[0].set_title("step response")
    if is_own or not has_step:
        first = 5 * is_own
        frequency_response(system, labelled, axes=[axes[first], axes[first + 1]])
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
