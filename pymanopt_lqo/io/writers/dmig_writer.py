"""A structure as Nastran DMIG cards, in large fields, on scalar points."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import scipy.sparse

from ..._common import Matrix
from ..._matrices import is_symmetric, is_zero
from ...projection.damping import LossFactor
from ...reduction.result import Reduction
from ...systems.families.family import Family
from ...systems.system import LQOSystem, analysis_of
from ..stored import check_storable

_SQUARE, _SYMMETRIC, _RECTANGULAR, _DOUBLE = 1, 6, 9, 2
# High, so as not to meet the numbers of the model that it is put into.
FIRST_POINT = 9_000_001


def dmig_matrices(model: LQOSystem | Family | Reduction) -> dict[str, Any]:
    """Under the names of a superelement's punch file."""
    system = model.system if isinstance(model, Reduction) else model
    if isinstance(system, Family):
        raise ValueError("DMIG has no place for parameters; save one member, from family.at")
    matrices = analysis_of(system).matrices
    if not matrices.structure:
        raise ValueError('only a Structure can be written as DMIG; reduce with method="galerkin"')
    structure = matrices.structure.with_modal_matrix
    (K, viscous, mass), structural = structure.matrices, 0 * structure.matrices[0]
    for kind in structure.materials:
        check_storable(kind)
        assert isinstance(kind, LossFactor)
        structural = structural + kind.eta * (K if kind.part is None else kind.part)
    dampings = {"BAAX": viscous, "K4AAX": structural}
    dampings = {name: matrix for name, matrix in dampings.items() if not is_zero(matrix)}
    return {"KAAX": K, "MAAX": mass, **dampings, "PAX": matrices.B[K.shape[0] :]}


def write_dmig(file: BinaryIO, matrices: dict[str, Any]) -> None:
    last = FIRST_POINT + len(matrices["PAX"]) - 1
    points = (FIRST_POINT, "THRU", last) if last > FIRST_POINT else (FIRST_POINT,)
    lines = [
        "$ Written by pymanopt-lqo. PAX has a column for each input.",
        _fields("SPOINT", *points),
    ]
    for name, matrix in matrices.items():
        lines += _cards(name, matrix)
    file.write("".join(f"{line.rstrip()}\n" for line in lines).encode("ascii"))


def _cards(name: str, matrix: Matrix) -> Iterator[str]:
    is_load = name == "PAX"
    form = _RECTANGULAR if is_load else _SYMMETRIC if is_symmetric(matrix) else _SQUARE
    yield _fields("DMIG", name, 0, form, _DOUBLE, 0, "", "", matrix.shape[1] if is_load else "")
    columns = scipy.sparse.csc_array(scipy.sparse.triu(matrix) if form == _SYMMETRIC else matrix)
    for j in range(columns.shape[1]):
        span = slice(*columns.indptr[j : j + 2])
        # A zero stays on the diagonal, or a reader would miss a rigid-body mode's row.
        needed = range(matrix.shape[0]) if is_load else range(j, j + 1)
        entries = dict.fromkeys(needed, 0.0) | dict(zip(columns.indices[span], columns.data[span]))
        yield _fields("DMIG*", name, j + (1 if is_load else FIRST_POINT), 0, width=16)
        for i, value in sorted(entries.items()):
            yield _fields("*", FIRST_POINT + i, 0, _number(value), width=16)


def _fields(first: str, *others: object, width: int = 8) -> str:
    texts = (f"{x:<{width}}" if str(x)[:1].isalpha() else f"{x:>{width}}" for x in others)
    return f"{first:<8}{''.join(texts)}"


def _number(value: float) -> str:
    """As many digits as sixteen columns hold."""
    texts = (f"{value:.{digits}E}".replace("E", "D") for digits in (10, 9, 8))
    return next(text for text in texts if len(text) <= 16)
