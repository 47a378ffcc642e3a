"""The stresses at many points, as a linear function of the displacements."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, eye_array

from ..._common import Array, MatrixLike
from ..._matrices import as_matrix
from ..outputs import VON_MISES

_CHUNK = 5e5  # stresses at a time, so that they stay in the cache


class StressField:
    """The stress rows of any number of points, for ``von_mises`` of a random response.

    Args:
        rows: (points · components) × unknowns, dense or sparse. A point's rows stand together, in
            the order that ``von_mises`` takes: the normal stresses first, and then the shears.
        components: 6, or 3 for plane stress.
        mesh: A PyVista mesh with one point, or else one cell, for each point. ``save`` needs it.
        nodes: A number for each point, by which the summary names it.

    Raises:
        ValueError: If the sizes do not fit.

    Example:
        >>> spring = lqo.Structure(1, 4e5, lqo.ModalDamping(0.05), 1, {"top": lqo.Output(1)})
        >>> stress = lqo.StressField([[8e6], [0], [0], [0], [0], [1e6]], components=3)
        >>> spring.random_response(lqo.Spectrum([20, 2000], [1, 1], "Hz")).von_mises(stress)
        hot spot  RMS von Mises
        point 0   790.09
        point 1   171.06
    """

    def __init__(
        self,
        rows: MatrixLike,
        components: int = 6,
        *,
        mesh: Any = None,
        nodes: ArrayLike | None = None,
    ) -> None:
        if not isinstance(components, int | np.integer) or components not in VON_MISES:
            raise ValueError(f"components must be 6, or 3 for plane stress, not {components!r}")
        self._rows, self.components = as_matrix("rows", rows), components
        self.n_points, rest = divmod(self._rows.shape[0], components)
        self.n_unknowns = self._rows.shape[1]
        if rest or not self.n_points:
            raise ValueError(
                f"there must be {components} rows for each point, with one column per unknown, "
                f"but rows has shape {self._rows.shape}"
            )
        self.mesh: Any = None if mesh is None else _checked_mesh(mesh, self.n_points)
        self.nodes = None if nodes is None else np.array(nodes)
        if self.nodes is not None and self.nodes.shape != (self.n_points,):
            raise ValueError(
                f"nodes must have {self.n_points} numbers, one per point, but has shape "
                f"{self.nodes.shape}"
            )

    def __repr__(self) -> str:
        return f"<StressField: {self.n_points} points, {self.n_unknowns} unknowns>"

    def mean_squares(self, Z: Array) -> Array:
        """Each point's mean squared von Mises stress, if the unknowns have the covariance ZZ'."""
        factor, Z = VON_MISES[self.components].toarray(), np.ascontiguousarray(Z)
        step, found = self.components * int(1 + _CHUNK / self.components / Z.shape[1]), []
        for start in range(0, self._rows.shape[0], step):
            stresses = self._rows[start : start + step] @ Z
            roots = factor @ stresses.reshape(-1, self.components, Z.shape[1])
            found.append(np.einsum("ijk,ijk->i", roots, roots))
        return np.concatenate(found)

    def doubts(self, Z: Array, k: float) -> list[str]:
        """Why ``mean_squares`` may be wrong for this Z, which is that of the k-th moment."""
        return []

    @property
    def is_on_cells(self) -> bool:
        """Whether its points are the cells of its mesh."""
        return self.mesh.n_points != self.n_points

    def joints(self) -> csr_array:
        """A row for each point. Two points are neighbours if both have an entry in one column.

        The mesh tells that, or else the unknowns that sparse rows share.
        """
        if self.mesh is not None:
            members, ends = self.mesh.cell_connectivity, self.mesh.cell_offsets
            shape = self.mesh.n_cells, self.mesh.n_points
            cells = csr_array((np.ones(len(members), bool), members, ends), shape)
            return cells if self.is_on_cells else cells.T.tocsr()
        if isinstance(rows := self._rows, np.ndarray):
            return csr_array((self.n_points, 0))
        parts = np.ones(rows.nnz, bool), rows.indices, rows.indptr[:: self.components]
        # The product merges the entries that a point's rows have in common.
        identity = eye_array(self.n_points, dtype=bool, format="csr")
        return identity @ csr_array(parts, (self.n_points, self.n_unknowns))


def _checked_mesh(mesh: Any, count: int) -> Any:
    if not hasattr(mesh, "cast_to_unstructured_grid"):
        raise ValueError(f"mesh must be a PyVista mesh, not a {type(mesh).__name__}")
    if count not in (mesh.n_points, mesh.n_cells):
        raise ValueError(
            f"the rows are for {count} points, but the mesh has {mesh.n_points} points and "
            f"{mesh.n_cells} cells"
        )
    return mesh.cast_to_unstructured_grid()
