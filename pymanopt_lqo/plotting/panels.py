"""What all pictures share: axes, labels and results."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common import Array, import_extra
from ..projection.focus.frequency import FrequencyFocus
from ..reduction.result import Reduction
from ..systems.families.family import Family
from ..systems.system import LQOSystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    Panels = Sequence[Axes] | Mapping[int, Axes] | np.ndarray

Results = Reduction | Iterable[Reduction] | Mapping[str, Reduction]


def pyplot() -> ModuleType:
    return import_extra("matplotlib.pyplot", "plot")


def own_axes(ax: Axes | None) -> Axes:
    return pyplot().subplots(figsize=(5.5, 3.6), layout="constrained")[1] if ax is None else ax


def with_labels(results: Results) -> list[tuple[str, Reduction]]:
    if isinstance(results, Mapping):
        return list(results.items())
    several = [results] if isinstance(results, Reduction) else results
    return [(f"{result.method}, order {result.order}", result) for result in several]


def beside(system: LQOSystem | None, results: Results) -> list[tuple[str, Reduction]]:
    """The labelled results whose models are to be drawn beside this system."""
    labelled = with_labels(results)
    if any(isinstance(x, Family) for x in [system, *(result.system for _, result in labelled)]):
        raise ValueError("a family has no one response to draw; pass one member, from its at(...)")
    return labelled


def frequency_focus(results: Results) -> FrequencyFocus | None:
    focuses = (result.focus for _, result in with_labels(results))
    return next((focus for focus in focuses if isinstance(focus, FrequencyFocus)), None)


def unit_of(results: Results, unit: str | None) -> str:
    """The one given, or else the focus's."""
    return unit or getattr(frequency_focus(results), "unit", "rad/s")


def plain_numbers(axis: Any, values: Array) -> None:
    """On a logarithmic axis that is too short for powers of ten."""
    if len(values) and values.max() < 300 * values.min():
        ticker = import_extra("matplotlib.ticker", "plot")
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")


def finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(True, alpha=0.3)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def continuous_poles(model: LQOSystem) -> Array:
    """Its poles, as they would be in continuous time."""
    poles = model.poles()
    return poles if model.dt is None else np.log(poles[poles != 0]) / model.dt
