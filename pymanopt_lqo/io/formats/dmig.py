"""Nastran's DMIG cards, in small, large or free fields."""

import contextlib
import functools
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse

from ..._common import Array
from .fortran import with_exponent_letters
from .text import blocks, check_last_number, open_text, plain
from .unknowns import keys_of, labels_of
from .variables import Refusal, Variable, damaged, mirrored

_SQUARE, _SYMMETRIC, _COMPLEX = "1", "6", ("3", "4")
# Python's strings take this many times the bytes of the text.
_OVERHEAD = 10


def is_dmig(path: Path) -> bool:
    with contextlib.suppress(OSError, EOFError, ValueError), open_text(path) as file:
        # A superelement's punch file has its grid points first.
        start = file.read(4000)
        if re.search(r"(?im)^(\$|GRID|BEGIN|DMIG)", start):
            start += file.read(1 << 24)
        return bool(re.search(r"(?im)^DMIG[ *,\t]", start))
    return False


def list_variables(path: Path, memory_limit: float) -> Iterator[Variable]:
    """All have the same rows: each node and direction that any of them lists, sorted."""
    headers: dict[str, list[str]] = {}
    words: dict[str, list[str]] = defaultdict(list)
    for name, node, direction, *rest in _cards(path, memory_limit):
        if node == "0":
            headers[name] = [direction, *rest]
            continue
        for i in range(1, len(rest) - 2, 4):
            if any(term := rest[i : i + 3]):
                if not term[2]:
                    raise damaged(path.name, f"an entry of {name} has no value")
                words[name] += term[0], term[1] or "0", node, direction or "0", term[2]
    for name in words.keys() - headers.keys():
        raise damaged(path.name, f"{name} has no header card")
    tables = {
        name: np.array(with_exponent_letters(" ".join(words[name])).split(), float).reshape(-1, 5)
        for name in headers
    }
    keys = {
        name: keys_of(x[:, [0, 2]].astype(np.int64), x[:, [1, 3]].astype(np.int64))
        for name, x in tables.items()
    }
    is_square = {name: header[0] in (_SQUARE, _SYMMETRIC) for name, header in headers.items()}
    rows = np.unique(np.concatenate([x[:, : 1 + is_square[n]].ravel() for n, x in keys.items()]))
    unknowns = labels_of(rows)
    for name, header in headers.items():
        columns = rows if is_square[name] else _columns(keys[name][:, 1], header[5])
        places = np.searchsorted(rows, keys[name][:, 0]), np.searchsorted(columns, keys[name][:, 1])
        stored = scipy.sparse.coo_array((tables[name][:, 4], places), (len(rows), len(columns)))
        read = functools.partial(_matrix, name, header, stored)
        yield Variable(name, stored.shape, read, 2 * stored.nnz, unknowns=unknowns)


def _cards(path: Path, memory_limit: float) -> Iterator[list[str]]:
    """The fields of each DMIG card with its continuations, from the matrix's name on."""
    card: list[str] | None = None
    block = ""
    for block in blocks(path, memory_limit, is_numeric=False, overhead=_OVERHEAD):
        for line in block.upper().splitlines():
            if not (line := line.partition("$")[0].expandtabs(8).rstrip()):
                continue
            first = line.partition(",")[0].strip() if "," in line else line[:8].strip()
            if first and first[0] not in "*+":
                if card:
                    yield card
                card = [] if first.rstrip("* ") == "DMIG" else None
            if card is not None:
                card += _fields(line, 16 if "*" in first else 8)
    if card:
        yield card
    check_last_number(path, plain(block))


def _fields(line: str, width: int) -> list[str]:
    if "," in line:
        return [x.strip() for x in [*line.split(",")[1:], *8 * [""]][: 64 // width]]
    return [line[i : i + width].strip() for i in range(8, 72, width)]


def _columns(keys: Array, count: str) -> Array:
    """Those of a rectangular matrix are numbered, if the numbers fit the header's count."""
    numbers, directions = labels_of(keys).T
    if count and not directions.any() and numbers.max(initial=0) <= int(count):
        return keys_of(np.arange(1, int(count) + 1), 0)
    return np.unique(keys)


def _matrix(name: str, header: list[str], stored: scipy.sparse.coo_array) -> scipy.sparse.csr_array:
    if header[1] in _COMPLEX:
        raise Refusal(f"{name} is complex; only real matrices are read")
    return mirrored(name, stored) if header[0] == _SYMMETRIC else scipy.sparse.csr_array(stored)
