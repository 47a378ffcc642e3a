"""MATLAB files up to version 7."""

import contextlib
import functools
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from .._common import Matrix
from .variables import Refusal, Variable, check_memory, checked_sparse, damaged

_NOT_NUMBERS = {"char": "text", "function": "function", "object": "object", "opaque": "object"}


def list_variables(path: Path, memory_limit: float) -> Iterator[Variable]:
    _check_complete(path)
    try:
        headers = scipy.io.whosmat(path, appendmat=False)
    except Exception:
        # The listing fails on objects, such as an ss model, that a full read can step over.
        for name, value in _read(path).items():
            yield from () if name.startswith("__") else _flatten(name, value)
        return
    for name, sizes, kind in headers:
        shape, read = tuple(map(int, sizes)), functools.partial(_read_one, path, name)
        if name.startswith("__"):
            continue
        if kind in ("struct", "cell"):
            check_memory(name, 100 * math.prod(shape), memory_limit)
            yield from _flatten(name, read())
        elif kind == "logical":
            # The header does not say whether it is sparse; the file's size bounds both.
            yield Variable(name, shape, functools.partial(_read_logical, path, name), 0)
        else:
            entries = 0 if kind == "sparse" else None
            yield Variable(name, shape, read, entries, _NOT_NUMBERS.get(kind, ""))


def _check_complete(path: Path) -> None:
    """SciPy lists a cut file without complaint, and so would miss its last variables."""
    size = path.stat().st_size
    with path.open("rb") as file:
        marker = file.read(128)[126:]
        if marker not in (b"IM", b"MI"):
            return
        while file.tell() < size:
            tag = file.read(8).ljust(8, b"\xff")
            file.seek(int.from_bytes(tag[4:], "little" if marker == b"IM" else "big"), 1)
        if file.tell() > size:
            raise damaged("the file", "it ends in the middle of a variable")


def _read(path: Path, names: list[str] | None = None) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of SciPy's sparse classes
        return scipy.io.loadmat(path, appendmat=False, variable_names=names)


def _read_one(path: Path, name: str) -> Matrix:
    return checked_sparse(_read(path, [name])[name])


def _read_logical(path: Path, name: str) -> Matrix:
    """Octave marks a sparse logical matrix as full, and SciPy then reads indices as entries."""
    with contextlib.suppress(ValueError):
        value = _read_one(path, name)
        if scipy.sparse.issparse(value) or value.dtype != np.int32:
            return value
    raise Refusal(f"cannot read {name}; if it is a sparse logical from Octave, save double({name})")


def _flatten(name: str, value: Any) -> Iterator[Variable]:
    if scipy.sparse.issparse(value):
        yield Variable(name, value.shape, lambda: checked_sparse(value), value.nnz)
    elif type(value) is not np.ndarray:
        yield Variable(name, (), lambda: value, kind="object")
    elif value.dtype.names:
        for index, record in enumerate(value.ravel(order="F"), 1):
            prefix = name if value.size == 1 else f"{name}({index})"
            for field in value.dtype.names:
                yield from _flatten(f"{prefix}.{field}", record[field])
    elif value.dtype == object:
        cells = [list(_flatten(f"{name}{{{i}}}", x)) for i, x in enumerate(value.ravel("F"), 1)]
        yield from cell_array(name, cells)
    else:
        kind = "text" if value.dtype.kind in "US" else ""
        yield Variable(name, value.shape, lambda: value, kind=kind)


def cell_array(name: str, cells: list[list[Variable]]) -> Iterator[Variable]:
    """One variable if each cell holds a matrix, else what the cells hold."""
    parts = [variable for cell in cells for variable in cell]
    if len(parts) != len(cells) or any(v.kind or not v.name.endswith("}") for v in parts):
        yield from parts
        return
    shape = max((part.shape for part in parts), default=(0, 0))
    entries = sum(part.bytes_needed for part in parts) // 16
    yield Variable(name, (*shape, len(parts)), lambda: [part.read() for part in parts], entries)
