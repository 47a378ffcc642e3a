"""ANSYS's .rst files, through Ansys's own reader."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._common import Array, import_extra
from ..formats.variables import Refusal, damaged
from .printed import PrintedShapes

_REQUEST = (
    "ask ANSYS for all modes from 0 up to at least 1.5 times the spectrum's top (MODOPT), with "
    "their stresses (MXPAND,ALL,,,YES)"
)
_AXES = "UX", "UY", "UZ"
_HEADER = 103  # the 4-byte word at which the header begins
_RESULTS = 12  # ANSYS's number for the format of a result file
_MODAL = 2  # the ANTYPE of a modal analysis
# The number of corners of each of VTK's types of linear cell.
_CORNERS = {1: 1, 3: 2, 5: 3, 9: 4, 10: 4, 12: 8, 13: 6, 14: 5}


def read_rst(path: Path) -> PrintedShapes:
    """Every set of results gives a shape."""
    reader = import_extra("ansys.mapdl.reader.rst", "fields")
    with warnings.catch_warnings():
        # The reader divides by zero at the nodes without a stress, and uses old calls of PyVista.
        warnings.simplefilter("ignore")
        header = _checked_header(reader, path)
        result = reader.Result(path)
        if not (result.nsets and result.available_results["ENS"]):
            raise Refusal(f"it has no stresses; {_REQUEST}")
        sets, grid = range(result.nsets), result.grid
        nodes, elements = np.array(grid["ansys_node_num"]), np.array(grid["ansys_elem_num"])
        displacements = np.stack([_displacements(result, i, nodes) for i in sets], axis=2)
        stresses = np.stack([result.nodal_stress(i)[1] for i in sets], axis=2)
    mesh, doubts = _of_corners(grid), []
    if "ROTX" in result.result_dof(0):
        doubts.append(
            "may have shells or beams. Ansys's reader gives only the bottom face of a shell, and "
            "nothing for a beam, so the worst stress may be missed"
        )
    has_real_modes = header["kan"] == _MODAL and not header["cpxrst"]
    hertz = result.time_values if has_real_modes else np.full(len(sets), np.nan)
    return PrintedShapes(mesh, nodes, elements, displacements, stresses, hertz, _REQUEST, doubts)


def _checked_header(reader: Any, path: Path) -> dict[str, int]:
    """The reader's compiled part checks nothing, and may crash on a file that is cut off."""
    if (words := path.stat().st_size // 4) < 2 * _HEADER:
        raise damaged(path.name, "it ends within its header")
    if reader.read_standard_header(path)["file format"] != _RESULTS:
        raise Refusal("it is not a result file of ANSYS")
    record = reader.AnsysFile(str(path)).read_record(_HEADER)
    header = reader.parse_header(record, reader.result_header_keys)
    if words < header["ptrend"]:
        raise damaged(path.name, "it is shorter than its header says")
    if header["nSector"] > 1:
        raise Refusal("it is from a cyclic analysis, whose shapes are not those of the sector")
    if header["Glbnnod"] > header["nnod"]:
        raise Refusal("it is one process's part of a distributed run; join the parts with COMBINE")
    return header


def _of_corners(grid: Any) -> Any:
    """The grid with only the corners in its cells, since ANSYS has no stress at a midside node.

    The reader gives its cells linear types, but leaves the midside nodes in them.
    """
    starts, counts = grid.cell_offsets[:-1], np.diff(grid.cell_offsets)
    corners = np.minimum(counts, [_CORNERS.get(kind, 0) for kind in grid.celltypes])
    places = np.arange(counts.sum()) - np.repeat(starts, counts)
    members = grid.cell_connectivity[places < np.repeat(corners, counts)]
    cells = np.insert(members, np.cumsum(corners) - corners, corners)
    return import_extra("pyvista", "fields").UnstructuredGrid(cells, grid.celltypes, grid.points)


def _displacements(result: Any, index: int, nodes: Array) -> Array:
    """In the nodes' own axes, as in the .full file."""
    numbers, values = result.nodal_solution(index, in_nodal_coord_sys=True)
    found, names = np.full((len(nodes), 3), np.nan), result.result_dof(index)
    _, places, rows = np.intersect1d(nodes, numbers, return_indices=True)
    for axis, name in enumerate(_AXES):
        if name in names:
            found[places, axis] = values[rows, names.index(name)]
    return found
