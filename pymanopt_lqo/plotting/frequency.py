"""The gain and the RMS against frequency."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array, import_extra
from ..focus.frequency import FrequencyFocus, radians
from ..systems.system import LQOSystem, analysis_of
from .panels import Results, continuous_poles, finish, pyplot, with_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .panels import Panels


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
    labelled = with_labels(results)
    focus = next((r.focus for _, r in labelled if isinstance(r.focus, FrequencyFocus)), None)
    unit = unit or (focus.unit if focus else "rad/s")
    if frequencies is None:
        frequencies = _telling_frequencies(
            [r.system for _, r in labelled] or [system], focus
        ) / radians(unit)
    if axes is None:
        _, axes = pyplot().subplots(1, 2, figsize=(10, 3.6), layout="constrained")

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
        finish(axes[j], f"frequency ({unit})", name)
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


def _telling_frequencies(models: list[LQOSystem], focus: FrequencyFocus | None) -> Array:
    """A little beyond the focus, or else beyond the poles, with a point on each resonance."""
    if any(analysis_of(model).is_large for model in models):
        raise ValueError("give frequencies, or a result whose poles show where to look")
    poles = np.concatenate([continuous_poles(model) for model in models])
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
