"""From the matrices of a finite-element export to a system."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from .._common import Array, check_choice
from ..focus.frequency import Band
from ..systems.blocks import is_fixed
from ..systems.structure import Structure, rayleigh_damping
from ..systems.system import LQOSystem
from .deck import users_unknowns
from .export import Export
from .loads import read_loads
from .matrix import PathLike
from .unknowns import ABSENT, Place, selected, shares_of
from .variables import naming

READY_OUTPUTS = {
    "energy": "the kinetic and the strain energy",
    "displacement": "the mean square of the displacements",
    "velocity": "the mean square of the velocities",
}


def load_structure(
    path: PathLike | None = None,
    *,
    mass: PathLike | None = None,
    stiffness: PathLike | None = None,
    damping: PathLike | None = None,
    mapping: PathLike | None = None,
    rayleigh: tuple[float, Band] | None = None,
    loads: Sequence[Place | PathLike] = (),
    sensors: Sequence[Place] = (),
    quadratic: str | None = None,
    over: Sequence[Place] = (),
    names: Mapping[str, str | None] | None = None,
    memory_limit: float | None = None,
) -> Structure:
    """A system from a finite-element export. Fixed unknowns are left out of its state.

    A place is an equation's number, counted from 1, or a node and direction, as ``"12:z"`` or
    ``(12, "z")``. Either of those may be ``"all"``.

    Args:
        path: The export's folder or one of its files. The others are found by their names.
        mass, stiffness, damping: Files for ``read_matrix``, where the names do not tell.
        mapping: The file that gives each equation's node and direction.
        rayleigh: The ratio and band of ``rayleigh_damping``. It is added to any damping matrix.
        loads: For each input, the place of a unit force, or a file with a force in each column.
        sensors: For each linear output, the place whose displacement it is.
        quadratic: The first output: ``"energy"``, or the mean square ``"displacement"`` or
            ``"velocity"``.
        over: The places that the mean is taken over. By default all of the user's nodes.
        names: The matrix for a role, in a file that holds several.
        memory_limit: As for ``load``.
    """
    files = {"mass": mass, "stiffness": stiffness, "damping": damping, "mapping": mapping}
    export = Export(path, files, names or {}, memory_limit)
    structure = Assembly(export).system(rayleigh, loads, sensors, quadratic, over)
    for doubt in export.doubts:
        warnings.warn(doubt, stacklevel=2)
    return structure


class Assembly:
    """Puts loads and outputs on the unknowns of an export that are not fixed."""

    def __init__(self, export: Export) -> None:
        self._export, self._free = export, ~is_fixed(*export.matrices.values())

    def system(
        self,
        rayleigh: tuple[float, Band] | None,
        loads: Sequence[Place | PathLike],
        sensors: Sequence[Place],
        quadratic: str | None,
        over: Sequence[Place],
    ) -> Structure:
        """See ``load_structure``."""
        for name, places in (("loads", loads), ("sensors", sensors), ("over", over)):
            if not isinstance(places, list | tuple | range | np.ndarray):
                raise ValueError(f"{name} must be a list of places, such as [{places!r}]")
        export, free = self._export, self._free
        is_damped = rayleigh is not None or "damping" in export.matrices
        if needs := still_needed(is_damped, len(loads) > 0, bool(len(sensors) or quadratic)):
            raise ValueError("; ".join([taken(export.files), *export.doubts, needs]))
        if len(over) and quadratic not in ("displacement", "velocity"):
            raise ValueError('over (--over) goes with the output "displacement" or "velocity"')
        kept = {role: matrix[free][:, free] for role, matrix in export.matrices.items()}
        mass, K = kept["mass"], kept["stiffness"]
        damping = kept.get("damping", 0 * mass)
        if rayleigh is not None:
            damping = damping + rayleigh_damping(mass, K, *rayleigh)
        B = np.column_stack([self._load(load) for load in loads])
        C = [x / x.sum() for x in (self._at(sensor) for sensor in sensors)]
        M: list[str | csr_array | None] = [None] * len(C)
        if quadratic is not None:
            C, M = [np.zeros(len(B)), *C], [self._form(quadratic, over), *M]
        return LQOSystem.from_second_order(mass, damping, K, B, np.array(C), M)

    @cached_property
    def _is_users(self) -> Array:
        is_users, doubts = users_unknowns(self._export)
        self._export.doubts += doubts
        return is_users

    def _at(self, place: Place) -> Array:
        """Each free equation's share in the place."""
        export, node = self._export, place[0] if isinstance(place, tuple) else place
        with naming(export.files.get("mapping", export.files["stiffness"])):
            try:
                shares = selected(place, export.size, export.unknowns)
            except ValueError as error:
                raise ValueError("; ".join([str(error), *export.doubts])) from None
            if str(node).strip().lower().startswith("all"):
                shares = shares * self._is_users
            if not shares[self._free].any():
                raise ValueError(f"the unknown {place} is {ABSENT}")
        return shares[self._free]

    def _load(self, load: Place | PathLike) -> Array:
        if isinstance(load, int | np.integer | tuple) or (
            isinstance(load, str) and (load.isdecimal() or not Path(load).expanduser().is_file())
        ):
            return self._at(load)
        return read_loads(Path(load).expanduser(), self._export)[self._free]

    def _form(self, kind: str, over: Sequence[Place]) -> str | csr_array:
        check_choice("quadratic", kind, READY_OUTPUTS)
        if kind == "energy":
            return kind
        if len(over):
            chosen = np.max([self._at(place) for place in over], axis=0)
        else:
            export = self._export
            chosen = (shares_of(export.size, export.unknowns) * self._is_users)[self._free]
        weights = np.kron([kind == "displacement", kind == "velocity"], chosen / chosen.sum())
        return scipy.sparse.diags_array(weights, format="csr")


def taken(files: Mapping[str, Path]) -> str:
    return "took " + ", ".join(f"{file.name} as the {role}" for role, file in files.items())


def still_needed(is_damped: bool, is_loaded: bool, has_output: bool) -> str:
    needs = (
        "damping, from rayleigh= (--rayleigh RATIO LOW HIGH)",
        "a load, from loads= (--load)",
        "an output, from quadratic= (--quadratic energy, displacement or velocity) or sensors= "
        "(--sensor)",
    )
    missing = [
        need for need, is_met in zip(needs, (is_damped, is_loaded, has_output)) if not is_met
    ]
    return f"still needed: {'; '.join(missing)}" if missing else ""
