"""From PETSc objects, or the binary files that hold them, to matrices that are shared out alike."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from .._common import Array
from .distributed import PETSc

# Quoted, so that the reference can be built without PETSc.
Source: TypeAlias = "PETSc.Mat | PETSc.Vec | str | os.PathLike[str]"
Sources: TypeAlias = "Source | Sequence[Source | None] | None"

_MATRIX_ID, _VECTOR_ID = 1211216, 1211214


def loaded_parts(
    squares: dict[str, Source | None],
    B: Sources,
    C: Sources,
    M: dict[str, Sources],
    comm: PETSc.Comm,
) -> tuple[list[PETSc.Mat], Array, Array, list[list[PETSc.Mat | None]]]:
    """The square matrices, the owned rows of B and C', and each kind of form for each output."""
    forms = {name: [] if value is None else as_list(value) for name, value in M.items()}
    if C is None and not any(forms.values()):
        raise ValueError("the system has no output: give C, M or both")
    # Files are shared out among the processes as the objects in memory are.
    given = [*squares.values(), *itertools.chain(*forms.values()), *as_list(B)]
    given = [x for x in given if isinstance(x, PETSc.Mat | PETSc.Vec)]
    given += [x for x in as_list(C) if isinstance(x, PETSc.Vec)]
    (name, first), *rest = squares.items()
    A = square_mat(name, first, given[0] if given else None, comm)

    def beside(name: str, value: Source | None) -> PETSc.Mat | None:
        return None if value is None else square_mat(name, value, A, comm)

    inputs, count = owned_columns("B", B, A, comm), max(map(len, forms.values()))
    outputs = np.zeros((len(inputs), count)) if C is None else owned_columns("C", C, A, comm)
    for name, listed in forms.items():
        if listed and len(listed) != outputs.shape[1]:
            raise ValueError(
                f"C has {outputs.shape[1]} outputs, but {name} has {len(listed)} matrices"
            )
    loaded = [[beside(name, form) for form in listed] for name, listed in forms.items()]
    return [A, *(beside(*item) for item in rest)], inputs, outputs, loaded


def as_list(value: Sources) -> list[Source | None]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _loaded(
    name: str, value: Source, like: PETSc.Mat | PETSc.Vec | None, comm: PETSc.Comm
) -> PETSc.Mat | PETSc.Vec:
    """With MPI-IO, each process reads its own rows of a file: as many as it has of ``like``."""
    if isinstance(value, PETSc.Mat | PETSc.Vec):
        return value
    if not isinstance(value, str | os.PathLike):
        raise ValueError(
            f"{name} must be a PETSc Mat or Vec, or a path, not {type(value).__name__}"
        )
    with Path(value).open("rb") as file:
        width = np.dtype(PETSc.IntType).itemsize
        identifier, *sizes = (int.from_bytes(file.read(width), "big") for _ in range(3))
    if identifier not in (_MATRIX_ID, _VECTOR_ID):
        raise ValueError(f"{name}: {value} is not a binary Mat or Vec of this PETSc build")
    viewer = PETSc.Viewer().createMPIIO(os.fspath(value), "r", comm=comm)
    loaded = (PETSc.Mat if identifier == _MATRIX_ID else PETSc.Vec)().create(comm)
    if like is not None:
        ranges = like.getOwnershipRanges()
        owned = int(np.diff(ranges)[comm.rank])
        shares = [(owned if size == ranges[-1] else PETSc.DECIDE, size) for size in sizes]
        loaded.setSizes(shares if identifier == _MATRIX_ID else shares[0])
    loaded.load(viewer)
    viewer.destroy()
    return loaded


def square_mat(
    name: str, value: Source, A: PETSc.Mat | PETSc.Vec | None, comm: PETSc.Comm
) -> PETSc.Mat:
    matrix = _loaded(name, value, A, comm)
    if not isinstance(matrix, PETSc.Mat):
        raise ValueError(f"{name} must be a Mat, not a Vec")
    if "baij" in matrix.getType():  # sums and multigrid need all entries, one by one
        matrix = matrix.convert("aij", PETSc.Mat())
    x, y = matrix.createVecs()
    for vector in (x, y):
        _check_layout(name, vector, matrix if A is None else A)
    x.set(1)
    matrix.mult(x, y)
    _owned_entries(name, y)
    return matrix


def owned_columns(name: str, value: Sources, A: PETSc.Mat, comm: PETSc.Comm) -> Array:
    """The owned rows of B or C', from a Mat, a Vec, or one Vec per input or output."""
    vectors = []
    for item in as_list(value):
        item = _loaded(name, item, A, comm)
        vectors += [item] if isinstance(item, PETSc.Vec) else _unit_responses(item, name == "C")
    for vector in vectors:
        _check_layout(name, vector, A)
    return np.column_stack([_owned_entries(name, vector) for vector in vectors])


def _unit_responses(matrix: PETSc.Mat, transposed: bool) -> list[PETSc.Vec]:
    short, long = matrix.createVecs()[:: -1 if transposed else 1]
    if short.size > long.size:
        raise ValueError(f"B must be n x m and C p x n, but one of them has shape {matrix.size}")
    responses = [long.duplicate() for _ in range(short.size)]
    for j, response in enumerate(responses):
        short.array[:] = np.arange(*short.getOwnershipRange()) == j
        (matrix.multTranspose if transposed else matrix.mult)(short, response)
    return responses


def _check_layout(name: str, vector: PETSc.Vec, A: PETSc.Mat) -> None:
    if not np.array_equal(vector.getOwnershipRanges(), A.getOwnershipRanges()):
        raise ValueError(
            f"{name} has {vector.size} states and the model {A.getOwnershipRanges()[-1]}: "
            "they must agree, and be shared out among the processes alike"
        )


def _owned_entries(name: str, vector: PETSc.Vec) -> Array:
    if not np.isfinite(vector.norm()):
        raise ValueError(f"{name} has entries that are not finite (NaN or inf)")
    return vector.array_r.copy()
