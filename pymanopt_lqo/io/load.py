"""From a file to a system."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from .._common import Matrix, check_choice
from .._matrices import as_matrix, dense
from ..systems.analysis import LARGE
from ..systems.families.family import Family
from ..systems.system import LQOSystem, with_fields
from .exports.export_files import find_export
from .exports.structure import still_needed, taken
from .formats.detection import open_variables
from .formats.roles import MissingRole, Roles, way_out
from .formats.variables import check_memory, checked_memory_limit
from .stored import format_version, stored_focus, stored_structure, stored_texts, without_records
from .stored_family import PARAMETER_NAMES, stored_family

QUADRATIC_OUTPUTS = {
    "mean-square": "the first row of C plus the mean square of the states",
    "rms": "the first row of C plus the squares of all rows",
}


def load(
    path: str | os.PathLike[str],
    *,
    names: Mapping[str, str | None] | None = None,
    quadratic: str | None = None,
    memory_limit: float | None = None,
) -> LQOSystem | Family:
    """Read a ``.mat`` or ``.npz`` file, or a set of files with one matrix each.

    A square matrix that gets no role, while E or M is unfilled, gives a warning. No pickle is
    ever loaded.

    Args:
        path: The file. For a set, any of its files, its base name or its folder.
        names: The variable for a role where it cannot be guessed, as in ``{"M": "sys.Q"}``.
            None for a role says that the file has no such matrix.
        quadratic: Gives a linear model one output y = C₁x + x'Mx, where C₁ is the first row of
            C, and M = I/n for ``"mean-square"`` or C'C for ``"rms"``.
        memory_limit: In GB, the most that the matrices may take. Half of the machine's memory
            by default.

    Returns:
        An ``LQOSystem``, or a ``Structure`` or a ``Family`` if the file holds one.

    Raises:
        ValueError: If the file is damaged, or its variables' roles are not clear.
        OSError: If it cannot be opened.

    Example:
        >>> np.savez("model.npz", F=-np.eye(3), B=np.ones(3), C=np.eye(3))
        >>> lqo.load("model.npz", names={"A": "F"}, quadratic="rms")
        <LQOSystem: 3 states, 1 input, 1 output (linear + quadratic), dense>
    """
    system, _, doubts = load_with_sources(path, names, quadratic, memory_limit)
    for doubt in doubts:
        warnings.warn(f"{os.fspath(path)}: {doubt}", stacklevel=2)
    return system


def load_with_sources(
    path: str | os.PathLike[str],
    names: Mapping[str, str | None] | None,
    quadratic: str | None,
    memory_limit: float | None,
    dt: float | None = None,
) -> tuple[LQOSystem | Family, dict[str, str], list[str]]:
    """The system, which variable was taken for each role, and what may have been missed."""
    limit = checked_memory_limit(memory_limit)
    if quadratic is not None:
        check_choice("quadratic", quadratic, QUADRATIC_OUTPUTS)
    try:
        with open_variables(file := Path(path).expanduser(), limit) as found:
            variables, output_names = without_records(file, found)
            focus = stored_focus(file, found)
            is_family = format_version(variables) == 4
            if is_family or (output_names and any(v.name == "stiffness" for v in variables)):
                if names or quadratic or dt:
                    kind = "family" if is_family else "structure"
                    raise ValueError(f"it holds a whole saved {kind}, which takes no options")
                if is_family:
                    parameters = stored_texts(file, variables, PARAMETER_NAMES)
                    return stored_family(variables, output_names, parameters, focus, limit), {}, []
                return stored_structure(variables, output_names, focus, limit), {}, []
            roles = Roles(variables, names or {})
            values = _read_all(roles, limit)
        system = _build(values if dt is None else values | {"dt": dt}, roles, quadratic)
        if len(output_names) == system.n_outputs and not quadratic:
            system = with_fields(system, names=output_names)
        if focus:
            system = with_fields(system, focus=focus)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {_as_export(Path(path), error)}") from error
    sources = {role: ", ".join(map(str, taken)) for role, taken in roles.taken.items()}
    doubts = [x for taken in roles.taken.values() for v in taken for x in v.doubts]
    return system, sources, [*dict.fromkeys(doubts), *roles.doubts(("M",) if quadratic else ())]


def _as_export(path: Path, error: ValueError) -> str:
    """What is missing, if the files are those of a bare structure."""
    if isinstance(error, MissingRole):
        files = find_export(path.expanduser())
        if files and error.role in ("A", "B", "damping"):
            needs = still_needed("damping" in files, False, False)
            return f"{error}. As an export for load_structure, {taken(files)}; {needs}"
    return str(error)


def _read_all(roles: Roles, memory_limit: float) -> dict[str, Any]:
    needs = {
        # B and C become dense.
        v: 8 * v.size if role in ("B", "C", "Cv", "D") else v.bytes_needed
        for role, taken in roles.taken.items()
        for v in taken
    }
    check_memory(max(needs, key=needs.__getitem__), sum(needs.values()), memory_limit)
    values = {role: [v.read() for v in taken] for role, taken in roles.taken.items()}
    return {role: found[0] if len(found) == 1 else found for role, found in values.items()}


def _build(values: dict[str, Any], roles: Roles, quadratic: str | None) -> LQOSystem:
    n = roles.size
    sizes = (n,) if "A" in values else (n, 2 * n)
    for role in ("C", "Cv"):
        if roles.taken.get(role) == roles.taken["B"]:  # a port: the output is B'x
            turned = role if values["B"].shape[0] == n else "B"
            values[turned] = values[turned].T
    values["B"] = _oriented(values["B"], (n,), axis=0)
    for role in values.keys() & {"C", "Cv"}:
        values[role] = _oriented(values[role], sizes, axis=1)
    if "Cv" in values:
        velocity = dense(as_matrix("Cv", values.pop("Cv")))
        position = dense(as_matrix("C", values.get("C", 0 * velocity), velocity.shape))
        values["C"] = np.hstack([position, velocity])
    if "D" in values:
        values["D"] = _feedthrough(values["D"], np.shape(values["B"]))
    if "M" in values and quadratic:
        raise ValueError(f"it has a quadratic output already; {_other_readings_of_M(roles)}")
    if "M" in values:
        values["M"] = _forms(values["M"], sizes)
        rows = values["C"].shape[0] if len(getattr(values.get("C"), "shape", ())) == 2 else 1
        if rows > 1 and getattr(values["M"], "ndim", 0) == 2:
            raise ValueError(
                f"C has {rows} rows, but there is one M, where each output needs its own; "
                f"{_other_readings_of_M(roles)}"
            )
    elif quadratic == "mean-square":
        values.setdefault("C", np.zeros(n))
    elif "C" not in values:
        raise ValueError(
            f"found no output, neither C nor M; name one with {way_out('C', 'NAME')}, or add one "
            f'with quadratic="mean-square" (--quadratic mean-square); {roles.listing()}'
        )
    if "Ts" in values:
        step = float(dense(as_matrix("Ts", values.pop("Ts"))).item())
        values.setdefault("dt", 1.0 if step == -1 else step)  # MATLAB's -1 is an unspecified step
    if "dt" in values and "A" not in values:
        raise ValueError(
            "a structure cannot be discrete-time; if its Ts means something else, pass "
            + way_out("Ts", None)
        )
    system = LQOSystem(**values) if "A" in values else LQOSystem.from_second_order(**values)
    return _with_quadratic_output(system, quadratic) if quadratic else system


def _other_readings_of_M(roles: Roles) -> str:
    (M, *more), drop = roles.taken["M"], f"drop it with {way_out('M', None)}"
    if more or M.shape != (roles.size,) * 2 or roles.taken.keys() & {"E", "mass"}:
        return drop
    return f"if {M.name} is the mass matrix, pass {way_out('E', M.name)}, and otherwise {drop}"


def _feedthrough(value: Matrix, input_shape: tuple[int, ...]) -> Matrix | None:
    D = dense(as_matrix("D", value))
    if D.size == 1 and not D.any():
        return None  # MATLAB's shorthand for zeros of any shape
    has_one_input = input_shape[1:] in ((), (1,))
    return D.reshape((-1, 1) if has_one_input else (1, -1)) if 1 in D.shape else D


def _oriented(matrix: Matrix, sizes: tuple[int, ...], axis: int) -> Matrix:
    """Turn a vector that lies the other way."""
    shape = getattr(matrix, "shape", ())
    is_turned = len(shape) == 2 and shape[axis] == 1 and 1 not in sizes and shape[1 - axis] in sizes
    return matrix.T if is_turned else matrix


def _forms(M: Matrix | list[Matrix], sizes: tuple[int, ...]) -> Matrix | list[Matrix | None]:
    """MATLAB stacks matrices along the last axis, and NumPy along the first."""
    if isinstance(M, list):
        return [form if 0 not in form.shape else None for form in M]
    if M.ndim != 3:
        return M
    stacks = [S for S in (M, M.transpose(2, 0, 1)) if S.shape[1] == S.shape[2] in sizes]
    if len(stacks) == 2 and not np.array_equal(stacks[0], stacks[1]):
        stacks = [S for S in stacks if np.allclose(S, S.swapaxes(1, 2), rtol=1e-10, atol=0)]
        if len(stacks) != 1:
            raise ValueError(
                f"M has shape {M.shape}, so any axis could count the outputs; "
                "store it as a cell array or as M1, M2, ..."
            )
    return stacks[0] if stacks else M


def _with_quadratic_output(system: LQOSystem, kind: str) -> LQOSystem:
    C, n = system.C, system.order
    if kind == "mean-square":
        M = scipy.sparse.eye_array(n) / n
    else:
        M = C.T @ C if n <= LARGE else aslinearoperator(C.T) @ aslinearoperator(C)
    return LQOSystem(system.A, system.B, C[:1], M, system.E, system.D[:1], system.dt)
