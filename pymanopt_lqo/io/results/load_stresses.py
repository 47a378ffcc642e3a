"""From a file of results and its export to the stresses at all nodes."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from ..._common import Array
from ...systems.fields.fitted import FittedStresses, ShapeFit
from ...systems.fields.stress_field import StressField
from ..exports.export import Export
from ..exports.places import Place
from ..exports.stresses import is_results
from ..formats.matrix import PathLike
from ..formats.variables import Refusal, check_memory, naming, parsing
from .frd import read_frd
from .matching import printed_motions, support_doubts, users_nodes
from .printed import PrintedShapes, any_in_cells
from .rst import read_rst

# Reading a file takes about this many times its size in memory.
_OVERHEAD = 4


def load_stresses(
    path: PathLike,
    export: PathLike | None = None,
    *,
    mass: PathLike | None = None,
    stiffness: PathLike | None = None,
    mapping: PathLike | None = None,
    hold: Sequence[Place] = (),
    names: Mapping[str, str | None] | None = None,
    memory_limit: float | None = None,
) -> StressField:
    """The stresses at all nodes, from the modes that a finite-element program printed.

    A response is fitted by the file's shapes, and their stresses are combined alike. ``von_mises``
    warns if the shapes cannot carry the response. It needs the extra ``fields``.

    Args:
        path: CalculiX's ``.frd`` or ANSYS's ``.rst``, with displacements and stresses for the
            modes, and best also for a static step under each load.
        export: The export of the same model.
        mass, stiffness, mapping, hold, names, memory_limit: As given to ``load_structure``.

    Returns:
        A ``StressField`` for the structure that ``load_structure`` makes of this export. Its points
        are the nodes that have a stress, and a shell's node is one point on each face.

    Raises:
        ValueError: If the file is cut off, has no stresses, or belongs to another mesh.

    Example:
        >>> def worst_stress(folder, spectrum):
        ...     part = lqo.load_structure(folder, modal_damping=0.02, base=["z"], sensors=["9:z"])
        ...     stress = lqo.load_stresses(folder / "modes.frd", folder)
        ...     return part.random_response(spectrum).von_mises(stress).rms.max()
    """
    files = {"mass": mass, "stiffness": stiffness, "mapping": mapping}
    exported = Export(export, files, names or {}, memory_limit)
    stress, doubts = stresses_for(Path(path).expanduser(), exported, hold)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return stress


def stresses_for(
    path: Path, export: Export, hold: Sequence[Place]
) -> tuple[StressField, list[str]]:
    """The field, and what the user must be told."""
    is_free, unknowns = export.free(hold), export.places.unknowns
    with naming(path):
        if not is_results(path):
            raise Refusal("the stresses must be in CalculiX's .frd or in ANSYS's .rst")
        if unknowns is None:
            raise Refusal("the export lacks the nodes' numbers; give mapping= (--mapping)")
        check_memory(path.name, _OVERHEAD * path.stat().st_size, export.memory_limit)
        with parsing(path.name):
            printed = (read_frd if path.suffix.lower() == ".frd" else read_rst)(path)
        nodes = users_nodes(printed, export)
        equations, motions = printed_motions(printed, nodes, export)
        name = export.files["stiffness"].name
        doubts = support_doubts(unknowns[equations, 0], is_free[equations], motions, name)
        mesh, kept = _stressed_part(printed)
    if left_out := printed.mesh.n_cells - mesh.n_cells:
        doubts.append(f"has no stresses for {left_out} of its elements, which are left out")
    # Each shape is scaled by its norm on the whole mesh, not on the matched equations. A shape that
    # those hardly see is then dropped by the fit, where its rounding would else be blown up.
    sizes = np.sqrt(np.nansum(printed.displacements**2, axis=(0, 1)))
    sizes[sizes == 0] = np.inf
    # A direction in which no shape moves, or which is not printed, tells the fit nothing.
    is_used = motions.any(axis=1) & np.isfinite(motions).all(axis=1)
    observed = scipy.sparse.eye_array(export.size, format="csr")[equations[is_used]][:, is_free]
    K, mass = (export.matrices[role][is_free][:, is_free] for role in ("stiffness", "mass"))
    shapes, rows = motions[is_used] / sizes, printed.stresses[kept].reshape(-1, len(sizes)) / sizes
    fit = ShapeFit(observed, shapes, printed.hertz, K, mass, path.name, printed.request)
    stress = FittedStresses(rows, fit, mesh, nodes[kept])
    return stress, [f"{path.name} {doubt}" for doubt in printed.doubts + doubts]


def _stressed_part(printed: PrintedShapes) -> tuple[Any, Array]:
    """The cells that have a stress at all their points, and the indices of those points."""
    mesh, has_stress = printed.mesh, np.isfinite(printed.stresses).all(axis=(1, 2))
    is_whole = any_in_cells(mesh, has_stress) & ~any_in_cells(mesh, ~has_stress)
    if not is_whole.any():
        raise Refusal("no element has stresses at all of its nodes; print them for a larger set")
    mesh.point_data["index"] = np.arange(mesh.n_points)
    part = mesh.extract_cells(is_whole).remove_unused_points()
    kept = np.array(part.point_data["index"])
    part.clear_data()
    return part, kept
