"""From a system to a file."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Collection
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io
from scipy.sparse.linalg import LinearOperator

from ..systems.system import LQOSystem, analysis_of
from . import npz

# Version 2 adds Ts, and is written only for a discrete-time system.
FORMAT_VERSION = 2
VERSION_NAME = "lqo_format_version"


def save(system: LQOSystem, path: str | os.PathLike[str]) -> None:
    """Write a ``.mat`` or ``.npz`` file of plain matrices, which ``load`` reads back exactly.

    If the write fails, an older file at ``path`` stays whole.
    """
    if not isinstance(system, LQOSystem):
        hint = "; pass result.system" * hasattr(system, "system")
        raise ValueError(f"can only save an LQOSystem, not a {type(system).__name__}{hint}")
    if any(isinstance(form, LinearOperator) for form in system.M):
        raise ValueError("M is a LinearOperator, which cannot be saved; give it as a matrix")
    target = checked_target(path)
    variables: dict[str, Any] = {VERSION_NAME: 1.0}
    if system.dt is not None:
        variables = {VERSION_NAME: 2.0, "Ts": system.dt}
    if system.E is not None:
        variables["E"] = system.E
    if len(analysis_of(system).forms):
        variables["M"] = system.M if system.n_outputs > 1 else system.M[0]
    # A comes last, so that a copy cut between two variables cannot pass for a simpler model.
    variables |= {"D": system.D, "C": system.C, "B": system.B, "A": system.A}
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            _WRITERS[Path(path).suffix.lower()](file, variables)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _write_mat(file: BinaryIO, variables: dict[str, Any]) -> None:
    if isinstance(forms := variables.get("M"), tuple):
        cell = np.empty((1, len(forms)), dtype=object)
        for i, form in enumerate(forms):
            cell[0, i] = form
        variables = {**variables, "M": cell}
    scipy.io.savemat(file, variables, do_compression=True)


_WRITERS = {".mat": _write_mat, ".npz": npz.write}


def checked_target(path: str | os.PathLike[str], endings: Collection[str] = _WRITERS) -> Path:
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
