"""Telling the user's nodes from those that a program adds, by the input deck."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._common import Array
from ..formats.text import open_text
from .export import Export

_MOST_NESTING = 8


def users_unknowns(export: Export) -> tuple[Array, list[str]]:
    """Which equations belong to the user's nodes, and what remains in doubt.

    Abaqus gives its internal nodes negative numbers, but shows them only in five columns. CalculiX
    numbers those of incompatible modes like any other.
    """
    unknowns, file = export.unknowns, export.files.get("mapping", export.files["stiffness"])
    known = np.full(export.size, True) if unknowns is None else unknowns[:, 0] >= 0
    job = re.fullmatch(
        r"(.*?)_?STIF\d+\.mtx(\.gz)?" if unknowns is None else r"(.*)\.dof", file.name
    )
    if not job:
        return known, []
    deck, nodes = file.with_name(job[1] + ".inp"), []
    try:
        nodes = list(_nodes(deck))
    except OSError as error:
        cause = f"there is no {Path(error.filename or deck).name} to tell"
    else:
        cause = f"the nodes of {deck.name} do not account for them all"
    if unknowns is not None and (is_listed := np.isin(unknowns[:, 0], nodes)).any():
        return is_listed, []
    if unknowns is None and export.size in [each * len(nodes) for each in (2, 3, 6)]:
        return known, []
    return known, [
        "a mean or a base motion takes all equations, which may include internal ones, such as "
        f"incompatible modes; {cause}"
    ]


def _nodes(deck: Path) -> Iterator[int]:
    is_node = False
    for line in _lines(deck, deck.parent, _MOST_NESTING):
        if line.startswith("*"):
            is_node = line.partition(",")[0].strip().upper() == "*NODE"
        elif is_node and (number := re.match(r"\d+", line)):
            yield int(number[0])


def _lines(deck: Path, folder: Path, depth: int) -> Iterator[str]:
    """Without comments, and with the files that it includes."""
    with open_text(deck) as file:
        for line in map(str.strip, file):
            if not line.upper().startswith(("**", "*INCLUDE")):
                yield line
            if depth and (named := re.match(r"(?i)\*(INCLUDE|NODE)\b.*INPUT\s*=([^,]*)", line)):
                yield from _lines(folder / named[2].strip(' "'), folder, depth - 1)
