"""The rows of a stress matrix from a file, in the order that ``von_mises`` takes."""

import re
from pathlib import Path

import numpy as np

from ..._common import Array
from .export import Export
from .loads import read_columns

# Such as sxx, SX, tau_xy, "S12 (Pa)" or σzz.
_COMPONENT = re.compile(r"(?<![a-z])(?:s|t|σ|τ|sig|sigma|tau|stress)?[ _]?([xyz]{1,2}|[123]{2})\b")


def read_stress_rows(file: Path, export: Export) -> Array:
    """The normal stresses come first. Where the file names its components, any order will do."""
    columns, names = read_columns(file, export)
    found = [_COMPONENT.search(name.lower()) for name in names]
    axes = [set(match[1]) for match in found if match]
    if len(axes) != columns.shape[1]:
        return columns.T
    normal, shear = ([j for j, x in enumerate(axes) if len(x) == n] for n in (1, 2))
    in_plane = len(set().union(*axes)) == 2
    expected = (2, 1) if in_plane else (3, 3)
    if (len(normal), len(shear)) != expected or len(set(map(frozenset, axes))) < len(axes):
        raise ValueError(
            f"{file} has the stresses {', '.join(names)}; von Mises needs the three of one plane, "
            "or all six"
        )
    return np.transpose(columns[:, normal + shear])
