"""Telling a file's format from its first bytes, and listing its variables."""

import contextlib
import zipfile
from collections.abc import Iterator
from pathlib import Path

from . import matlab, matrix_market, npz
from .variables import Refusal, Variable, damaged, parsing

_HDF5 = b"\x89HDF\r\n\x1a\n"


@contextlib.contextmanager
def open_variables(path: Path, memory_limit: float) -> Iterator[list[Variable]]:
    """The variables can be read for as long as the context lasts."""
    with contextlib.ExitStack() as stack:
        with parsing("the file"):
            variables = list(_list(path, memory_limit, stack))
        yield variables


def _list(path: Path, memory_limit: float, stack: contextlib.ExitStack) -> Iterator[Variable]:
    if not path.is_file() or matrix_market.is_matrix_market(path):
        return matrix_market.list_variables(path, memory_limit)
    with path.open("rb") as file:
        start = file.read(520)
    if start.startswith(b"PK"):
        return npz.list_variables(stack.enter_context(zipfile.ZipFile(path)))
    if start.startswith((_HDF5, b"MATLAB 7.3")) or start[512:] == _HDF5:
        import h5py  # slow to import

        from . import matlab_hdf5

        return matlab_hdf5.list_variables(stack.enter_context(h5py.File(path, "r")), memory_limit)
    if start.startswith(b"MATLAB") and len(start) < 128:
        raise damaged("the file", "it ends inside its header")
    if start[126:128] in (b"IM", b"MI") or _is_version_4(start):
        return matlab.list_variables(path, memory_limit)
    if start.startswith(b"# Created by Octave"):
        raise Refusal("this is Octave's text format; write it again with save -v7")
    what = (
        "is empty" if not start else "is a pickle" if start[0] == 0x80 else "is of unknown format"
    )
    raise Refusal(f"the file {what}; only .mat, .npz and Matrix Market files are read")


def _is_version_4(start: bytes) -> bool:
    """It has no magic number, but starts with a small type code and a short name's length."""
    return len(start) > 20 and any(
        int.from_bytes(start[:4], order) < 1053 and 1 < int.from_bytes(start[16:20], order) < 100
        for order in ("little", "big")
    )
