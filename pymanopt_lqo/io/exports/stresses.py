"""The rows of a stress matrix from a file, in the order that ``von_mises`` takes."""

import re
from pathlib import Path

import numpy as np

from ..._common import Array
from ..tables.units import in_brackets
from .export import Export
from .loads import read_columns

# Such as sxx, SX, tau_xy, "S12 (Pa)" or σzz.
_COMPONENT = re.compile(r"(?<![a-z])(?:s|t|σ|τ|sig|sigma|tau|stress)?[ _]?([xyz]{1,2}|[123]{2})\b")
_STRESS_UNIT = re.compile(r"(?<![A-Za-z])(?:[kMG]?Pa|[pk]si|bar|N/m?m)(?![A-Za-z])", re.IGNORECASE)


def is_results(file: Path) -> bool:
    """Whether it is a program's file with the stresses of the whole part."""
    return file.suffix.lower() in (".frd", ".rst")


def read_stress_rows(file: Path, export: Export) -> Array:
    """The normal stresses come first. Where the file names its components, any order will do."""
    if is_results(file):
        raise ValueError(
            f"{file} has the stresses of a whole part, not the rows of one point; give it to "
            "load_stresses, or to pymanopt-lqo response"
        )
    columns, names = read_columns(file, export)
    if len(units := set(map(_unit_of, names)) - {""}) > 1:
        raise ValueError(f"{file} has stresses in {' and '.join(sorted(units))}; give one unit")
    found = [_COMPONENT.search(name.lower()) for name in names]
    axes = [set(match[1]) for match in found if match]
    if not axes:
        if any(names):
            export.doubts.append(
                f"{file.name}: {', '.join(names)} name no stresses, such as sxx or S12; they are "
                "taken in order, with the normal stresses first"
            )
        return columns.T
    normal, shear = ([j for j, x in enumerate(axes) if len(x) == n] for n in (1, 2))
    in_plane = len(set().union(*axes)) == 2
    expected = (2, 1) if in_plane else (3, 3)
    if (len(normal), len(shear)) != expected or len(set(map(frozenset, axes))) < len(names):
        raise ValueError(
            f"{file} has the stresses {', '.join(names)}; von Mises needs the three of one plane, "
            "or all six"
        )
    return np.transpose(columns[:, normal + shear])


def _unit_of(name: str) -> str:
    """Empty if it has none. Brackets may also hold the component, as in "stress (xx)"."""
    if known := _STRESS_UNIT.search(name):
        return known[0]
    bracketed = in_brackets(name)
    return "" if _COMPONENT.search(bracketed) else bracketed
