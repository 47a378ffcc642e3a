"""From the flags to a system and a focus."""

import argparse
import sys
from pathlib import Path

from ..analysis import Analysis
from ..focus.focus import Focus
from ..focus.frequency import Band
from ..focus.horizon import Horizon
from ..io.export import Export
from ..io.load import load_with_sources
from ..io.save import checked_target
from ..io.spectrum import read_spectrum
from ..io.structure import READY_OUTPUTS, Assembly
from ..systems.surrogate import Surrogate
from ..systems.system import LQOSystem, analysis_of, system_of
from .arguments import FILES, OUTPUTS


def system_from(options: argparse.Namespace) -> LQOSystem:
    """Says what it took for what."""
    target = checked_target(options.output) if options.output else None
    files = {role: getattr(options, role) for role in FILES}
    parts = options.load, options.sensor, options.quadratic, options.over
    is_export = options.rayleigh or any(
        (*files.values(), options.load, options.sensor, options.over)
    )
    system: LQOSystem
    if is_export or options.quadratic in READY_OUTPUTS:
        if options.dt:
            raise ValueError("a structure cannot be discrete-time")
        export = Export(options.model, files, dict(options.name), options.memory_limit)
        ratio, *ends = options.rayleigh or [None]
        rayleigh = (ratio, Band(ends[0], ends[1], options.unit)) if ends else None
        system, inputs = Assembly(export).system(rayleigh, *parts), list(export.files.values())
        doubts = export.doubts
        sources = {role: file.name for role, file in export.files.items()}
    elif options.model is None:
        raise ValueError("give MODEL, or --mass and --stiffness")
    else:
        system, sources, doubts = load_with_sources(
            options.model, dict(options.name), options.quadratic, options.memory_limit, options.dt
        )
        inputs = [Path(options.model)]
    if target and target in (x.resolve() for x in inputs):
        raise ValueError(
            f"the output {options.output} would replace the model; choose another name"
        )
    print(f"{'model':<19}{str(system).strip('<>').partition(': ')[2]}")
    for role, origin in sources.items():
        print(f"  {role:<17}from {origin}")
    if options.quadratic:
        print(f"  {'output':<17}{OUTPUTS[options.quadratic]}")
    for doubt in doubts:
        print(f"warning: {doubt}", file=sys.stderr)
    return system


def focus_from(options: argparse.Namespace) -> Focus | None:
    if options.band:
        return Band(options.band[0], options.band[1], options.unit)
    if options.spectrum:
        return read_spectrum(options.spectrum, options.unit)
    return None if options.horizon is None else Horizon(options.horizon)


def sensor_weight(system: LQOSystem, focus: Focus | None, options: argparse.Namespace) -> float:
    """What makes the sensors count as much as the quadratic output.

    In SI units a displacement is a million times its square, which the norm would then ignore.
    """
    if not (options.sensor and options.quadratic) or options.unstable == "keep":
        return 1
    rough = Surrogate(
        system, 0.05, focus=focus, solver=options.solver, max_states=options.max_states
    )
    linear, quadratic = (
        LQOSystem(rough.A, rough.B, C, M, rough.E).h2_norm(focus)
        for C, M in ((rough.C, None), (None, rough.M))
    )
    return quadratic / linear if linear and quadratic else 1


def weighted(system: LQOSystem, weight: float) -> LQOSystem:
    """With its linear part scaled."""
    if weight == 1:
        return system
    matrices = analysis_of(system).matrices
    return system_of(Analysis(matrices._replace(C=weight * matrices.C, D=weight * matrices.D)))
