"""Stresses that are known only for some shapes, such as the modes that a program printed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._common import Array, Matrix
from ..._matrices import triangular_factor
from .stress_field import StressField

# Files have about six digits, so a combination of their shapes that is this small is only rounding.
_DEPENDENT = 1e-6
# Directions of a response that are this much weaker than its main deformation are not resolved.
_UNRESOLVED = 1e-8
# Above the first misfit the RMS gets a warning. The higher moments get the second, looser limit,
# because a fatigue life depends far less on them.
_MISFIT, _MISFIT_OF_MOMENTS = 0.01, 0.05
# A mode's frequency is checked only if the response's columns give the mode to within this share.
_MISSED = 0.02
# The printed frequency may differ from the export's by the first share, plus the second number
# times the share of the mode that the response misses.
_DETUNED, _DETUNED_IF_MISSED = 0.01, 10


@dataclass(frozen=True)
class ShapeFit:
    """Fits displacements by least squares, at the places where the shapes are known.

    Attributes:
        observed: The rows that give the motion at those places, from the unknowns.
        shapes: That motion in each shape, as columns. The shapes are all of one size.
        hertz: Each shape's frequency if it is a mode, and else NaN.
        K, mass: The matrices that the shapes should belong to.
        source: Where the shapes are from.
        request: How to get more of them.
    """

    observed: Matrix
    shapes: Array
    hertz: Array
    K: Matrix
    mass: Matrix
    source: str
    request: str

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.pinv(self.shapes, _DEPENDENT)

    def amplitudes(self, Z: Array) -> Array:
        """Of each shape, for each column of displacements."""
        return self._inverse @ (self.observed @ Z)

    def doubts(self, Z: Array, k: float) -> list[str]:
        """Whether the shapes miss part of the response Z, or belong to another model.

        The shapes are known only at some places and to a few digits, so their energy is unknown.
        The fitted response, and each mode, is therefore replaced by the nearest combination of the
        columns of Z, which are smooth and complete.
        """
        both = triangular_factor(np.hstack([self.shapes, self.observed @ Z]))
        shapes, response = np.hsplit(both, [self.shapes.shape[1]])
        energies = Z.T @ (self.K @ Z)
        nearest = _resolved_inverse(response, energies)
        missed = np.eye(Z.shape[1]) - nearest @ shapes @ self.amplitudes(Z)
        misfit = abs(np.vdot(missed, energies @ missed) / (np.trace(energies) or 1)) ** 0.5
        found = self._detuned(Z, shapes, response, nearest)
        if misfit > (_MISFIT_OF_MOMENTS if k else _MISFIT):
            what = f"the response's moment {k:g}" if k else "the response"
            percent = 100 * min(misfit, 1)
            found.append(
                f"the shapes in {self.source} cannot carry {what}: they miss {percent:.3g} % of "
                "it, measured by strain energy, and the stresses may be off by that or more; "
                f"check that it has the export's mesh and supports, and {self.request}"
            )
        return found

    def _detuned(self, Z: Array, shapes: Array, response: Array, nearest: Array) -> list[str]:
        """A doubt if the best resolved mode has another frequency in the export than in the file.

        Another thickness or material may leave the shapes as they are, and so cause no misfit.
        """
        is_elastic = self.hertz > 1e-3 * np.nanmax(self.hertz, initial=0)
        modes, hertz = shapes[:, is_elastic], self.hertz[is_elastic]
        gaps = np.linalg.norm(modes - response @ (nearest @ modes), axis=0)
        gaps /= np.linalg.norm(modes, axis=0) + 1e-300
        if not (gaps < _MISSED).any():
            return []
        mode = Z @ (nearest @ modes[:, (best := gaps.argmin())])
        own = abs(mode @ (self.K @ mode) / (mode @ (self.mass @ mode))) ** 0.5 / (2 * np.pi)
        if abs(own / hertz[best] - 1) <= _DETUNED + _DETUNED_IF_MISSED * gaps[best]:
            return []
        return [
            f"{self.source} belongs to another model: its mode at {hertz[best]:.4g} Hz lies at "
            f"{own:.4g} Hz in the export; compute the modes again, from the same model"
        ]


def _resolved_inverse(response: Array, energies: Array) -> Array:
    """The response's pseudo-inverse, without the directions that are not resolved.

    The cut-off is relative to the direction with the most strain energy. The largest direction
    would not do, since a rigid motion may be far larger than any deformation.
    """
    left, sizes, right = np.linalg.svd(response, full_matrices=False)
    kept = sizes > _UNRESOLVED * sizes[((right @ energies) * right).sum(axis=1).argmax()]
    return (right[kept].T / sizes[kept]) @ left[:, kept].T


class FittedStresses(StressField):
    """Its rows act on the amplitudes of the shapes."""

    def __init__(self, rows: Array, fit: ShapeFit, mesh: Any, nodes: Array) -> None:
        super().__init__(rows, mesh=mesh, nodes=nodes)
        self._fit, self.n_unknowns = fit, fit.K.shape[0]

    def mean_squares(self, Z: Array) -> Array:
        return super().mean_squares(triangular_factor(self._fit.amplitudes(Z).T).T)

    def doubts(self, Z: Array, k: float) -> list[str]:
        return self._fit.doubts(Z, k)
