"""From the matrices of a finite-element export to a system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from .._common import Array, check_choice
from .._matrices import dense
from ..focus.frequency import Band
from ..systems.blocks import is_fixed
from ..systems.structure import Structure, rayleigh_damping
from ..systems.system import LQOSystem
from .exports import LETTERS, find_export
from .matrix import PathLike, read_labelled
from .unknowns import Place, read_unknowns, selected, shares_of
from .variables import checked_memory_limit, naming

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
        over: The places that the mean is taken over. All unknowns by default.
        names: The matrix for a role, in a file that holds several.
        memory_limit: As for ``load``.
    """
    files = {"mass": mass, "stiffness": stiffness, "damping": damping, "mapping": mapping}
    export = Export.of(path, files, names or {}, memory_limit)
    return export.system(rayleigh, loads, sensors, quadratic, over)


@dataclass
class Export:
    """The files by role, and what they hold."""

    files: dict[str, Path]
    memory_limit: float
    matrices: dict[str, csr_array] = field(default_factory=dict)
    unknowns: Array | None = None

    @classmethod
    def of(
        cls,
        path: PathLike | None,
        given: Mapping[str, PathLike | None],
        names: Mapping[str, str | None],
        memory_limit: float | None,
    ) -> "Export":
        for role in names.keys() - LETTERS.keys():
            raise ValueError(f"{role!r} is not a role; those of an export are {', '.join(LETTERS)}")
        export = cls(_files(path, given, names), checked_memory_limit(memory_limit))
        for role in (role for role in LETTERS if role in export.files):
            export._read(role, names.get(role))
        if file := export.files.get("mapping"):
            export.unknowns = read_unknowns(file, export.size, export.memory_limit)
            export._check_size(file, len(export.unknowns))
        return export

    @property
    def size(self) -> int:
        return self.matrices["stiffness"].shape[0]

    def _read(self, role: str, name: str | None) -> None:
        file, letters = self.files[role], "[bcd]" if role == "damping" else LETTERS[role]
        usual = rf"{role}|{letters}(xx|aa|gg|hh|ff)?x?"
        matrix, unknowns = read_labelled(file, name, self.memory_limit, usual)
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"{file}: the {role} must be square, but has shape {matrix.shape}")
        if role == "stiffness":
            self.unknowns = unknowns
        elif unknowns is not None and self.unknowns is not None:
            matrix = self._aligned(role, csr_array(matrix), unknowns, self.unknowns)
        self.matrices[role] = csr_array(matrix)
        self._check_size(file, matrix.shape[0])

    def _check_size(self, file: Path, rows: int) -> None:
        if rows != self.size:
            raise ValueError(
                f"{file} has {rows} rows, but {self.files['stiffness']} has {self.size}; they are "
                "of different sizes, so one is cut short or from another model"
            )

    def _aligned(self, role: str, matrix: csr_array, own: Array, wanted: Array) -> csr_array:
        """Abaqus leaves out the unknowns without mass or damping."""
        if np.array_equal(own, wanted):  # CalculiX's, whose labels repeat
            return matrix
        rows = {key: row for row, key in enumerate(map(tuple, wanted.tolist()))}
        places = np.array([rows.get(key, -1) for key in map(tuple, own.tolist())])
        file, other = self.files[role], self.files["stiffness"]
        if places.min() < 0:
            node, direction = own[places.argmin()]
            raise ValueError(
                f"{file} has node {node}, direction {direction}, but {other} does not; they are of "
                "different sizes, so one is cut short or from another model"
            )
        if role == "mass" and own[:, 0].max() < (last := wanted[:, 0].max()):
            raise ValueError(
                f"{file} ends before node {last} of {other}, so it seems cut short; if that node "
                f"has no mass, add the line '{last},1, {last},1, 0.0'"
            )
        spread = scipy.sparse.eye_array(self.size, format="csr")[places]
        return csr_array(spread.T @ matrix @ spread)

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
        is_damped = rayleigh is not None or "damping" in self.files
        if needs := still_needed(is_damped, len(loads) > 0, bool(len(sensors) or quadratic)):
            raise ValueError(f"{taken(self.files)}; {needs}")
        if len(over) and quadratic not in ("displacement", "velocity"):
            raise ValueError('over (--over) goes with the output "displacement" or "velocity"')
        free = ~is_fixed(*self.matrices.values())
        kept = {role: matrix[free][:, free] for role, matrix in self.matrices.items()}
        mass, K = kept["mass"], kept["stiffness"]
        damping = kept.get("damping", 0 * mass)
        if rayleigh is not None:
            damping = damping + rayleigh_damping(mass, K, *rayleigh)
        B = np.column_stack([self._load(load, free) for load in loads])
        C = [x / x.sum() for x in (self._at(sensor, free) for sensor in sensors)]
        M: list[str | csr_array | None] = [None] * len(C)
        if quadratic is not None:
            C, M = [np.zeros(len(B)), *C], [self._form(quadratic, over, free), *M]
        return LQOSystem.from_second_order(mass, damping, K, B, np.array(C), M)

    def _at(self, place: Place, free: Array) -> Array:
        """Each free equation's share in the place."""
        with naming(self.files.get("mapping", self.files["stiffness"])):
            shares = selected(place, self.size, self.unknowns)[free]
            if not shares.any():
                raise ValueError(f"the unknown {place} is fixed")
        return shares

    def _load(self, load: Place | PathLike, free: Array) -> Array:
        if isinstance(load, int | np.integer | tuple) or (
            isinstance(load, str) and (load.isdecimal() or not Path(load).expanduser().is_file())
        ):
            return self._at(load, free)
        file = Path(load).expanduser()
        forces = read_labelled(file, None, self.memory_limit, "b|f|load|rhs")[0]
        forces = forces.T if forces.shape[0] == 1 else forces
        self._check_size(file, forces.shape[0])
        return dense(forces)[free]

    def _form(self, kind: str, over: Sequence[Place], free: Array) -> str | csr_array:
        check_choice("quadratic", kind, READY_OUTPUTS)
        if kind == "energy":
            return kind
        everywhere = [shares_of(self.size, self.unknowns)[free]]
        chosen = np.max([self._at(place, free) for place in over] or everywhere, axis=0)
        weights = np.kron([kind == "displacement", kind == "velocity"], chosen / chosen.sum())
        return scipy.sparse.diags_array(weights, format="csr")


def _files(
    path: PathLike | None, given: Mapping[str, PathLike | None], names: Mapping[str, str | None]
) -> dict[str, Path]:
    files = {role: Path(file).expanduser() for role, file in given.items() if file is not None}
    start = files.get("stiffness", files.get("mass")) if path is None else Path(path).expanduser()
    if start is not None:
        if not (found := find_export(start)) and not start.exists():
            raise FileNotFoundError(f"{start}: no such file, folder or set of matrix files")
        if not found and path is not None and start.is_file():  # it may hold them all
            found = dict.fromkeys(("mass", "stiffness", *names), start)
        files = found | files
    files = {role: file for role, file in files.items() if names.get(role, role) is not None}
    for role in (role for role in ("mass", "stiffness") if role not in files):
        place = "" if start is None else f"{start}: "
        raise ValueError(f"{place}found no {role} matrix; give its file with {role}= (--{role})")
    return files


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
