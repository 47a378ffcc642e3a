"""The RMS of many designs, as a function that autograd can differentiate."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import autograd.extend
import numpy as np

from ..._common import Array
from ..._threads import one_thread
from ...projection.families.box import in_words
from ...projection.families.model_family import ModelFamily
from ...projection.parameters import Values
from ..responses.beyond_focus import warn_of_spectra
from ..responses.random_response import inputs_by_spectrum
from .dissipation import Dissipation
from .matrices import FamilyMatrices
from .mean_squares import MeanSquares

# The step of the differences that give second derivatives, as a share of a parameter's size.
_STEP = 1e-5


class DesignRms:
    """From designs, one in each row, to their outputs' RMS.

    Args:
        matrices, dissipation: The family's.
        small: The same with dense terms, if it is small enough.
        spectrum: As ``random_response`` takes it.
    """

    def __init__(
        self,
        matrices: FamilyMatrices,
        dissipation: Dissipation,
        small: ModelFamily | None,
        spectrum: Any,
    ) -> None:
        self._matrices, self._dissipation, self._small = matrices, dissipation, small
        self._spectrum = spectrum
        self._inputs = inputs_by_spectrum(spectrum, matrices.loads.shape[1])
        warn_of_spectra(matrices.focus, self._inputs)

    def __call__(self, designs: Any) -> Any:
        return _rms(self, designs)

    def checked(self, designs: Array) -> Array:
        return self._matrices.box.checked(designs)

    def values(self, designs: Array) -> Array:
        found = np.empty((len(designs), len(self._matrices.names)))
        with one_thread():
            for row, values in zip(found, map(self._matrices.box.named, designs)):
                if self._obstacle(values):
                    row[...] = self._matrices.member(values).random_response(self._spectrum).rms
                else:
                    row[...] = self._roots(self._parts(values))
        return found

    def gradients(self, designs: Array, weights: Array) -> Array:
        """Of each design's weighted sum of RMS values. An output that is zero adds nothing."""
        found = np.zeros(designs.shape)
        with one_thread():
            for i in np.flatnonzero(weights.any(axis=1)):
                if obstacle := self._obstacle(values := self._matrices.box.named(designs[i])):
                    raise ValueError(f"rms has no gradient for this family, since {obstacle}")
                rms = self._roots(parts := self._parts(values))
                of_means = weights[i] / 2 / np.where((rms == 0) | (weights[i] == 0), np.inf, rms)
                found[i] = sum(x.gradient(of_means) for x in parts)
        return found

    def slopes(
        self, function: Callable[[Array], Array], designs: Array, directions: Array
    ) -> Array:
        """Along each design's direction, by differences that stay within the ranges."""
        low, high = self._matrices.box.ends
        sizes = np.minimum(high - low, np.where(low > 0, designs, np.inf))
        steps = _STEP / np.maximum(abs(directions / sizes).max(axis=1, keepdims=True), 1e-200)
        # An end of a range may be the end of the stable members, so the pair moves in from there.
        reach = abs(steps * directions)
        middles = np.clip(designs, low + reach, high - reach)
        ahead, behind = (function(middles + t * directions) for t in (steps, -steps))
        return (ahead - behind) / (2 * steps)

    def _obstacle(self, values: Values) -> str:
        """Why this member must be analysed as any system is; or empty."""
        fault = self._dissipation.fault(values) if self._small else "it is large: reduce it first"
        if fault:
            self._dissipation.check_member(values)
        return fault

    def _parts(self, values: Values) -> list[MeanSquares]:
        assert self._small
        try:
            return [MeanSquares(self._small, values, *item) for item in self._inputs.items()]
        except ValueError as error:
            raise ValueError(f"the member at {in_words(values)} has no RMS: {error}") from error

    def _roots(self, parts: list[MeanSquares]) -> Array:
        means = np.sum([x.value for x in parts], axis=0)
        for i in np.flatnonzero(means < 0):
            warnings.warn(
                f"{self._matrices.names[i]} has a negative mean, so it has no RMS", stacklevel=7
            )
        return np.sqrt(np.where(means < 0, np.nan, means))


@autograd.extend.primitive
def _rms(rms: DesignRms, designs: Array) -> Array:
    found = rms.values(rms.checked(designs))
    return found if np.ndim(designs) == 2 else found[0]


@autograd.extend.primitive
def _gradients(rms: DesignRms, designs: Array, weights: Array) -> Array:
    return rms.gradients(rms.checked(designs), np.atleast_2d(weights)).reshape(np.shape(designs))


@autograd.extend.primitive
def _curvatures(rms: DesignRms, designs: Array, weights: Array, directions: Array) -> Array:
    def gradients(moved: Array) -> Array:
        return rms.gradients(moved, np.atleast_2d(weights))

    found = rms.slopes(gradients, rms.checked(designs), np.atleast_2d(directions))
    return found.reshape(np.shape(designs))


@autograd.extend.primitive
def _slopes(rms: DesignRms, designs: Array, directions: Array) -> Array:
    found = rms.slopes(rms.values, rms.checked(designs), np.atleast_2d(directions))
    return found if np.ndim(designs) == 2 else found[0]


autograd.extend.defvjp(
    _rms, lambda _, rms, designs: lambda weights: _gradients(rms, designs, weights), argnums=[1]
)
autograd.extend.defvjp(
    _gradients,
    lambda _, rms, designs, weights: lambda along: _curvatures(rms, designs, weights, along),
    lambda _, rms, designs, weights: lambda along: _slopes(rms, designs, along),
    argnums=[1, 2],
)
