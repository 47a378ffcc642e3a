"""What all pictures share: axes, labels and results."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from .._common import Array, import_extra
from ..reduction.result import Reduction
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
