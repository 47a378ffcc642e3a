"""Outputs over time, and poles."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..projection.focus.frequency import radians
from ..systems.responses.signal import Input
from ..systems.surrogate import Surrogate
from ..systems.system import LQOSystem, analysis_of
from .panels import (
    Results,
    beside,
    finish,
    frequency_focus,
    own_axes,
    plain_numbers,
    pyplot,
    unit_of,
    with_labels,
)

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
    """One output over time, from the system and from each model, and |y − ŷ| / max |y|.

    Args:
        system: The full system.
        results: One result of ``reduce``, a list, or a dict from labels to results.
        u, times: As for ``LQOSystem.simulate``.
        axes: Two axes to draw on. By default new ones.
        output: Which one, counted from 0.

    Returns:
        The two axes.

    Example:
        >>> system = lqo.examples.plate(6)
        >>> result = lqo.reduce(system, 3)
        >>> len(lqo.plotting.outputs(system, result, 1, np.linspace(0, 1, 50)))
        2
    """
    labelled = beside(system, results)
    if axes is None:
        _, axes = pyplot().subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    y = system.simulate(u, times)[:, output]
    axes[0].plot(times, y, color="0.75", linewidth=4, label="full")
    for label, result in labelled:
        reduced = result.system.simulate(u, times)[:, output]
        (line,) = axes[0].plot(times, reduced, linewidth=1.2, label=label)
        error = np.ma.masked_equal(abs(y - reduced), 0) / (abs(y).max() or 1)
        axes[1].semilogy(times, error, color=line.get_color(), linewidth=1.2, label=label)
    finish(axes[0], "time", system.output_names[output])
    finish(axes[1], "time", "error / largest output")
    return axes


def poles(
    system: LQOSystem | None,
    results: Results = (),
    ax: Axes | None = None,
    *,
    unit: str | None = None,
) -> Axes:
    """The poles in the complex plane.

    Args:
        system: The full system, or None. A large one's poles are left out.
        results: One result of ``reduce``, a list, or a dict from labels to results.
        ax: The axes to draw on. By default new ones.
        unit: ``"rad/s"`` or ``"Hz"``. By default the focus's. Discrete time has none.

    Returns:
        The axes.

    Example:
        >>> system = lqo.examples.plate(6)
        >>> result = lqo.reduce(system, 3)
        >>> lqo.plotting.poles(system, result, unit="Hz").get_xlabel()
        'real part (Hz)'
    """
    results, ax = dict(beside(system, results)), own_axes(ax)
    is_discrete = any(
        x is not None and x.dt for x in [system, *(r.system for r in results.values())]
    )
    unit = unit_of(results, unit)
    scale, suffix = (1, "") if is_discrete else (radians(unit), f" ({unit})")
    if system is not None and _has_poles(system):
        values = system.poles() / scale
        label = "surrogate" if isinstance(system, Surrogate) else "full"
        ax.plot(values.real, values.imag, ".", color="0.7", label=label)
    for label, result in with_labels(results):
        values = result.system.poles() / scale
        ax.plot(values.real, values.imag, "x", label=label)
    rates = np.concatenate([[], *(abs(line.get_xdata()) for line in ax.lines)])
    rates = rates[rates > 1e-7 * rates.max(initial=0)]  # the others are rigid modes
    if rates.size and rates.max() > 300 * rates.min():
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(rates.min())))
        ax.xaxis.get_major_locator().set_params(numticks=5)
    if is_discrete:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        ax.plot(circle.real, circle.imag, color="k", linewidth=0.8)
        ax.set_xscale("linear")
    else:
        ax.axvline(0, color="k", linewidth=0.8)
    return finish(ax, f"real part{suffix}", f"imaginary part{suffix}")


def modes(system: LQOSystem, results: Results, ax: Axes, unit: str) -> Axes:
    """The frequency and the damping ratio of each mode: in a band, of those in and near it."""
    focus, analysis = frequency_focus(results), analysis_of(system)
    low, high = focus.span if focus else (0, np.inf)
    curves = [(r.system.poles(), "x", {"label": label}) for label, r in with_labels(results)]
    full = system.poles() if _has_poles(system) else np.zeros(0)
    if focus and high < np.inf:
        with analysis.threads():
            full = analysis.refiner(focus=focus).refine(1e-4).form.poles  # type: ignore[union-attr]
    reach = high if high < np.inf else 1.5 * max(abs(values).max() for values, *_ in curves)
    full = full[(low <= abs(full)) & (abs(full) <= reach)]
    curves.insert(0, (full, "o", {"color": "0.75", "label": "full"}))
    for values, marker, style in curves:
        values = values[(values.imag > 0) & (low / 2 < abs(values)) & (abs(values) < 2 * high)]
        ax.loglog(abs(values) / radians(unit), -100 * values.real / abs(values), marker, **style)
    for axis, values in zip((ax.xaxis, ax.yaxis), np.vstack([x.get_xydata() for x in ax.lines]).T):
        plain_numbers(axis, values[values > 0])
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom / 2, top * 2)
    return finish(ax, f"natural frequency ({unit})", "damping ratio (%)")


def _has_poles(system: LQOSystem) -> bool:
    analysis = analysis_of(system)
    structure = analysis.matrices.structure
    return not (analysis.is_large or (structure and structure.materials))
