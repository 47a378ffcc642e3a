"""MATLAB v7.3 files, which are HDF5 with every array transposed."""

from collections.abc import Iterator

import h5py
import numpy as np
import scipy.sparse

from ..._common import Matrix
from .matlab import MAX_DEPTH, cell_array
from .variables import Refusal, Variable, check_memory, checked_sparse

_NUMBERS = ("double", "single", "logical", "int", "uint", "canonical empty")


def list_variables(file: h5py.File, memory_limit: float) -> Iterator[Variable]:
    """The variables of an open ``h5py.File``."""

    def members(group: h5py.Group, prefix: str, depth: int) -> Iterator[Variable]:
        for key in group:
            if not key.startswith("#") and isinstance(group.get(key, getlink=True), h5py.HardLink):
                yield from visit(prefix + key, group[key], depth + 1)

    def visit(name: str, node: h5py.HLObject, depth: int) -> Iterator[Variable]:
        kind = np.asarray(node.attrs.get("MATLAB_class", b"")).astype(str).item()
        if depth > MAX_DEPTH:  # references can form a loop
            return
        if "MATLAB_sparse" in node.attrs:
            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            entries = node["data"].size if "data" in node else 0
            yield Variable(name, shape, lambda: _sparse(node, shape), entries)
        elif isinstance(node, h5py.Group):
            yield from members(node, f"{name}.", depth)
        elif node.attrs.get("MATLAB_empty", 0):
            yield Variable(name, (0, 0), lambda: np.zeros((0, 0)))
        elif h5py.check_ref_dtype(node.dtype):
            check_memory(name, 100 * node.size, memory_limit)
            targets = enumerate((file[reference] for reference in node[()].ravel()), 1)
            if kind == "cell":
                cells = [list(visit(f"{name}{{{i}}}", x, depth + 1)) for i, x in targets]
                yield from cell_array(name, cells)
            else:  # one field of a struct array
                struct, _, field = name.rpartition(".")
                for i, target in targets:
                    yield from visit(f"{struct}({i}).{field}", target, depth + 1)
        else:
            label = "text" if kind == "char" else "" if kind.startswith(_NUMBERS) else "object"
            yield Variable(name, node.shape[::-1], lambda: _numbers(node).T, kind=label)

    if not any("MATLAB_class" in file[key].attrs for key in file if not key.startswith("#")):
        raise Refusal(
            "this HDF5 file was not written by MATLAB, so the orientation of its arrays is "
            "unknown; save it as .mat (in Octave: save -v7) or .npz"
        )
    yield from members(file, "", 0)


def _numbers(dataset: h5py.Dataset) -> np.ndarray:
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _sparse(group: h5py.Group, shape: tuple[int, int]) -> Matrix:
    if "data" not in group:
        return scipy.sparse.csc_array(shape)
    rows, starts = (group[key][()].ravel().astype(np.int64) for key in ("ir", "jc"))
    data = _numbers(group["data"]).ravel()
    return checked_sparse(scipy.sparse.csc_array((data, rows, starts), shape=shape))
