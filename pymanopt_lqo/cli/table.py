"""The tables of a random-vibration test: each output's RMS, also under each input alone."""

from collections.abc import Sequence

import numpy as np

from .._common import by_columns
from ..projection.focus.frequency import Band
from ..projection.local.choice import SolverChoice
from ..reduction.result import Reduction
from ..systems.responses.random_response import MOST_SHOWN, RandomResponse, random_response
from ..systems.system import LQOSystem, analysis_of
from .excitation import Excitation, is_acceleration


def rms_table(
    system: LQOSystem,
    result: Reduction,
    excitation: Excitation | None,
    inputs: Sequence[str],
    solver: SolverChoice,
) -> str:
    """Without an ``excitation``, each input has the density 1 in the result's band."""
    names = system.output_names
    spectra, gravity = (excitation.spectra, excitation.gravity) if excitation else (result.focus, 0)
    full, reduced = (
        random_response(analysis_of(x), spectra, names, choice)
        for x, choice in ((system, solver), (result.system, None))
    )
    frequencies = np.union1d(full.frequencies, reduced.frequencies)
    exact, found = full.psd(frequencies), reduced.psd(frequencies)
    with np.errstate(divide="ignore", invalid="ignore"):
        decibels = np.where(exact == found, 0, 10 * np.log10(np.maximum(found, 0) / exact))
    columns = {
        "output": names,
        "RMS full": levels(full, gravity),
        "RMS reduced": levels(reduced, gravity),
        "error": [f"{error:.2e}" for error in result.output_errors],
        "worst deviation": [
            f"{decibels[j, i]:+.2f} dB at {frequencies[j]:.4g} {full.unit}"
            for i, j in enumerate(abs(decibels).argmax(axis=0))
        ],
    } | {title: levels(x, gravity) for title, x in each_alone(full, inputs).items()}
    lines = [by_columns(columns)]
    if isinstance(result.focus, Band):
        lines.append(f"for inputs with a density of 1 per {full.unit} in the band")
    return "\n" + "\n".join(lines)


def each_alone(response: RandomResponse, inputs: Sequence[str]) -> dict[str, RandomResponse]:
    """The response to each input under its title, if there are a few."""
    if not 1 < len(inputs) <= MOST_SHOWN:
        return {}
    return {f"{name} alone": x for name, x in zip(inputs, response.by_input)}


def levels(response: RandomResponse, gravity: float | None) -> list[str]:
    """Each output's RMS. An acceleration is in g, if that is known."""
    return [
        f"{rms / gravity:.5g} g" if gravity and is_acceleration(name) else f"{rms:.5g}"
        for name, rms in zip(response.output_names, response.rms)
    ]
