"""The response to a few of the random inputs, by the samples of a small model or by solves."""

from __future__ import annotations

import abc
import copy
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ..._common import EPS, Array
from ..._matrices import triangular_factor
from ...linalg.dense.normal_form import NormalForm
from ...linalg.dense.resolvent import times_samples
from ...projection.focus.focus import as_rows
from ...projection.focus.frequency import UNITS, FrequencyFocus
from ...projection.focus.sampled import NODES
from ...projection.surrogates.builder import SmallModel
from ..analysis import Analysis
from .frequency_response import frequency_response

# A covariance's factor drops the directions that are this much weaker than its strongest.
_NEGLIGIBLE = 1e-8
_CHUNK = 2e6  # entries of the samples at a time
_DRAWS = 4  # random states, which give the size of the motion to within a factor of about 2


class Part(abc.ABC):
    """The response to some of the inputs, which have one spectrum, on panels that resolve it.

    Attributes:
        inputs: Their places among the system's inputs.
    """

    def __init__(self, spectrum: FrequencyFocus, panels: Array, inputs: ArrayLike) -> None:
        self.inputs = np.asarray(inputs)
        self._columns = np.arange(len(self.inputs))  # where the samples have these inputs
        self.spectrum, (self.omega, weights) = spectrum, spectrum.nodes(panels, NODES)
        self._panels = panels[panels[:, 0].argsort()]
        self.frequencies = self.omega / UNITS[spectrum.unit]
        self.weights = math.pi * weights / UNITS[spectrum.unit]

    def alone(self, place: int) -> Part:
        """The response to one of its inputs, from the same samples."""
        twin, is_kept = copy.copy(self), self.inputs == place
        twin.inputs, twin._columns = self.inputs[is_kept], self._columns[is_kept]
        return twin

    def rounding(self) -> Array | float:
        """How far the last digits of each output's M could move its mean."""
        return 0.0

    def covers(self, omega: Array) -> Array:
        """Whether each frequency lies on a panel, or within rounding of one."""
        low, high = self._panels.T * np.array([[1 - 1e-12], [1 + 1e-12]])
        return omega <= np.append(high, -np.inf)[np.searchsorted(low, omega, "right") - 1]

    @abc.abstractmethod
    def gains(self, omega: Array) -> Array:
        """The sum of |H|² + X*MX over these inputs, as frequencies × outputs."""

    @abc.abstractmethod
    def shares(self, weights: Array) -> Array:
        """Rows that add up to the gains at the nodes, summed with these weights."""

    @abc.abstractmethod
    def covariance_factor(self, weights: Array) -> Array:
        """Z, where ZZ' is the covariance of a structure's displacements, or else of the state."""


class SampledPart(Part):
    def __init__(
        self, spectrum: FrequencyFocus, small: SmallModel, analysis: Analysis, inputs: Array
    ) -> None:
        assert not isinstance(form := small.form, NormalForm)
        super().__init__(spectrum, form.panels, inputs)
        matrices = analysis.matrices
        self._form, self._D, self._places = form, matrices.D[:, inputs], list(matrices.places)
        self._small, self._analysis = small, analysis
        self._at_nodes = form.samples_and_inputs(self.omega)

    def _rows(self, weights: Array) -> Array:
        """Rows whose products add up to the covariance of the small model's states and inputs."""
        return as_rows(self._at_nodes[:, :, self._columns], weights)

    def rounding(self) -> Array:
        Z = self._rows(self.weights)[:, : self._form.order]
        draws = np.random.default_rng(0).standard_normal((len(Z), _DRAWS)) / _DRAWS**0.5
        return _rounding(self._analysis, self._small.lift(Z.T @ draws))

    def covariance_factor(self, weights: Array) -> Array:
        blocks, coordinates = 2 if self._analysis.matrices.structure else 1, self._small.coordinates
        # Only the small model's states that lift to displacements are needed.
        used = np.flatnonzero(np.split(coordinates, blocks)[0].any(axis=0))
        factor = triangular_factor(self._rows(weights)[:, used])
        # Each state keeps its relative accuracy, since a small one may carry a large stress.
        sizes = np.linalg.norm(factor, axis=0) + 1e-300
        left, values, _ = np.linalg.svd(factor / sizes, full_matrices=False)
        kept = left[:, values >= _NEGLIGIBLE * values[0]]
        states = np.zeros((self._form.order, kept.shape[1]))
        states[used] = factor.T @ kept
        return np.split(self._small.lift(states), blocks)[0]

    def _squares(self, Z: Array) -> Array:
        """|Cx + Du|² + x*Mx for each output, and for each column (x, u) of Z."""
        squares = abs(times_samples(np.hstack([self._form.C, self._D]), Z)) ** 2
        squares[self._places] += self._form.forms.values(Z[: self._form.order])
        return squares

    def gains(self, omega: Array) -> Array:
        size, parts = max(self._form.order, len(self._D)) * self._form.inputs, []
        for chunk in np.array_split(omega, min(math.ceil(len(omega) * size / _CHUNK), len(omega))):
            Z = self._form.samples_and_inputs(chunk)[:, :, self._columns]
            parts.append(self._squares(Z.reshape(len(Z), -1)).reshape(-1, *Z.shape[1:]).sum(axis=2))
        return np.hstack(parts).T

    def shares(self, weights: Array) -> Array:
        """The outputs on one factor of the covariance, as Segalman and Reese take a stress."""
        return self._squares(triangular_factor(self._rows(weights)).T).T


def _rounding(analysis: Analysis, states: Array) -> Array:
    """ε Σ |x|'|M||x| over these states, for each output whose M is used as a matrix."""
    matrices, found = analysis.matrices, np.zeros(len(analysis.matrices.D))
    sizes = np.pad(abs(states), ((0, matrices.C.shape[1] - len(states)), (0, 0)))
    for place, M, is_factor in zip(matrices.places, matrices.M, analysis.accurate_forms.is_factor):
        if not (is_factor or isinstance(M, LinearOperator)):
            found[place] = EPS * np.vdot(sizes, abs(M) @ sizes)
    return found


class SolvedPart(Part):
    def __init__(
        self, spectrum: FrequencyFocus, panels: Array, analysis: Analysis, inputs: list[int]
    ) -> None:
        super().__init__(spectrum, panels, inputs)
        self._analysis = analysis
        self._at_nodes = self._gain_of_each(self.omega)

    def _gain_of_each(self, omega: Array) -> Array:
        found = frequency_response(self._analysis, omega, "rad/s")
        gains = abs(found.linear) ** 2 + np.diagonal(found.quadratic, axis1=2, axis2=3).real
        return gains[:, :, self.inputs]

    def gains(self, omega: Array) -> Array:
        return self._gain_of_each(omega).sum(axis=2)

    def shares(self, weights: Array) -> Array:
        return weights[:, None] * self._at_nodes[:, :, self._columns].sum(axis=2)

    def covariance_factor(self, weights: Array) -> Array:
        raise ValueError(
            "a stress field needs a structure, or a system in continuous time with an invertible "
            "E that is no difference of two; give the stresses as von_mises outputs"
        )
