"""One figure for a reduction."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..projection.focus.frequency import FrequencyFocus
from ..projection.focus.horizon import Horizon
from ..reduction.result import Reduction
from ..systems.surrogate import original_of
from ..systems.system import LQOSystem
from .dynamics import modes, outputs, poles
from .errors import convergence, error_against_order
from .frequency import Curves, frequency_response
from .panels import Results, beside, continuous_poles, pyplot, unit_of

if TYPE_CHECKING:
    from .panels import Panels

_MOST_CURVES = 12


def overview(
    system: LQOSystem,
    results: Results,
    sweep: Iterable[Reduction],
    axes: Panels | None = None,
    *,
    unit: str | None = None,
) -> Panels:
    """All the other pictures in one figure, as the command's ``--plot`` draws them.

    It has the frequency response of every output, up to twelve. A structure gets its frequencies
    and damping ratios in place of the iterations.

    Args:
        system: The full system.
        results: One result of ``reduce``, a list, or a dict from labels to results.
        sweep: Results for other orders.
        axes: Five axes to draw on instead. The first two then show the first output: its step
            response, or in a band its frequency response.
        unit: ``"rad/s"`` or ``"Hz"``. By default the focus's.

    Returns:
        The axes, by number.

    Example:
        >>> system = lqo.examples.plate(6)
        >>> result = lqo.reduce(system, 3)
        >>> lqo.plotting.overview(system, result, [result])[3].get_xlabel()
        'order'
    """
    labelled = dict(beside(system, results))
    focus = next(iter(labelled.values())).focus
    # A step response would show mostly what lies outside a band.
    has_step, is_own = not isinstance(focus, FrequencyFocus), axes is None
    unit = unit_of(labelled, unit)
    if axes is None:
        curves = Curves(system, labelled, None, unit)
        keys = list(range(5, 5 + min(len(curves.shown), _MOST_CURVES)))
        rows = [
            np.repeat(x, 6 // len(x)).tolist() for x in np.array_split(keys, -(-len(keys) // 3))
        ]
        rows += [*[[0, 0, 0, 1, 1, 1]] * has_step, [2, 2, 3, 3, 4, 4]]
        size = 12, 3.4 * len(rows)
        _, axes = pyplot().subplot_mosaic(rows, figsize=size, layout="constrained")
        for key, shown in zip(keys, curves.shown):
            curves.draw(axes[key], *shown)
            axes[key].get_legend().set_visible(key == keys[0])
    if has_step:
        rates = abs(
            np.concatenate([continuous_poles(result.system) for result in labelled.values()])
        )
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
    elif not is_own:
        frequency_response(system, labelled, axes=[axes[0], axes[1]], unit=unit)
    if original_of(system).matrices.structure:
        modes(system, labelled, axes[2], unit)
    else:
        convergence(labelled, axes[2])
    error_against_order(sweep, axes[3])
    poles(system, labelled, axes[4], unit=unit)
    return axes
