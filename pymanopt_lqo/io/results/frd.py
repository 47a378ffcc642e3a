"""CalculiX's .frd files, through PyVista's reader."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._common import Array, import_extra
from ..formats.variables import Refusal, damaged
from .printed import PrintedShapes

_REQUEST = (
    "ask CalculiX for the modes up to 1.5 times the spectrum's top (*FREQUENCY), and for a *STATIC "
    "step under each load (GRAV for a base motion), all with U in *NODE FILE, OUTPUT=3D, and with "
    "S in *EL FILE"
)
# The two lines above a block of values. The columns of the first are fixed.
_HEADER = re.compile(
    rb"  100CL(?P<step>.{5})(?P<time>.{12})(?P<count>.{12})(?P<rest>.*)\n -4  (?P<name>\S+)"
)
# The header ends with one of these digits if the values are text, which has only these characters.
_TEXT_FORMATS, _OF_NUMBERS = (b"0", b"1"), b"0123456789.E+- \r\n"
# The lines above the nodes and above the elements.
_COUNT = re.compile(rb"    [23]C {10,}(\d+)")


class _Block(NamedTuple):
    """One quantity in one step. It reaches from its header to ``end``."""

    header: re.Match[bytes]
    end: int


def read_frd(path: Path) -> PrintedShapes:
    """Every step that has both displacements and stresses gives a shape."""
    reader, content = import_extra("pyvista_frd", "fields"), path.read_bytes()
    if not content.lstrip().startswith(b"1C"):
        raise Refusal("it does not start like a .frd file of CalculiX")
    if content[-100:].split()[-1] != b"9999":
        raise damaged(path.name, "its last line, 9999, is missing; CalculiX may have stopped early")
    # The reader tells steps apart by their time, and so would keep only one of two modes with the
    # same frequency. So it gets one block at a time, behind the mesh.
    headers = list(_HEADER.finditer(content))
    steps: dict[bytes, dict[bytes, _Block]] = defaultdict(dict)
    for header, end in zip(headers, [*(x.start() for x in headers[1:]), len(content)]):
        steps[header["step"]][header["name"]] = _Block(header, end)
    pairs = [(x[b"DISP"], x[b"STRESS"]) for x in steps.values() if {b"DISP", b"STRESS"} <= x.keys()]
    if not pairs:
        has_stresses = any(b"STRESS" in step for step in steps.values())
        missing = "displacements beside its stresses" if has_stresses else "stresses"
        raise Refusal(f"it has no {missing}; {_REQUEST}")
    skipped = sum(b"DISP" in x or b"STRESS" in x for x in steps.values()) - len(pairs)
    head = content[: headers[0].start()]
    with reader.NativeFile.from_bytes(head) as bare:
        nodes, elements = bare.node_ids, bare.cell_ids
    if any(int(count) > len(x) for count, x in zip(_COUNT.findall(head), (nodes, elements))):
        raise ValueError("some of its nodes or elements cannot be read")
    mesh = reader.read(path)
    mesh.clear_data()
    displacements, stresses = (
        np.stack([_values(reader, head, block, (len(nodes), width)) for block in blocks], axis=2)
        for blocks, width in zip(zip(*pairs), (3, 6))
    )
    hertz = [float(x.header["time"]) if b"MODAL" in x.header["rest"] else np.nan for x, _ in pairs]
    doubts = [f"has {skipped} steps that lack U or S, which are left out"] if skipped else []
    return PrintedShapes(
        mesh, nodes, elements, displacements, stresses, np.array(hertz), _REQUEST, doubts
    )


def _values(reader: Any, head: bytes, block: _Block, shape: tuple[int, int]) -> Array:
    """The reader gives zeros to a node that is left out, and also to one whose line is damaged."""
    header = block.header
    text, count = header.string[header.start() : block.end], int(header["count"])
    if not count:
        return np.full(shape, np.nan)
    if header["rest"].rstrip()[-1:] in _TEXT_FORMATS:
        lines = text[text.index(b"\n -1") : text.index(b"\n -3")]
        if lines.count(b"E") != count * shape[1] or lines.translate(None, _OF_NUMBERS):
            name, step = header["name"].decode(), int(header["step"]) - 100
            raise ValueError(f"a value of {name} in its step {step} is missing, or is not a number")
    with reader.NativeFile.from_bytes(head + text) as file:
        values = file.array(0, 0)
    if count < len(values):
        values[~values.any(axis=1)] = np.nan
    return values
