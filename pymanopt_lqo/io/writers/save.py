"""From a system or a field to a file."""

import contextlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from ...reduction.result import Reduction
from ...systems.families.family import Family
from ...systems.fields.von_mises_field import VonMisesField
from ...systems.system import LQOSystem
from ..formats import npz
from ..stored import stored_variables
from .c_code import c_file
from .dmig_writer import dmig_matrices, write_dmig
from .fmu import fmu_file
from .vtu import vtu_bytes


def save(
    system: LQOSystem | Family | Reduction | VonMisesField,
    path: str | os.PathLike[str],
    *,
    basis: bool = True,
) -> None:
    """Write a system, a family or the result of ``reduce``; or a stress field.

    If the write fails, an older file stays whole.

    Args:
        system: A result also stores its basis, focus and errors. A ``Structure`` is stored as its
            mass, damping and stiffness. What ``von_mises`` of a random response returns is
            written on its mesh, which needs the extra ``fields``.
        path: ``.mat`` and ``.npz`` hold plain matrices, which ``load`` gives back exactly.
            ``.fmu`` is for a simulator, and needs the extra ``fmu``. ``.c`` is a step function,
            for a model from ``discretize``. For a ``Structure``, ``.pch`` writes Nastran DMIG,
            which has no place for the outputs. A stress field goes to ``.vtu``, for ParaView.
        basis: Whether a result's basis goes into a ``.mat`` or ``.npz`` file. It has a row for each
            of the full system's states, so it makes up almost all of the file.

    Returns:
        None.

    Raises:
        ValueError: If the system holds a function or a ``LinearOperator``, or if a stress field
            has no mesh. For C or an FMU, if the model is large or has no state-space form.
        OSError: If the file cannot be written.

    Example:
        >>> lqo.save(lqo.reduce(lqo.examples.plate(10), 3), "rom.npz")
        >>> lqo.load("rom.npz").order, np.load("rom.npz")["basis"].shape
        (3, (100, 3))
    """
    if isinstance(system, VonMisesField):
        with replacing(checked_target(path, FIELD_ENDINGS)) as file:
            file.write(vtu_bytes(system.mesh))
        return
    if not isinstance(system, LQOSystem | Family | Reduction):
        raise ValueError(
            "can only save what von_mises of a random response returns, a Family, an LQOSystem or "
            f"a Reduction, not a {type(system).__name__}"
        )
    if not isinstance(basis, bool | np.bool_):
        raise ValueError(f"basis must be True or False, not {basis!r}")
    target, ending = checked_target(path), Path(path).suffix.lower()
    if ending in PROGRAMS:
        model = system.system if isinstance(system, Reduction) else system
        content = PROGRAMS[ending](model, Path(path))
        with replacing(target) as file:
            file.write(content)
        return
    write = _WRITERS[ending]
    variables = (dmig_matrices if write is write_dmig else stored_variables)(system)
    if not basis:
        variables.pop("basis", None)
    with replacing(target) as file:
        write(file, variables)


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[BinaryIO]:
    """A file that takes the target's place only once it is complete."""
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _write_mat(file: BinaryIO, variables: dict[str, Any]) -> None:
    """Several matrices, or several names, become a cell array."""
    cells = {}
    for name, items in variables.items():
        if isinstance(items, tuple | list):
            cells[name] = np.empty((1, len(items)), dtype=object)
            for i, item in enumerate(items):
                cells[name][0, i] = item
    scipy.io.savemat(file, variables | cells, do_compression=True)


_WRITERS = {".mat": _write_mat, ".npz": npz.write, ".pch": write_dmig}
PROGRAMS = {".fmu": fmu_file, ".c": c_file}
MODEL_ENDINGS, FIELD_ENDINGS = (*_WRITERS, *PROGRAMS), (".vtu",)


def checked_target(path: str | os.PathLike[str], endings: Collection[str] = MODEL_ENDINGS) -> Path:
    """Where a write to ``path`` would go, if it can be expected to work."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    if Path(path).suffix.lower() not in endings:
        raise ValueError(f"cannot write {path}: the name must end in {' or '.join(endings)}")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {target.parent} does not exist")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise PermissionError(f"cannot write {path}: {error.strerror}") from error
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"cannot write {path}: it is read-only")
    return target
