"""From ``--spectrum`` to each input's density, in the model's units."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._common import check_between
from ..io.tables.profile import overall_rms
from ..io.tables.spectrum import Curve, read_spectra
from ..io.tables.units import STANDARD_GRAVITY
from ..projection.focus.frequency import UNITS, Spectrum

_AXES = dict(zip("xyz123", "xyzxyz"))


@dataclass(frozen=True)
class Excitation:
    """What drives a model.

    Attributes:
        spectra: One for each input.
        gravity: g in the model's units, if accelerations are to be shown in g.
        report: What was taken from the file, in lines.
        doubts: What the user must be told.
    """

    spectra: list[Spectrum]
    gravity: float | None
    report: list[str]
    doubts: list[str]

    @property
    def envelope(self) -> Spectrum:
        """The highest of the densities. A reduction has one focus for all its inputs."""
        first, *others = distinct = list(dict.fromkeys(self.spectra))
        if not others:
            return first
        frequencies = np.unique(np.concatenate([x.frequencies for x in distinct]))
        densities = [
            np.where(
                (x.frequencies[0] <= frequencies) & (frequencies <= x.frequencies[-1]),
                x.weight(UNITS[x.unit] * frequencies),
                0,
            )
            for x in distinct
        ]
        return Spectrum(frequencies, np.max(densities, axis=0), first.unit)


def is_acceleration(output: str) -> bool:
    return output.startswith("acceleration")


def excitation_from(
    options: argparse.Namespace, count: int, outputs: Sequence[str]
) -> Excitation | None:
    """The spectra of ``count`` inputs, or None without ``--spectrum``.

    ``outputs`` names what will be printed. All but accelerations depend on the model's unit of
    length, and get a doubt if that unit is only assumed.
    """
    if options.gravity is not None and not (options.base and options.spectrum):
        raise ValueError("--gravity goes with --base and --spectrum")
    if not options.spectrum:
        if options.column or options.sheet:
            raise ValueError("--column and --sheet go with --spectrum")
        return None
    if len(options.column) not in (0, 1, count):
        raise ValueError(f"give one --column, or {count}: one for each input")
    axes = [_AXES[x] for x in map(str.lower, options.base) if x in _AXES]
    is_shaker = len(axes) == count
    curves, doubts = read_spectra(
        options.spectrum, options.unit, axes if is_shaker else (), options.column, options.sheet
    )
    report = [_described(curve, options.spectrum) for curve in dict.fromkeys(curves)]
    units = [curve.unit for curve in curves if curve.unit]
    for unit in (unit for unit in units if is_shaker and unit.in_g is None):
        raise ValueError(
            f"{options.spectrum}: its density is in {unit}, but a base is driven by its "
            "acceleration, as in g^2/Hz"
        )
    in_g = [unit for unit in units if unit.quantity.endswith("g") and unit.in_g]
    gravity = None if options.gravity is None else check_between("g", options.gravity)
    if options.base and in_g and gravity is None:
        gravity = STANDARD_GRAVITY
    if gravity and options.load:
        raise ValueError("a spectrum in g^2/Hz cannot drive a force too; leave out --load")
    if options.load and (accelerations := [unit for unit in units if unit.in_g]):
        doubts.append(f"a density in {accelerations[0]} drives --load, as if it were a force's")
    if options.base:
        report.append(_base_unit(gravity, bool(units), options.unit))
        depending = [x for x in outputs if not is_acceleration(x)]
        if options.gravity is None and depending and any(unit.in_g for unit in units):
            length = "m" if gravity else units[0].quantity.partition("/")[0]
            doubts.append(
                f"the level of {depending[0]} holds only if the model's lengths are in {length}; "
                "say what g is in its units: --gravity 9.80665 for m, 9806.65 for mm, 386.09 for in"
            )
    spectra = [_in_the_models_units(curve, gravity) for curve in curves]
    return Excitation(spectra * (count // len(spectra)), gravity, report, doubts)


def _described(curve: Curve, path: str) -> str:
    overall = f"{overall_rms(curve.spectrum):.4g}"
    if curve.unit is None:
        return f"{curve.source} of {path}, without a unit; overall RMS {overall}"
    level = f"{overall} {curve.unit.quantity_name}"
    return f"{curve.source} of {path}, in {curve.unit}; overall RMS {level}"


def _base_unit(gravity: float | None, is_stated: bool, unit: str) -> str:
    if gravity:
        taken = "" if is_stated else f"taken in g^2/{unit}, where "
        return f"{taken}g is {gravity:g} in the model's units (--gravity)"
    advice = f"; if it is in g^2/{unit}, give --gravity 9.81 (or 9810 for mm)"
    return "taken in the model's units" + advice * (not is_stated)


def _in_the_models_units(curve: Curve, gravity: float | None) -> Spectrum:
    given, size = curve.spectrum, (curve.unit and curve.unit.in_g) or 1.0
    if gravity is None:
        return given
    return Spectrum(
        given.frequencies, np.multiply(given.density, (size * gravity) ** 2), given.unit
    )
