"""One figure for a reduction."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..focus.frequency import FrequencyFocus
from ..focus.horizon import Horizon
from ..reduction.result import Reduction
from ..systems.system import LQOSystem
from .dynamics import outputs, poles
from .errors import convergence, error_against_order
from .frequency import frequency_response
from .panels import Results, continuous_poles, pyplot, with_labels

if TYPE_CHECKING:
    from .panels import Panels


def overview(
    system: LQOSystem, results: Results, sweep: Iterable[Reduction], axes: Panels | None = None
) -> Panels:
    """All the other pictures at once. ``sweep`` has the results for other orders.

    Given five axes, it shows the step response on the first two; in a band, the frequency response.
    """
    labelled = dict(with_labels(results))
    focus = next(iter(labelled.values())).focus
    # A step response would show mostly what lies outside a band.
    has_step, is_own = not isinstance(focus, FrequencyFocus), axes is None
    if axes is None:
        rows = [[5, 5, 5, 6, 6, 6], *[[0, 0, 0, 1, 1, 1]] * has_step, [2, 2, 3, 3, 4, 4]]
        size = 12, 3.4 * len(rows)
        _, axes = pyplot().subplot_mosaic(rows, figsize=size, layout="constrained")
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
    if is_own or not has_step:
        first = 5 * is_own
        frequency_response(system, labelled, axes=[axes[first], axes[first + 1]])
    convergence(labelled, axes[2])
    error_against_order(sweep, axes[3])
    poles(system, labelled, axes[4])
    return axes
