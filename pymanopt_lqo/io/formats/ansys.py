"""ANSYS's binary .full files, through Ansys's own reader."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse

from ..._common import Array, import_extra
from .variables import Refusal, Variable, check_memory, damaged, mirrored

# ANSYS's numbers for PRES, TEMP and VOLT, and ours, which are Abaqus's.
_FIELDS = {19: 8, 20: 11, 21: 9}
# The bytes that the reader takes for one of the file.
_OVERHEAD = 6


def is_full(start: bytes) -> bool:
    """Its first record has 100 words, and begins with the file's number, 4."""
    return start[:4] == b"d\0\0\0" and start[8:12] == b"\4\0\0\0"


def list_variables(path: Path, memory_limit: float) -> Iterator[Variable]:
    """K and M, sorted by node and direction. A fixed unknown has an empty row."""
    reader = import_extra("ansys.mapdl.reader.full", "ansys")
    check_memory(path.name, _OVERHEAD * path.stat().st_size, memory_limit)
    try:
        full = reader.FullFile(path)
    except NotImplementedError as error:
        raise Refusal(f"Ansys's reader says: {error}; export the matrices with HBMAT") from None
    header = reader.parse_header(full.read_record(103), reader.SYMBOLIC_FULL_HEADER_KEYS)
    if path.stat().st_size < 4 * int(header["ptrEND"]):
        raise damaged(path.name, "it is shorter than its header says")
    if header["ncefull"]:
        raise Refusal("Ansys's reader leaves out its constraint equations; export with HBMAT")
    labels, K, M = full.load_km()
    # The reader counts a node's unknowns. What they stand for is in the file.
    with path.open("rb") as file:
        file.seek(4 * int(header["ptrDOF"]))
        reader.read_table(file, cython=True)
        numbers = abs(reader.read_table(file, cython=True))
    unknowns = np.column_stack([labels[:, 0], [_FIELDS.get(x, x) for x in numbers]]).astype(
        np.int64
    )
    order = np.lexsort(unknowns.T[::-1])
    for name, triangle in (("K", K), ("M", M)):
        if triangle is not None:
            read = functools.partial(_whole, name, triangle, order)
            yield Variable(name, triangle.shape, read, 2 * triangle.nnz, unknowns=unknowns[order])
    if header["ptrDMP"]:
        yield Variable("damping", (len(order), len(order)), _unreadable)


def _whole(name: str, triangle: scipy.sparse.spmatrix, order: Array) -> scipy.sparse.csr_array:
    return mirrored(name, triangle)[order][:, order]


def _unreadable() -> None:
    raise Refusal(
        "Ansys's reader cannot read its damping; export that with HBMAT, or leave it out with "
        "names={'damping': None} (--name damping=)"
    )
