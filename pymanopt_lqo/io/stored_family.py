"""A family in a file: format version 4.

A sum X is two variables. X has its terms, one below the other. X_powers has a row for each term,
with the power of each parameter.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._matrices import as_matrix, dense, stacked
from ..linalg.forms import SumOfSquares
from ..projection.damping import (
    Damping,
    ImaginaryPart,
    LossFactor,
    ModalDamping,
    amount_of,
    part_of,
)
from ..projection.families.box import Box
from ..projection.focus.focus import Focus
from ..projection.parameters import Parameter, Varying
from ..systems.families.family import Family, family_of, matrices_of
from ..systems.families.matrices import FamilyMatrices
from .formats.variables import Variable, check_memory, damaged

PARAMETER_NAMES = "parameter_names"


def family_variables(family: Family) -> dict[str, Any]:
    """What every family has comes last, so that a copy cut short cannot pass for a simpler one."""
    matrices = matrices_of(family)
    names = matrices.box.names
    variables: dict[str, Any] = {
        PARAMETER_NAMES: list(names),
        "parameter_ranges": matrices.box.ends.T,
        "parameter_is_log": np.array([[float(x.log)] for x in family.parameters]),
    }
    variables |= {} if matrices.dt is None else {"Ts": matrices.dt}
    for name, value in _sums(matrices):
        if value is None:
            continue
        terms = Varying.of(value).terms
        if any(isinstance(x, LinearOperator) for x in terms.values()):
            raise ValueError("M is a LinearOperator, which cannot be saved; give it as a matrix")
        variables[f"{name}_powers"] = np.array(
            [[dict(m).get(x, 0.0) for x in names] for m in terms]
        )
        variables[name] = stacked([as_matrix(name, x) for x in terms.values()])
    return variables


def _sums(matrices: FamilyMatrices) -> Iterator[tuple[str, Any]]:
    for i, form in zip(matrices.places, matrices.M):
        yield (f"F{i + 1}", form.rows) if isinstance(form, SumOfSquares) else (f"M{i + 1}", form)
    for i, damping in enumerate(matrices.dampings, 1):
        if isinstance(damping, ImaginaryPart):
            yield "imaginary_stiffness", damping.part
        else:
            yield f"loss_part{i}", part_of(damping)
            is_modal = isinstance(damping, ModalDamping)
            yield "modal_damping" if is_modal else f"loss_factor{i}", amount_of(damping)
    yield from {
        "influence": matrices.influence,
        "D": matrices.D,
        "C": matrices.C,
        "B": matrices.loads,
    }.items()
    if matrices.degree == 1:
        yield from {"E": matrices.mass, "A": -matrices.stiffness}.items()
    else:
        yield from ((name, getattr(matrices, name)) for name in ("mass", "damping", "stiffness"))


def stored_family(
    variables: list[Variable],
    output_names: tuple[str, ...],
    parameter_names: tuple[str, ...],
    focus: Focus | None,
    memory_limit: float,
) -> Family:
    check_memory("the family", sum(v.bytes_needed for v in variables), memory_limit)
    found = {v.name: v for v in variables}

    def read(name: str, shape: tuple[int, int] | None = None) -> Any:
        if name not in found:
            raise damaged("the file", f"it has no {name}")
        return as_matrix(name, found[name].read(), shape)

    count = len(parameter_names)
    ranges, is_log = read("parameter_ranges", (count, 2)), read("parameter_is_log", (count, 1))
    parameters = list(map(Parameter, parameter_names, *ranges.T.tolist(), is_log[:, 0] != 0))

    def needed(name: str) -> Varying:
        terms, powers = read(name), read(f"{name}_powers")
        height, rest = divmod(terms.shape[0], len(powers) or 1)
        if rest or not len(powers) or powers.shape[1] != count:
            raise damaged("the file", f"{name}_powers does not fit {name} and the parameters")
        weights = (
            math.prod(map(pow, parameters, row), start=Varying.of(1.0)) for row in powers.tolist()
        )
        first, *others = (x * terms[j * height : (j + 1) * height] for j, x in enumerate(weights))
        return sum(others, first)

    def optional(name: str) -> Varying | None:
        return needed(name) if {name, f"{name}_powers"} & found.keys() else None

    def amount(name: str) -> Any:
        value = needed(name).map(lambda x: x.item())
        return value.first if value.is_constant else value

    dampings: list[Damping] = [
        ImaginaryPart(1.0, x) for x in [optional("imaginary_stiffness")] if x
    ]
    for i in (i for i in range(len(found)) if f"loss_factor{i}" in found):
        dampings.append(LossFactor(amount(f"loss_factor{i}"), optional(f"loss_part{i}")))
    dampings += [ModalDamping(amount("modal_damping"))] if "modal_damping" in found else []
    forms: dict[int, Any] = {}
    for i in range(len(output_names)):
        if form := optional(f"M{i + 1}") or (
            f"F{i + 1}" in found and SumOfSquares(needed(f"F{i + 1}"))
        ):
            forms[i] = form
    is_structure = "A" not in found
    matrices = FamilyMatrices(
        Box(parameters),
        needed("stiffness") if is_structure else -needed("A"),
        needed("mass") if is_structure else optional("E"),
        needed("damping") if is_structure else None,
        tuple(dampings),
        needed("B").map(dense),
        needed("C"),
        tuple(forms.values()),
        needed("D").map(dense),
        tuple(forms),
        output_names,
        read("Ts", (1, 1)).item() if "Ts" in found else None,
        optional("influence"),
        focus,
    )
    matrices.member(matrices.box.generic)  # which checks the sizes
    return family_of(matrices)
