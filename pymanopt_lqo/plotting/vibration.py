"""The pictures of a random-vibration test."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common import Array, import_extra
from ..projection.focus.frequency import Spectrum
from ..systems.fields.von_mises_field import VonMisesField
from ..systems.responses.random_response import RandomResponse
from .panels import finish, plain_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A sensor across the shaken axis may read only rounding, so the axes end this far below the peak.
_DEPTH = 1e-8
# Faces are split until their edges are below this share of the part, to show the stress smoothly.
_EDGE = 0.012


def densities(
    response: RandomResponse,
    outputs: Iterable[int],
    spectrum: Spectrum | None,
    gravity: float | None,
    ax: Axes,
) -> Axes:
    """These outputs' densities and the input's, in g² if ``gravity`` says what g is."""
    scale, frequencies = gravity or 1, response.frequencies
    if spectrum:
        level = np.divide(spectrum.density, scale**2)
        ax.loglog(spectrum.frequencies, level, "k", linewidth=2, label="input")
    psd = response.psd(frequencies) / scale**2
    for i in outputs:
        label = f"{response.output_names[i]}, {response.rms[i] / scale:.3g} "
        label += "Grms" if gravity else "RMS"
        ax.loglog(frequencies, psd[:, i], linewidth=1.2, label=label.replace("$", r"\$"))
    values = np.concatenate([[0], *(line.get_ydata() for line in ax.lines)])
    if (peak := values.max()) > 0:
        ax.set_ylim(values[values > _DEPTH * peak].min() / 2, 3 * peak)
    plain_numbers(ax.xaxis, frequencies)
    unit = response.unit
    per_unit = unit if unit == "Hz" else f"({unit})"
    return finish(ax, f"frequency ({unit})", f"g²/{per_unit}" if gravity else f"density per {unit}")


def stress_map(field: VonMisesField, ax: Axes) -> Axes:
    """The RMS on the part's surface, seen from the side of the worst spot.

    Matplotlib draws the faces from back to front, so this needs no screen and no OpenGL.
    """
    assert field.positions is not None and field.nodes is not None
    worst, mesh = field.hot_spots[0], field.mesh
    surface = mesh.extract_surface(algorithm="dataset_surface").triangulate()
    surface = surface.subdivide_adaptive(max_edge_len=(edge := _EDGE * mesh.length))
    points, triangles = np.asarray(surface.points, float), surface.regular_faces
    corners = points[triangles]
    centres = corners.mean(axis=1)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    view = _view(centres, normals, field.positions[worst], edge)
    order = (centres @ view[2]).argsort()
    # Faces that turn from the light are darker, which shows the shape.
    light = abs(normals @ (view[2] + 0.4 * view[1])) / (np.linalg.norm(normals, axis=1) + 1e-300)
    scale = _colour_scale(field.rms[worst])
    colours = scale.to_rgba(surface["rms"][triangles].mean(axis=1))[:, :3]
    colours *= 0.65 + 0.35 * light[:, None] / light.max()
    faces = import_extra("matplotlib.collections", "plot").PolyCollection(
        corners[order] @ view[:2].T, color=colours[order], linewidth=0.2, rasterized=True
    )
    ax.add_collection(faces)
    ax.plot(*view[:2] @ field.positions[worst], "o", color="m", fillstyle="none", markersize=11)
    ax.set(aspect="equal", title=f"worst: {field.rms[worst]:.4g} at node {field.nodes[worst]}")
    ax.set_axis_off()
    _draw_axes(ax, view)
    ax.figure.colorbar(scale, ax=ax, label="RMS von Mises stress", shrink=0.8, panchor=False)
    return ax


def _draw_axes(ax: Axes, view: Array) -> None:
    """Arrows along x, y and z, to the left of the part."""
    corner = import_extra("matplotlib.text", "plot").OffsetFrom(ax, (0, 0.1))
    origin, style = np.array([-40, 0]), {"xycoords": corner, "ha": "center", "va": "center"}
    arrow = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0}
    for name, tip in zip("xyz", 30 * view[:2].T):
        ax.annotate(name, origin, origin + tip, arrowprops=arrow, annotation_clip=False, **style)


def _colour_scale(top: float) -> Any:
    scale = import_extra("matplotlib.cm", "plot").ScalarMappable(cmap="turbo")
    scale.set_clim(0, top or 1)
    return scale


def _view(centres: Array, normals: Array, spot: Array, size: float) -> Array:
    """The directions to the right, upwards and towards the eye, as rows.

    The z axis points up, and the eye mostly faces the largest surfaces. The eye is in the octant
    from which the spot is least hidden. ``size`` is the length of a face's edge.
    """
    slant = np.where(np.arange(3) == abs(normals).sum(axis=0).argmax(), 1, [0.6, 0.8, 0.5])
    views, covers = [], []
    for z, y, x in itertools.product((1, -1), repeat=3):
        eye = slant * [x, y, z]
        right = np.cross([0, 0, 1], eye)
        view = np.array([right, np.cross(eye, right), eye])
        views.append(view / np.linalg.norm(view, axis=1, keepdims=True))
        across, up, depth = views[-1] @ (centres - spot).T / size
        covers.append(depth[np.hypot(across, up) < 0.5].max(initial=1))
    return views[np.argmin(covers)]
