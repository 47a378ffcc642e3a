"""The variables of our own files, by format version.

Version 1 has A, B, C, D and any E and M. Version 2 adds Ts. Version 3 adds the names of the
outputs, a focus, the records of a reduction, and structures. Version 4 adds families. A file
gets the lowest that holds it all.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy.sparse.linalg import LinearOperator

from .._common import check_choice
from .._matrices import as_matrix, dense
from ..projection.damping import Damping, ImaginaryPart, LossFactor, ModalDamping, Viscoelastic
from ..projection.focus.focus import Focus
from ..projection.focus.frequency import Band, Spectrum
from ..projection.focus.horizon import Horizon
from ..reduction.result import Reduction
from ..systems.analysis import plain_names
from ..systems.checks import with_outputs
from ..systems.families.family import Family, matrices_of
from ..systems.structure import checked_dynamics
from ..systems.system import LQOSystem, Structure, analysis_of, users_system
from .formats.variables import Refusal, Variable, check_memory, damaged, parsing
from .stored_family import family_variables

FORMAT_VERSION = 4
VERSION_NAME = "lqo_format_version"
_NAMES = "output_names"
_RECORDS = (_NAMES, "basis", "relative_error", "output_errors", "output_weights", "method", "focus")


def stored_variables(model: LQOSystem | Family | Reduction) -> dict[str, Any]:
    """What every model has comes last, so that a copy cut short cannot pass for a simpler one."""
    system = model.system if isinstance(model, Reduction) else model
    records = _records(model) if isinstance(model, Reduction) else {}
    if records or system.focus:
        records |= _of_focus(system.focus)
    if isinstance(system, Family):
        for kind in matrices_of(system).dampings:
            check_storable(kind)
        head = {VERSION_NAME: 4.0, _NAMES: list(system.output_names)}
        return head | records | family_variables(system)
    matrices, structure = analysis_of(system).matrices, analysis_of(system).matrices.structure
    # One from ``from_second_order`` is recognized again in its A and E, so version 1 holds it.
    is_named = isinstance(system, Structure) and bool(matrices.names)
    is_own = bool(structure and (is_named or structure.dampings or matrices.is_sampled))
    variables: dict[str, Any] = {VERSION_NAME: 1.0}
    if system.dt is not None:
        variables = {VERSION_NAME: 2.0, "Ts": system.dt}
    if records or is_own or system.output_names != plain_names(system.n_outputs):
        variables |= {VERSION_NAME: 3.0, _NAMES: list(system.output_names)} | records
    forms = analysis_of(system).form_for_each_output if is_own else system.M
    if any(isinstance(form, LinearOperator) for form in forms):
        raise ValueError("M is a LinearOperator, which cannot be saved; give it as a matrix")
    if matrices.M:
        variables["M"] = forms if system.n_outputs > 1 else forms[0]
    if not (is_own and structure):
        variables |= {} if system.E is None else {"E": system.E}
        return variables | {"D": system.D, "C": system.C, "B": system.B, "A": system.A}
    K, damping, mass = structure.matrices
    for kind in structure.dampings:
        name, value = _stored(kind)
        variables[name] = value + variables[name] if name in variables else value
    variables |= {} if matrices.influence is None else {"influence": matrices.influence}
    variables |= {"D": matrices.D, "C": dense(matrices.C), "B": matrices.B[K.shape[0] :]}
    return variables | {"mass": mass, "damping": damping, "stiffness": K}


def _records(result: Reduction) -> dict[str, Any]:
    names = "basis", "relative_error", "output_errors", "output_weights", "method"
    worst = {"worst_at": np.array(list(result.worst_at.values()))} if result.worst_at else {}
    return {name: getattr(result, name) for name in names} | worst


def _of_focus(focus: Focus | None) -> dict[str, Any]:
    if isinstance(focus, Horizon):
        return {"focus": "horizon", "focus_time": float(focus.time)}
    if isinstance(focus, Band):
        ends = np.array([focus.low, focus.high], float)
        return {"focus": "band", "focus_frequencies": ends, "focus_unit": focus.unit}
    if isinstance(focus, Spectrum):
        curve = {"focus_frequencies": np.array(focus.frequencies), "focus_unit": focus.unit}
        return {"focus": "spectrum", **curve, "focus_density": np.array(focus.density)}
    return {"focus": "whole axis"}


def stored_focus(path: Path, variables: list[Variable]) -> Focus | None:
    """What the model in the file was reduced for. A band may end at infinity."""
    found = {v.name: v for v in variables}
    if format_version(variables) < 3 or "focus" not in found:
        return None

    def numbers(name: str) -> list[float]:
        if name not in found:
            raise damaged("the file", f"it has no {name}")
        return dense(found[name].read()).astype(float).ravel().tolist()

    kind = "".join(stored_texts(path, variables, "focus"))
    check_choice("its focus", kind, ("whole axis", "horizon", "band", "spectrum"))
    if kind in ("whole axis", "horizon"):
        return Horizon(max(numbers("focus_time"))) if kind == "horizon" else None
    frequencies = numbers("focus_frequencies")
    unit = "".join(stored_texts(path, variables, "focus_unit"))
    if kind == "band":
        return Band(min(frequencies), max(frequencies), unit)
    return Spectrum(frequencies, numbers("focus_density"), unit)


def check_storable(kind: Damping) -> None:
    if isinstance(kind, Viscoelastic):
        raise ValueError(
            "a Viscoelastic modulus is a function, which cannot be saved. Save a model from the "
            "default method, which has it fitted. Or store the modulus's parameters, the mass, the "
            "stiffness and the part; a reduced part is V' · part · V, with V from result.basis"
        )
    if isinstance(kind, ModalDamping) and callable(kind.ratio):
        raise ValueError(
            "this ModalDamping's ratio is a function, which cannot be saved. Give a number, or "
            "save a reduced model, whose damping is a matrix"
        )


def _stored(kind: Damping) -> tuple[str, Any]:
    check_storable(kind)
    if isinstance(kind, ModalDamping):
        return "modal_damping", float(kind.ratio)  # type: ignore[arg-type]
    assert isinstance(kind, LossFactor)
    if kind.part is None:
        return "loss_factor", float(kind.eta)
    name = "imaginary_stiffness" if isinstance(kind, ImaginaryPart) else "structural_damping"
    return name, kind.eta * kind.part


def without_records(
    path: Path, variables: list[Variable]
) -> tuple[list[Variable], tuple[str, ...]]:
    """Those that make the system, and the names of its outputs if the file has them."""
    version = format_version(variables)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"its format version is {version:g}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade pymanopt-lqo"
        )
    if version < 3:
        return variables, ()
    names = stored_texts(path, variables, _NAMES)
    return [v for v in variables if not v.name.startswith(_RECORDS)], names


def format_version(variables: list[Variable]) -> float:
    """0 for a file that is not ours."""
    return max((v.read().item() for v in variables if v.name == VERSION_NAME), default=0)


def stored_texts(path: Path, variables: list[Variable], name: str) -> tuple[str, ...]:
    # The variable of that very name goes first. Without one, the texts are the cells of an array.
    names = sorted((v for v in variables if v.name.startswith(name)), key=lambda v: v.name != name)
    if not names:
        raise Refusal(f"its format version is {format_version(variables):g}, but it has no {name}")
    with parsing(name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of SciPy's sparse classes
        if names[0].name == name:
            texts = names[0].fetch()
        else:
            texts = scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
        return tuple("".join(np.ravel(text)) for text in texts.ravel())


def stored_structure(
    variables: list[Variable], names: tuple[str, ...], focus: Focus | None, memory_limit: float
) -> LQOSystem:
    check_memory("the structure", sum(v.bytes_needed for v in variables), memory_limit)
    found = {v.name: v for v in variables}
    for name in {"mass", "damping", "B", "C", "D"} - found.keys():
        raise damaged("the file", f"it has no {name}")

    def read(name: str) -> Any:
        return found[name].read() if name in found else None

    makers = {
        "modal_damping": lambda x: ModalDamping(x.item()),
        "loss_factor": lambda x: LossFactor(x.item()),
        "structural_damping": lambda x: LossFactor(1.0, x),
        "imaginary_stiffness": lambda x: ImaginaryPart(1.0, x),
    }
    dampings = [read("damping"), *(make(read(x)) for x, make in makers.items() if x in found)]
    dynamics, B, _ = checked_dynamics(read("mass"), dampings, read("stiffness"), [read("B")], "B")
    M = [read(f"M{i + 1}") for i in range(len(names))] if "M1" in found else read("M")
    influence, (rows, m) = read("influence"), B.shape
    if influence is not None:
        influence = dense(as_matrix("influence", influence, (rows // 2, m)))
    width = rows if influence is None else 3 * rows // 2
    matrices = with_outputs(dynamics, B, read("C"), M, read("D"), width)
    if len(names) != len(matrices.D):
        raise damaged("the file", f"it has {len(names)} names for {len(matrices.D)} outputs")
    return users_system(matrices._replace(names=names, influence=influence, focus=focus))
