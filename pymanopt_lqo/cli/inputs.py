"""From the flags to a system and a focus."""

import argparse
import contextlib
import sys
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path

from .._common import ConvergenceWarning
from ..io.exports.export import Export
from ..io.exports.structure import READY_OUTPUTS, Assembly, Setup
from ..io.load import load_with_sources
from ..io.writers.save import checked_target
from ..projection.focus.focus import Focus
from ..projection.focus.frequency import Band
from ..projection.focus.horizon import Horizon
from ..systems.system import LQOSystem
from .arguments import FILES, OUTPUTS
from .excitation import Excitation


def system_from(
    options: argparse.Namespace, setup: Setup, endings: Collection[str]
) -> tuple[LQOSystem, Export | None]:
    """Says what it took for what. First it checks ``--output``, which has one of these endings."""
    target = checked_target(options.output, endings) if options.output else None
    files = {role: getattr(options, role) for role in FILES}
    is_export = any(files.values()) or any(
        value not in (None, []) for name, value in vars(setup).items() if name != "quadratic"
    )
    system: LQOSystem
    export = None
    if is_export or setup.quadratic in READY_OUTPUTS:
        if options.dt:
            raise ValueError("a structure cannot be discrete-time")
        export = Export(options.model, files, dict(options.name), options.memory_limit)
        system, inputs = Assembly(export, setup).system(), list(export.files.values())
        doubts = export.doubts
        sources = {role: file.name for role, file in export.files.items()}
    elif options.model is None:
        raise ValueError("give MODEL, or --mass and --stiffness")
    else:
        loaded, sources, doubts = load_with_sources(
            options.model, dict(options.name), options.quadratic, options.memory_limit, options.dt
        )
        if not isinstance(loaded, LQOSystem):
            raise ValueError(
                f"{options.model} holds a family, which only Python takes; save one member"
            )
        system, inputs = loaded, [Path(options.model)]
    if target and target in (x.resolve() for x in inputs):
        raise ValueError(
            f"the output {options.output} would replace the model; choose another name"
        )
    print(f"{'model':<19}{str(system).strip('<>').partition(': ')[2]}")
    for role, origin in sources.items():
        print(f"  {role:<17}from {origin}")
    if options.quadratic:
        print(f"  {'output':<17}{OUTPUTS[options.quadratic]}")
    tell(doubts)
    return system, export


def setup_from(options: argparse.Namespace) -> Setup:
    ratio, *ends = options.rayleigh or [None]
    return Setup(
        (ratio, Band(ends[0], ends[1], options.unit)) if ends else None,
        options.modal_damping,
        options.loss_factor,
        options.load,
        options.base,
        options.quadratic,
        options.over,
        options.sensor,
        options.velocity_sensor,
        options.acceleration_sensor,
        options.stress,
        options.hold,
    )


def focus_from(options: argparse.Namespace, excitation: Excitation | None) -> Focus | None:
    if options.band:
        return Band(options.band[0], options.band[1], options.unit)
    if excitation:
        return excitation.envelope
    return None if options.horizon is None else Horizon(options.horizon)


def input_names(options: argparse.Namespace, count: int) -> list[str]:
    """Each input's place or axis; or its number, if a file holds several."""
    given = [*options.load, *options.base]
    is_named = len(given) == len(set(given)) == count
    return given if is_named else [f"input {i + 1}" for i in range(count)]


def show_excitation(excitation: Excitation) -> None:
    print(*(f"  {'spectrum':<17}{line}" for line in excitation.report), sep="\n")
    tell(excitation.doubts)


def tell(doubts: list[str]) -> None:
    sys.stdout.flush()
    for doubt in dict.fromkeys(doubts):
        print(f"warning: {doubt}", file=sys.stderr)


@contextlib.contextmanager
def telling(subject: str = "") -> Iterator[list[warnings.WarningMessage]]:
    """Collects the warnings of its block, and then prints each one after ``subject``."""
    with warnings.catch_warnings(record=True) as caught:
        for kind in (UserWarning, ConvergenceWarning):
            warnings.simplefilter("always", kind)
        yield caught
    tell([f"{subject}{warning.message}" for warning in caught])


def weights_from(options: argparse.Namespace) -> str | list[float] | None:
    """In SI units a displacement is a million times its square, which the norm would ignore."""
    if options.output_weights is None:
        return "equal" if setup_from(options).kinds_of_output > 1 else None
    try:
        return [float(weight) for weight in options.output_weights]
    except ValueError:
        return " ".join(options.output_weights)
