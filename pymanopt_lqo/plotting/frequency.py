"""The gain and the RMS against frequency."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array
from ..projection.focus.frequency import FrequencyFocus, radians
from ..systems.system import LQOSystem, analysis_of
from .panels import (
    Results,
    beside,
    continuous_poles,
    finish,
    frequency_focus,
    plain_numbers,
    pyplot,
    unit_of,
    with_labels,
)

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
    """One output's linear gain and RMS over frequency, with each model's error and the focus.

    The RMS is the root of the quadratic part's mean, for inputs of RMS 1.

    Args:
        system: The full system.
        results: One result of ``reduce``, a list, or a dict from labels to results.
        frequencies: By default those around the focus, or around the models' poles.
        axes: Two axes to draw on. One is hidden if the output has no such part.
        unit: ``"rad/s"`` or ``"Hz"``. By default the focus's.
        output: Which one, counted from 0.

    Returns:
        The two axes.

    Raises:
        ValueError: If a large system comes with neither results nor frequencies.

    Example:
        >>> system = lqo.examples.plate(6)
        >>> result = lqo.reduce(system, 3)
        >>> lqo.plotting.frequency_response(system, result)[1].get_ylabel()
        'RMS y1'
    """
    curves = Curves(system, dict(with_labels(results)), frequencies, unit)
    if axes is None:
        _, axes = pyplot().subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for part in (0, 1):
        if (output % system.n_outputs, part) in curves.shown:
            curves.draw(axes[part], output, part)
        else:
            axes[part].set_visible(False)
            _spread(axes[1 - part], axes[part])
    return axes


class Curves:
    """The responses of a system and its models.

    Attributes:
        shown: The pairs (output, part) that are not zero. Part 0 is linear, and 1 quadratic.
    """

    def __init__(
        self, system: LQOSystem, results: Results, frequencies: ArrayLike | None, unit: str | None
    ) -> None:
        labelled, self._names = beside(system, results), system.output_names
        self._focus, self._unit = frequency_focus(results), unit_of(results, unit)
        if frequencies is None:
            # A modulus may be known only inside the focus.
            margin = 1 if analysis_of(system).matrices.is_sampled else 2
            models = [r.system for _, r in labelled] or [system]
            frequencies = _telling_frequencies(models, self._focus, margin) / radians(self._unit)
        self._frequencies = np.asarray(frequencies)
        self._full = self._parts(system)
        self._models = [(label, self._parts(result.system)) for label, result in labelled]
        pairs = np.ndindex(system.n_outputs, 2)
        self.shown = [(i, part) for i, part in pairs if self._full[part][:, i].any()]

    def _parts(self, model: LQOSystem) -> tuple[Array, Array]:
        """Both as frequencies × outputs × entries, whose length is what is drawn."""
        response = model.frequency_response(self._frequencies, self._unit)
        means = np.trace(response.quadratic.real, axis1=2, axis2=3)
        return response.linear, abs(means[:, :, None]) ** 0.5

    def draw(self, ax: Axes, output: int, part: int) -> None:
        frequencies, full, name = (
            self._frequencies,
            self._full[part][:, output],
            self._names[output],
        )

        def line(values: Array, **style: object) -> None:
            ax.loglog(frequencies, np.ma.masked_equal(np.linalg.norm(values, axis=1), 0), **style)

        line(full, color="0.75", linewidth=4, label="full")
        for i, (label, parts) in enumerate(self._models):
            line(own := parts[part][:, output], color=f"C{i}", linewidth=1.2, label=label)
            line(full - own, color=f"C{i}", linewidth=0.8, linestyle=":", label="its error")
        if self._focus:
            ends = np.array(self._focus.span) / radians(self._unit)
            ends = np.clip(ends, frequencies.min(), frequencies.max())
            ax.axvspan(ends[0], ends[1], color="gold", alpha=0.15, label="focus")
        plain_numbers(ax.xaxis, frequencies)
        root = "root of the mean energy" if name == "energy" else f"RMS {name}"
        finish(ax, f"frequency ({self._unit})", root if part else f"linear gain to {name}")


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


def _telling_frequencies(
    models: list[LQOSystem], focus: FrequencyFocus | None, margin: float
) -> Array:
    """A little beyond the focus, or else beyond the poles, with a point on each resonance."""
    if any(analysis_of(model).is_large for model in models):
        raise ValueError("give frequencies, or a result whose poles show where to look")
    poles = np.concatenate([continuous_poles(model) for model in models])
    sizes, (low, high) = (
        abs(poles[abs(poles) > 1e-9 * abs(poles).max()]),
        focus.span if focus else (0, np.inf),
    )
    low = low / margin or min(sizes.min(), high) / 5
    high = margin * high if high < np.inf else 3 * max(sizes.max(), low)
    high = min(high, np.pi / models[0].dt) if models[0].dt else high
    return np.union1d(
        np.geomspace(low, high, 500), poles.imag[(low < poles.imag) & (poles.imag < high)]
    )
