"""A small model as C99, from the templates beside this file."""

import importlib.resources
import re
import string
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._common import Array
from ...projection.parameters import Varying, termwise
from ...systems.families.family import Family
from ...systems.system import LQOSystem
from .equations import Equations

# A compiler needs about 2 GB and 20 s for so many numbers.
_MOST_NUMBERS = 3_000_000
# A matrix fits in floats if its largest entry lies between these, which leaves room for products.
_FLOAT_RANGE = 1e-30, 1e30


def c_file(model: LQOSystem | Family, path: Path) -> bytes:
    """A file with a step function."""
    if isinstance(model, Family):
        raise ValueError(
            "a C file holds one model; save family.at(...).discretize(dt), or the family as .fmu"
        )
    equations = Equations.of(model)
    if not equations.dt:
        raise ValueError(
            "a C file holds a discrete-time model; save model.discretize(dt) (--step), or write "
            "an .fmu"
        )
    numbers = packed([equations.F, equations.G, *equations.M])
    return model_code(model, equations, numbers, identifier(path)).encode()


def identifier(path: Path) -> str:
    """The start of the names in C: the file's own name, as far as C allows it."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", path.stem).strip("_")
    return name if name[:1].isalpha() else f"rom_{name}".strip("_")


def packed(matrices: Sequence[Varying]) -> Varying:
    """Each term has the entries of all these matrices, one after the other."""
    count = len({x for matrix in matrices for x in matrix.terms})
    count *= sum(matrix.first.size for matrix in matrices)
    if count > _MOST_NUMBERS:
        raise ValueError(
            f"the model is too large for C code: it has {count:,} numbers, and the limit is "
            f"{_MOST_NUMBERS:,}; reduce it to a lower order, or keep fewer quadratic outputs"
        )
    return termwise(lambda terms: np.concatenate([x.ravel() for x in terms]), matrices)


def model_code(model: LQOSystem | Family, equations: Equations, numbers: Varying, name: str) -> str:
    """The text of model.c. Users' text goes only into string literals."""
    entries = np.concatenate(list(numbers.terms.values()))
    B = equations.F.first[:, equations.E.shape[0] :]
    sizes = [abs(x).max() for x in (B, equations.G.first, *(M.first for M in equations.M))]
    return filled(
        "model.c",
        name,
        remark=validity(model),
        fits_single=int(all(not x or _FLOAT_RANGE[0] < x < _FLOAT_RANGE[1] for x in sizes)),
        dt=repr(equations.dt or 0.0),
        states=equations.E.shape[0],
        inputs=model.n_inputs,
        outputs=model.n_outputs,
        signals=equations.G.shape[1],
        size=numbers.first.size,
        numbers=_lines([f"{name.upper()}_({x!r})" if x else "0" for x in entries.tolist()], 3),
        forms=len(equations.places),
        places=listed(equations.places),
        names=_lines(list(map(_literal, model.output_names)), 1),
    )


def validity(model: LQOSystem | Family) -> str:
    if model.focus:
        return f"It was reduced for {model.focus}, and is not accurate beyond that."
    return "It has no focus on a band or a time."


def filled(template: str, name: str, **values: Any) -> str:
    """The template with these values filled in, and with ``name`` in place of the prefix rom."""
    text = (importlib.resources.files(__package__) / "templates" / template).read_text("utf-8")
    prefixes = {"rom_": f"{name}_", "ROM_": f"{name.upper()}_"}
    text = re.sub(r"\b(rom|ROM)_", lambda found: prefixes[found[0]], text)
    return string.Template(text).substitute(values)


def listed(numbers: Array | Sequence[float]) -> str:
    """The entries of a C array, and a spare 0 that keeps it from being empty."""
    return "\n    ".join(textwrap.wrap(", ".join(map(repr, [*np.ravel(numbers).tolist(), 0])), 96))


def _lines(items: Sequence[str], per_line: int) -> str:
    rows = (items[i : i + per_line] for i in range(0, len(items), per_line))
    return ",\n".join("    " + ", ".join(row) for row in rows)


def _literal(text: str) -> str:
    """A C string. The question mark is escaped because two of them begin a trigraph."""

    def escaped(character: str) -> str:
        if character.isprintable():
            return "\\" * (character in '"\\?') + character
        return "".join(f"\\{byte:03o}" for byte in character.encode())

    return '"' + "".join(map(escaped, text)) + '"'
