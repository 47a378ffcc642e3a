"""An FMU's modelDescription.xml, in FMI 2.0. The value references are those of templates/fmu.c."""

import itertools
import re
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from ..._common import Array, unused
from ...projection.parameters import Parameter, Values
from ...systems.families.family import Family
from ...systems.system import LQOSystem
from .c_code import validity
from .equations import Equations

# XML has no way to write most of these, and FMI forbids the others in a name.
_FORBIDDEN = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
# What an importer's ODE solver should aim at. Light damping needs more than the usual 1e-4.
_TOLERANCE = 1e-6


def model_description(
    model: LQOSystem | Family,
    equations: Equations,
    starts: Values,
    nominals: Array,
    name: str,
    guid: str,
) -> bytes:
    """``starts`` are the parameters' first values, and ``nominals`` the states' typical sizes."""
    parameters = model.parameters if isinstance(model, Family) else ()
    taken = _checked_names(model.output_names, parameters)
    n, m, p, dt = len(nominals), model.n_inputs, model.n_outputs, equations.dt
    root = _element(
        None,
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=name,
        guid=guid,
        description=f"A linear model with quadratic outputs. {validity(model)}",
        generationTool="pymanopt-lqo",
        variableNamingConvention="flat",
        numberOfEventIndicators=0,
    )
    abilities = {
        "ModelExchange": {"completedIntegratorStepNotNeeded": "true"},
        "CoSimulation": {"canHandleVariableCommunicationStepSize": "true"},
    }
    for kind in ["CoSimulation"] if dt else abilities:
        own = abilities[kind] | {"canNotUseMemoryManagementFunctions": "true"}
        files = _element(_element(root, kind, modelIdentifier=name, **own), "SourceFiles")
        _element(files, "File", name="fmu.c")
    _element(_element(root, "LogCategories"), "Category", name="logStatusError")
    _element(root, "DefaultExperiment", **({"stepSize": dt} if dt else {"tolerance": _TOLERANCE}))
    variables = _element(root, "ModelVariables")

    def variable(label: str, reference: int, real: dict[str, Any], **kind: str) -> int:
        """Adds a variable, and returns its index, which counts from 1."""
        added = _element(variables, "ScalarVariable", name=label, valueReference=reference, **kind)
        _element(added, "Real", **real)
        return len(variables)

    inputs = [
        variable(unused(f"u{j + 1}", taken), 2 * n + j, {"start": 0}, causality="input")
        for j in range(m)
    ]
    outputs = [
        variable(label, 2 * n + m + i, {}, causality="output")
        for i, label in enumerate(model.output_names)
    ]
    for k, x in enumerate(parameters):
        real = {"start": starts[x.name], "min": x.low, "max": x.high}
        variable(x.name, 2 * n + m + p + k, real, causality="parameter", variability="tunable")
    labels = [unused(f"x{i + 1}", taken) for i in range(n)]
    states = [
        variable(label, n + i, {"start": 0, "nominal": float(nominals[i])}, initial="exact")
        for i, label in enumerate(labels)
    ]
    states = [] if dt else states  # in discrete time, FMI does not count them as states
    derivatives = [
        variable(unused(f"der({labels[i]})", taken), i, {"derivative": index})
        for i, index in enumerate(states)
    ]

    structure = _element(root, "ModelStructure")
    unknowns = _element(structure, "Outputs")
    for index, is_direct in zip(outputs, _follows_inputs(equations, m)):
        knowns = [*itertools.compress(inputs, is_direct), *states]
        _element(unknowns, "Unknown", index=index, dependencies=" ".join(map(str, knowns)))
    for tag, indices in ("Derivatives", derivatives), ("InitialUnknowns", outputs + derivatives):
        if indices:
            SubElement(structure, tag).extend(_element(None, "Unknown", index=i) for i in indices)
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True)


def _element(parent: Element | None, tag: str, /, **attributes: Any) -> Element:
    texts = {key: str(value) for key, value in attributes.items()}
    return Element(tag, texts) if parent is None else SubElement(parent, tag, texts)


def _checked_names(outputs: Sequence[str], parameters: Sequence[Parameter]) -> set[str]:
    """The user's names, which the inputs and the states must then avoid."""
    names = [*outputs, *(x.name for x in parameters)]
    for name in names:
        if _FORBIDDEN.search(name):
            raise ValueError(f"an FMU cannot hold the control character in {name!r}; rename it")
    if shared := set(outputs) & {x.name for x in parameters}:
        raise ValueError(
            f"{min(shared)!r} names an output and a parameter, which an FMU forbids; rename one"
        )
    return set(names)


def _follows_inputs(equations: Equations, m: int) -> Array:
    """For each output and input, whether the one depends on the other at once.

    An importer sees an algebraic loop in a feedback wherever this is so.
    """
    sees = np.any([term != 0 for term in equations.G.terms.values()], axis=0)
    for i, M in zip(equations.places, equations.M):
        sees[i] |= np.any([term.any(axis=0) for term in M.terms.values()], axis=0)
    accelerations = sees[:, : sees.shape[1] - equations.F.shape[1]]
    return sees[:, -m:] | accelerations.any(axis=1, keepdims=True)
