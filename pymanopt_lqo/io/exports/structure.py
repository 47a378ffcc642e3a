"""From the matrices of a finite-element export to a system."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
import scipy.sparse

from ..._common import Array, Matrix, check_choice
from ...projection.damping import ImaginaryPart, LossFactor, ModalDamping
from ...projection.focus.frequency import Band
from ...systems.outputs import QUANTITIES, Output, von_mises
from ...systems.structure import BaseMotion, rayleigh_damping
from ...systems.system import Structure, with_fields
from ..formats.matrix import PathLike
from ..formats.variables import naming
from .export import Export
from .loads import read_columns, read_loads
from .places import ABSENT, Place, text_of
from .stresses import read_stress_rows
from .supports import check_supports

_SENSORS = dict(zip(("sensors", "velocity_sensors", "acceleration_sensors"), QUANTITIES))
READY_OUTPUTS = {
    "energy": "the kinetic and the strain energy",
    "displacement": "the mean square of the displacements",
    "velocity": "the mean square of the velocities",
    "acceleration": "the mean square of the accelerations",
}


@dataclass(frozen=True)
class Setup:
    """What a user adds to an export; see ``load_structure``."""

    rayleigh: tuple[float, Band] | None
    modal_damping: float | Callable[[float], float] | None
    loss_factor: float | None
    loads: Sequence[Place | PathLike]
    base: Sequence[str | PathLike]
    quadratic: str | None
    over: Sequence[Place]
    sensors: Sequence[Place]
    velocity_sensors: Sequence[Place]
    acceleration_sensors: Sequence[Place]
    stresses: Sequence[PathLike]
    hold: Sequence[Place]

    def __post_init__(self) -> None:
        for name in ("loads", "base", "over", *_SENSORS, "stresses", "hold"):
            if not isinstance(places := getattr(self, name), list | tuple | range | np.ndarray):
                raise ValueError(f"{name} must be a list of places, such as [{places!r}]")
        if len(self.over) and self.quadratic not in QUANTITIES:
            raise ValueError(
                'over (--over) goes with the output "displacement", "velocity" or "acceleration"'
            )

    @property
    def kinds_of_output(self) -> int:
        """How many units the outputs have among them."""
        lists = (*(getattr(self, name) for name in _SENSORS), self.stresses)
        return bool(self.quadratic) + sum(len(places) > 0 for places in lists)


def load_structure(
    path: PathLike | None = None,
    *,
    mass: PathLike | None = None,
    stiffness: PathLike | None = None,
    damping: PathLike | None = None,
    mapping: PathLike | None = None,
    rayleigh: tuple[float, Band] | None = None,
    modal_damping: float | Callable[[float], float] | None = None,
    loss_factor: float | None = None,
    loads: Sequence[Place | PathLike] = (),
    base: Sequence[str | PathLike] = (),
    hold: Sequence[Place] = (),
    sensors: Sequence[Place] = (),
    velocity_sensors: Sequence[Place] = (),
    acceleration_sensors: Sequence[Place] = (),
    stresses: Sequence[PathLike] = (),
    quadratic: str | None = None,
    over: Sequence[Place] = (),
    names: Mapping[str, str | None] | None = None,
    memory_limit: float | None = None,
) -> Structure:
    """A system from a finite-element export. Fixed unknowns are left out of its state.

    A place is an equation's number, counted from 1, or a node and direction, as ``"12:z"`` or
    ``(12, "z")``. Either of those may be ``"all"``, and the node may be the name of a node set in
    the CalculiX deck beside the export. What the files hold and is not used gets a warning.

    Args:
        path: The export's folder or one of its files. The others are found by their names.
        mass, stiffness, damping: Files for ``read_matrix``, where the names do not tell.
        mapping: The file that gives each equation's node and direction.
        rayleigh: The ratio and band of ``rayleigh_damping``. All dampings add up.
        modal_damping: The ratio of ``ModalDamping``.
        loss_factor: That of the whole stiffness.
        loads: For each input, the place of a unit force, or a file with a force in each column.
        base: For each further input, the direction of a ``BaseMotion``: ``"x"``, ``"y"`` or
            ``"z"``. Or a file with its influence vector.
        hold: Places to fix, such as a superelement's boundary. They move with the base.
        sensors: For each linear output, the place whose displacement it is. The direction
            ``"all"`` gives an output for each direction.
        velocity_sensors, acceleration_sensors: The same for velocities and accelerations.
        stresses: For each ``von_mises`` output, a file with its 3 or 6 rows of the stress matrix.
        quadratic: The first output: ``"energy"``, or the mean square ``"displacement"``,
            ``"velocity"`` or ``"acceleration"``.
        over: The places that the mean is taken over. By default all of the user's nodes.
        names: The matrix for a role, in a file that holds several.
        memory_limit: As for ``load``.

    Returns:
        A ``Structure``. Its outputs are the quadratic one, the three kinds of sensor, and the
        stresses, in that order.

    Raises:
        ValueError: If a file is damaged, a place does not exist, a base has no support, or the
            damping, a load or an output is missing.

    Example:
        >>> _ = Path("job_STIF1.mtx").write_text("1,3, 1,3, 2\\n2,3, 1,3, -1\\n2,3, 2,3, 1\\n")
        >>> _ = Path("job_MASS1.mtx").write_text("1,3, 1,3, 1.0\\n2,3, 2,3, 1.0\\n")
        >>> board = lqo.load_structure("job", loss_factor=0.04, base=["z"], sensors=["2:z"])
        >>> board.output_names
        ('displacement 2:z',)
    """
    setup = Setup(
        rayleigh,
        modal_damping,
        loss_factor,
        loads,
        base,
        quadratic,
        over,
        sensors,
        velocity_sensors,
        acceleration_sensors,
        stresses,
        hold,
    )
    files = {"mass": mass, "stiffness": stiffness, "damping": damping, "mapping": mapping}
    export = Export(path, files, names or {}, memory_limit)
    structure = Assembly(export, setup).system()
    for doubt in dict.fromkeys(export.doubts):
        warnings.warn(doubt, stacklevel=2)
    return structure


class Assembly:
    """Puts loads and outputs on the unknowns of an export that are not fixed."""

    def __init__(self, export: Export, setup: Setup) -> None:
        self._export, self._setup = export, setup
        self._free = export.free(setup.hold)

    def system(self) -> Structure:
        """See ``load_structure``."""
        export, setup, free = self._export, self._setup, self._free
        kept = {role: matrix[free][:, free] for role, matrix in export.matrices.items()}
        mass, K = kept["mass"], kept["stiffness"]
        dampings = [kept["damping"]] if "damping" in kept else []
        if "structural" in kept:
            dampings.append(ImaginaryPart(1.0, kept["structural"]))
        if setup.rayleigh is not None:
            dampings.append(rayleigh_damping(mass, K, *setup.rayleigh))
        for kind, value in ((ModalDamping, setup.modal_damping), (LossFactor, setup.loss_factor)):
            dampings += [] if value is None else [kind(value)]  # type: ignore[arg-type]
        is_loaded = len(setup.loads) + len(setup.base) > 0
        if needs := still_needed(bool(dampings), is_loaded, setup.kinds_of_output > 0):
            raise ValueError("; ".join([taken(export.files), *export.doubts, needs]))
        loads = [*map(self._load, setup.loads)]
        influences = [self._influence(direction, K, mass) for direction in setup.base]
        outputs: dict[str, Output | str] = {}
        for name, output in self._outputs(setup):
            outputs[f"{name} ({len(outputs) + 1})" if name in outputs else name] = output
        bases = [BaseMotion(influence[free]) for influence in influences]
        structure = Structure(mass, K, dampings, [*loads, *bases], outputs)
        return self._with_inertia_of_supports(structure, influences)

    def _with_inertia_of_supports(self, structure: Structure, influences: list[Array]) -> Structure:
        """Adds −mass[free, held] · influence[held] to each base motion's force.

        A superelement's modes are driven by this term alone.
        """
        if not influences or self._free.all():
            return structure
        coupling = self._export.matrices["mass"][self._free][:, ~self._free]
        inertia, B = coupling @ np.hstack(influences)[~self._free], structure.B.copy()
        B[-len(inertia) :, -inertia.shape[1] :] -= inertia
        return cast(Structure, with_fields(structure, B=B))

    def _outputs(self, setup: Setup) -> Iterator[tuple[str, Output | str]]:
        if setup.quadratic is not None:
            yield setup.quadratic, self._form(setup.quadratic, setup.over)
        for name, quantity in _SENSORS.items():
            for place in self._single_directions(getattr(setup, name)):
                row = self._at(place)
                yield f"{quantity} {text_of(place)}", Output(row / row.sum(), of=quantity)
        for file in (Path(x).expanduser() for x in setup.stresses):
            rows = read_stress_rows(file, self._export)[:, self._free]
            with naming(file):
                yield f"von Mises {file.stem}", von_mises(rows)

    def _single_directions(self, places: Sequence[Place]) -> Iterator[Place]:
        """A sensor's mean over x, y and z would stand for nothing."""
        for place in places:
            with self._export.looking_up():
                parts = self._export.places.each_direction(place, self._free)
            yield from parts

    def _influence(self, direction: str | PathLike, K: Matrix, mass: Matrix) -> Array:
        """A column for each input, with the fixed unknowns too."""
        export, free = self._export, self._free
        if (axis := str(direction).lower()) in ("x", "y", "z", "1", "2", "3"):
            with export.looking_up():
                influence = export.places.influence(axis)[:, None]
        elif not (file := Path(direction).expanduser()).is_file():
            raise ValueError(f"a base moves in x, y or z, or as a file says; not {direction!r}")
        elif export.places.has_copies:
            raise ValueError(f"{file}: this export has expanded nodes; give the base x, y or z")
        else:
            influence = read_columns(file, export)[0]
        if not (export.matrices["mass"] @ influence)[free].any():
            raise ValueError(f"all mass that moves along {direction} is {ABSENT}")
        is_modal = export.places.may_be_modal[free]
        for column in influence[free].T:
            export.doubts += check_supports(K, mass, is_modal, column, str(direction))
        return influence

    def _at(self, place: Place) -> Array:
        """Each free equation's share in the place."""
        with self._export.looking_up():
            if not (shares := self._export.places.at(place)[self._free]).any():
                raise ValueError(f"the unknown {place} is {ABSENT}")
        return shares

    def _load(self, load: Place | PathLike) -> Array:
        if isinstance(load, int | np.integer | tuple) or (
            isinstance(load, str) and (load.isdecimal() or not Path(load).expanduser().is_file())
        ):
            return self._at(load)
        return read_loads(Path(load).expanduser(), self._export)[self._free]

    def _form(self, kind: str, over: Sequence[Place]) -> Output | str:
        check_choice("quadratic", kind, READY_OUTPUTS)
        if kind == "energy":
            return kind
        if len(over):
            chosen = np.max([self._at(place) for place in over], axis=0)
        else:
            chosen = self._export.places.everywhere()[self._free]
        return Output(M=scipy.sparse.diags_array(chosen / chosen.sum(), format="csr"), of=kind)


def taken(files: Mapping[str, Path]) -> str:
    return "took " + ", ".join(f"{file.name} as the {role}" for role, file in files.items())


def still_needed(is_damped: bool, is_loaded: bool, has_output: bool) -> str:
    needs = (
        "damping, from rayleigh= (--rayleigh RATIO LOW HIGH), modal_damping= (--modal-damping) or "
        "loss_factor= (--loss-factor)",
        "a load, from loads= (--load) or base= (--base)",
        "an output, from quadratic= (--quadratic energy, displacement or velocity) or sensors= "
        "(--sensor)",
    )
    missing = [
        need for need, is_met in zip(needs, (is_damped, is_loaded, has_output)) if not is_met
    ]
    return f"still needed: {'; '.join(missing)}" if missing else ""
