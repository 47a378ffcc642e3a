"""MATLAB files up to version 7."""

import functools
import io
import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.io

from ..._common import Matrix
from .mat_elements import (
    CELL,
    CHAR,
    NUMERIC,
    SPARSE,
    STRUCT,
    Header,
    Stream,
    lone_matrix,
    variable_starts,
)
from .variables import Refusal, Variable, check_memory, checked_sparse

MAX_DEPTH = 16  # of structs and cells


def list_variables(path: Path, memory_limit: float) -> Iterator[Variable]:
    """Those of a file of version 5 to 7. Nothing is read but their tags."""

    def visit(name: str, header: Header, depth: int) -> Iterator[Variable]:
        """Below the top level, this leaves the stream at the next array."""
        count = math.prod(header.shape)
        if header.kind in (CELL, STRUCT) and depth < MAX_DEPTH:
            check_memory(name, 100 * count, memory_limit)
            if header.kind == CELL:
                names = (f"{name}{{{i + 1}}}" for i in range(count))
                yield from cell_array(
                    name, [list(visit(x, stream.header(), depth + 1)) for x in names]
                )
                return
            fields = _field_names(stream)
            for i in range(count if fields else 0):
                prefix = name if count == 1 else f"{name}({i + 1})"
                for field in fields:
                    yield from visit(f"{prefix}.{field}", stream.header(), depth + 1)
        elif header.kind == SPARSE or header.kind in NUMERIC:
            offset, size = stream.position, max(header.end - stream.position, 0)
            read = functools.partial(_read, path, start, offset, header, name)
            # Its entries take an index and a number each; a logical's number is one byte.
            entries = size // (5 if header.is_logical else 12) if header.kind == SPARSE else None
            yield Variable(name, header.shape, read, entries)
            stream.skip(size if depth else 0)
        else:
            kind = "text" if header.kind == CHAR else "object" if header.kind else ""
            is_own_text = kind == "text" and not depth  # SciPy reads only whole variables by name
            fetch = functools.partial(_load, path, name) if is_own_text else _nothing
            yield Variable(name, header.shape, fetch, kind=kind)
            if depth and header.kind == CHAR:  # Octave may misstate the length of text
                stream.skip(sum(stream.tag()[1:]))
            elif depth:
                stream.skip(header.end - stream.position)

    with path.open("rb") as file:
        for start in list(variable_starts(path)):
            stream = Stream(file, start)
            if (header := stream.header()).name:
                yield from visit(header.name, header, 0)


def _nothing() -> Matrix:
    return np.zeros((0, 0))


def _field_names(stream: Stream) -> list[str]:
    (width,), text = stream.integers(), stream.small_part().decode("latin-1")
    return [text[i : i + width].partition("\0")[0] for i in range(0, len(text), width or 1)]


def _read(path: Path, start: int, offset: int, header: Header, name: str) -> Matrix:
    try:
        data = lone_matrix(path, start, offset, header)
    except ValueError:
        if not header.is_logical:
            raise
        # Octave marks a sparse logical matrix as full.
        advice = f"if it is a sparse logical from Octave, save double({name})"
        raise Refusal(f"cannot read {name}; {advice}") from None
    return _load(io.BytesIO(data), "x")


def _load(source: Path | io.BytesIO, name: str) -> Matrix:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of SciPy's sparse classes, and of other variables
        return checked_sparse(
            scipy.io.loadmat(source, appendmat=False, variable_names=[name])[name]
        )


def list_version_4(path: Path) -> Iterator[Variable]:
    """It has neither structs nor compression, so its size bounds a sparse matrix."""
    for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
        entries = path.stat().st_size // 24 if kind == "sparse" else None
        read = functools.partial(_load, path, name)
        yield Variable(name, tuple(map(int, shape)), read, entries, "text" * (kind == "char"))


def cell_array(name: str, cells: list[list[Variable]]) -> Iterator[Variable]:
    """One variable if each cell holds a matrix, else what the cells hold."""
    parts = [variable for cell in cells for variable in cell]
    if len(parts) != len(cells) or any(v.kind or not v.name.endswith("}") for v in parts):
        yield from parts
        return
    shape = max((part.shape for part in parts), default=(0, 0))
    entries = sum(part.bytes_needed for part in parts) // 16
    yield Variable(name, (*shape, len(parts)), lambda: [part.read() for part in parts], entries)
