"""The table of a random-vibration test: each output's RMS, from the full and the reduced model."""

import numpy as np

from ..projection.focus.frequency import Band
from ..projection.local.choice import SolverChoice
from ..reduction.result import Reduction
from ..systems.responses.random_response import random_response
from ..systems.system import LQOSystem, analysis_of

_TITLES = "output", "RMS full", "RMS reduced", "error", "worst deviation"


def spectrum_unit(gravity: float | None, unit: str) -> str:
    if gravity is None:
        return f"in the model's units; if it is in g^2/{unit}, give --gravity 9.81 (or 9810 for mm)"
    return f"in g^2/{unit}, where g is {gravity:g} in the model's units (--gravity)"


def rms_table(
    system: LQOSystem, result: Reduction, gravity: float | None, solver: SolverChoice
) -> str:
    """With a ``gravity``, accelerations are shown in g."""
    names = system.output_names
    full, reduced = (
        random_response(analysis_of(x), result.focus, names, choice)
        for x, choice in ((system, solver), (result.system, None))
    )
    frequencies = np.union1d(full.frequencies, reduced.frequencies)
    exact, found = full.psd(frequencies), reduced.psd(frequencies)
    with np.errstate(divide="ignore", invalid="ignore"):
        decibels = np.where(exact == found, 0, 10 * np.log10(np.maximum(found, 0) / exact))
    rows = [_TITLES]
    for i, name in enumerate(names):
        scale, suffix = (gravity, " g") if gravity and name.startswith("acceleration") else (1, "")
        j = abs(decibels[:, i]).argmax()
        rows.append(
            (
                name,
                f"{full.rms[i] / scale:.5g}{suffix}",
                f"{reduced.rms[i] / scale:.5g}{suffix}",
                f"{result.output_errors[i]:.2e}",
                f"{decibels[j, i]:+.2f} dB at {frequencies[j]:.4g} {full.unit}",
            )
        )
    widths = [max(map(len, column)) + 2 for column in zip(*rows)]
    lines = ["".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if isinstance(result.focus, Band):
        lines.append(f"for inputs with a density of 1 per {full.unit} in the band")
    return "\n" + "\n".join(lines)
