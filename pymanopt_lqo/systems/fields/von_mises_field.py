"""The von Mises stress of a random response, at every point of a ``StressField``."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._common import Array, ConvergenceWarning, by_columns, check_between
from ...projection.focus.frequency import UNITS
from .fatigue import DIRLIK_MOMENTS, dirlik_life
from .hot_spots import hot_spots
from .stress_field import StressField


class VonMisesField:
    """What ``von_mises`` of a random response returns. Its arrays have one value for each point.

    Attributes:
        rms: The root of the mean squared von Mises stress.
        nodes: Each point's node, or None.
        notes: Why the stresses may be wrong. Each was also given as a warning.
        unit: The spectrum's unit of frequency.
    """

    def __init__(self, stress: StressField, factor: Callable[[float], Array], unit: str) -> None:
        """``factor(k)`` is a Z for which ZZ' is the k-th moment of the unknowns' density."""
        self._stress, self._factor, self.unit, self.nodes = stress, factor, unit, stress.nodes
        self.notes: tuple[str, ...] = ()
        self._moments: dict[float, Array] = {}
        self.rms = np.sqrt(self._moment(0, stacklevel=4))

    def _moment(self, k: float, stacklevel: int) -> Array:
        if k not in self._moments:
            stress, Z = self._stress, self._factor(k)
            if len(Z) != stress.n_unknowns:
                raise ValueError(
                    f"the stress rows have {stress.n_unknowns} columns, but the system has "
                    f"{len(Z)} unknowns; they must be for the same model, with the same unknowns "
                    "fixed or held"
                )
            if not self.notes:  # the first doubt already says what to do
                self.notes = tuple(stress.doubts(Z, k))
                for note in self.notes:
                    warnings.warn(note, ConvergenceWarning, stacklevel=stacklevel)
            self._moments[k] = stress.mean_squares(Z)
        return self._moments[k]

    def moment(self, k: float) -> Array:
        """A spectral moment of the von Mises stress.

        Args:
            k: The power of the frequency f, which is in the spectrum's unit.

        Returns:
            ∫ fᵏ psd df for each point.
        """
        return self._moment(check_between("k", k, -math.inf), stacklevel=3).copy()

    def life(self, exponent: float, strength: float) -> Array:
        """Dirlik's estimate of the time to fatigue failure, by Miner's rule.

        The S-N curve is N = (strength / S)^exponent, for N whole cycles of the amplitude S, which
        is half the range. It has no endurance limit, and there is no mean stress. The stress is
        taken as Gaussian, with the density of the von Mises stress.

        Args:
            exponent: Of the S-N curve, such as 6.4.
            strength: The amplitude at which the curve reaches one cycle, in the stresses' unit.

        Returns:
            The life of each point in seconds, or in the model's other unit of time. It is infinite
            where there is no stress.

        Raises:
            ValueError: If the exponent or the strength is not positive.
        """
        curve = check_between("exponent", exponent), check_between("strength", strength)
        hertz, moments = UNITS[self.unit] / UNITS["Hz"], []
        for k in DIRLIK_MOMENTS:  # before Python 3.12, a comprehension would shift the stacklevel
            moments.append(self._moment(k, stacklevel=3) * hertz**k)
        return dirlik_life(np.array(moments), *curve)

    @cached_property
    def hot_spots(self) -> Array:
        """The index of the highest point of each separate spot, worst first, for up to five."""
        return hot_spots(self.rms, self._stress.joints())

    @cached_property
    def mesh(self) -> Any:
        """The PyVista mesh that ``save`` writes, with the RMS. You may add arrays to it."""
        if self._stress.mesh is None:
            raise ValueError(
                "these stresses have no mesh; take them from load_stresses, or give one to "
                "StressField with mesh="
            )
        mesh = self._stress.mesh.copy()
        arrays = mesh.cell_data if self._stress.is_on_cells else mesh.point_data
        if self.nodes is not None:
            arrays["node"] = self.nodes
        arrays["rms"] = self.rms.copy()
        mesh.set_active_scalars("rms")
        return mesh

    @cached_property
    def positions(self) -> Array | None:
        """Each point's x, y and z, if there is a mesh."""
        if (mesh := self._stress.mesh) is None:
            return None
        return np.asarray((mesh.cell_centers() if self._stress.is_on_cells else mesh).points)

    def table(self, columns: dict[str, list[str]] | None = None) -> str:
        """The summary, with further columns that have an entry for each hot spot."""
        spots, nodes = self.hot_spots, self.nodes
        columns = {
            "hot spot": [f"point {i}" if nodes is None else f"node {nodes[i]}" for i in spots],
            "RMS von Mises": [f"{x:.5g}" for x in self.rms[spots]],
            **(columns or {}),
        }
        if (positions := self.positions) is not None:
            # A mesh in single precision has tiny numbers where it means zero.
            places = np.where(
                abs(positions[spots]) > 1e-6 * abs(positions).max(), positions[spots], 0
            )
            columns["at"] = ["({:.4g}, {:.4g}, {:.4g})".format(*x) for x in places]
        return by_columns(columns)

    def __repr__(self) -> str:
        return "\n".join([self.table(), *(f"note: {note}" for note in self.notes)])
