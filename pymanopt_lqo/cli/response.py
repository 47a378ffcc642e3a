"""The command ``response``: a random-vibration test on the full model."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._common import ConvergenceWarning, by_columns, check_between
from ..io.exports.stresses import is_results
from ..io.results.load_stresses import stresses_for
from ..io.tables.profile import overall_rms
from ..io.writers.save import FIELD_ENDINGS, save
from ..plotting.panels import pyplot
from ..plotting.vibration import densities, stress_map
from ..projection.focus.frequency import Spectrum
from ..systems.fields.stress_field import StressField
from ..systems.fields.von_mises_field import VonMisesField
from ..systems.responses.random_response import RandomResponse, random_response
from ..systems.system import LQOSystem, analysis_of
from .excitation import excitation_from, is_acceleration
from .inputs import input_names, setup_from, show_excitation, system_from, tell, telling
from .picture import save_picture
from .table import each_alone, levels


@dataclass
class _Run:
    """One run of the shaker.

    Attributes:
        spectrum: Its input's, or None if it has several.
        field: Its stresses, if there is a file of them.
    """

    title: str
    response: RandomResponse
    spectrum: Spectrum | None = None
    field: VonMisesField | None = None


def respond(options: argparse.Namespace) -> bool:
    """Prints a table for each input alone, and one for all. Returns whether they are accurate."""
    system, outputs, stress = _model_from(options)
    quantities = [*outputs, "the stress"] if stress else outputs
    excitation = excitation_from(options, system.n_inputs, quantities)
    assert excitation is not None
    show_excitation(excitation)
    inputs, spectra = input_names(options, system.n_inputs), excitation.spectra
    with telling() as caught:
        total = random_response(analysis_of(system), spectra, system.output_names, options.solver)
    alone = each_alone(total, inputs)
    runs = [_Run(title, x, spectrum) for (title, x), spectrum in zip(alone.items(), spectra)]
    runs += [_Run("all together", total) if inputs[1:] else _Run(inputs[0], total, spectra[0])]
    for run in runs:
        with telling(f"{run.title}: ") as more:
            run.field = run.response.von_mises(stress) if stress else None
            _show(run, outputs, alone if run is runs[-1] else {}, excitation.gravity, options.life)
        caught += more
    print()
    if options.output:
        _save(runs, options.life, options.output)
    if options.plot:
        _plot(runs[:-1] or runs, outputs, excitation.gravity, options)
    return not any(x.category is ConvergenceWarning for x in caught)


def _model_from(options: argparse.Namespace) -> tuple[LQOSystem, Sequence[str], StressField | None]:
    """The system, the outputs that the user asked for, and the stresses of the whole part."""
    files = [Path(x).expanduser() for x in options.stress]
    results = [file for file in files if is_results(file)]
    if len(results) > 1 or ((options.life or options.output) and not results):
        raise ValueError(
            "the stress map, --life and --output need one .frd or .rst file in --stress"
        )
    for name, value in zip(("the S-N exponent", "the strength"), options.life or ()):
        check_between(name, value)
    setup = replace(setup_from(options), stresses=[x for x in files if x not in results])
    # A structure needs an output, even if only its stresses are wanted.
    is_bare = bool(results) and not setup.kinds_of_output
    setup = replace(setup, quadratic="energy") if is_bare else setup
    system, export = system_from(options, setup, FIELD_ENDINGS)
    if not results:
        return system, system.output_names, None
    if export is None:
        raise ValueError(
            f"{results[0]} goes with a finite-element export, and its --base or --load"
        )
    stress, doubts = stresses_for(results[0], export, setup.hold)
    print(f"  {'stresses':<17}from {results[0].name}, at {stress.n_points:,} points")
    tell(doubts)
    return system, () if is_bare else system.output_names, stress


def _show(
    run: _Run,
    outputs: Sequence[str],
    alone: dict[str, RandomResponse],
    gravity: float | None,
    curve: Sequence[float] | None,
) -> None:
    heading = run.title
    if run.spectrum:
        level = overall_rms(run.spectrum) / (gravity or 1)
        heading += f", with an input of {level:.4g} {'Grms' if gravity else 'RMS'}"
    print(f"\n{heading}\n{'-' * len(heading)}")
    if outputs:
        columns = {title: levels(x, gravity) for title, x in {"RMS": run.response, **alone}.items()}
        print(by_columns({"output": outputs, **columns}))
    if field := run.field:
        columns = {"3 sigma": [f"{3 * x:.5g}" for x in field.rms[field.hot_spots]]}
        if curve:
            columns["life"] = [f"{x:.3g} s" for x in field.life(*curve)[field.hot_spots]]
        print("\n" * bool(outputs) + field.table(columns))


def _save(runs: Sequence[_Run], curve: Sequence[float] | None, path: str) -> None:
    """Writes all runs on one mesh. The last run is the total; other arrays name their run."""
    fields = {run.title: run.field for run in runs if run.field}
    total = fields[runs[-1].title]
    for title, field in fields.items():
        arrays = {"rms": field.rms, "3 sigma": 3 * field.rms}
        arrays |= {"life": field.life(*curve)} if curve else {}
        for name, values in arrays.items():
            total.mesh.point_data[name if field is total else f"{name}, {title}"] = values
    save(total, path)
    print(f"{'saved':<19}{path}")


def _plot(
    runs: Sequence[_Run], outputs: Sequence[str], gravity: float | None, options: argparse.Namespace
) -> None:
    """A row for each run. It shows the accelerations, or all outputs if there are none."""
    sensors = [i for i, name in enumerate(outputs) if is_acceleration(name)]
    shown = sensors or range(len(outputs))
    # The input shares its axes only with outputs in the same unit.
    has_input = not outputs or (sensors and options.base and not options.load)
    columns = 1 + bool(runs[0].field)
    size = {"figsize": (6 * columns, 3.8 * len(runs)), "layout": "constrained"}
    figure, axes = pyplot().subplots(len(runs), columns, squeeze=False, **size)
    for run, row in zip(runs, axes):
        spectrum, scale = (run.spectrum, gravity) if has_input else (None, None)
        densities(run.response, shown, spectrum, scale, row[0])
        row[0].set_title(run.title, parse_math=False)
        if run.field:
            stress_map(run.field, row[1])
    save_picture(figure, options.plot)
