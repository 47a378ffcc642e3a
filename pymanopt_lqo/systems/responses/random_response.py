"""The stationary response to random inputs, as test engineers define it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._common import Array, ConvergenceWarning, by_columns, check_between
from ...linalg.dense.normal_form import NormalForm
from ...projection.focus.frequency import UNITS, Band, FrequencyFocus, Spectrum
from ...projection.focus.sampled import SampledForm
from ...projection.local.choice import SolverChoice
from ...projection.surrogates.ranges import covering
from ..analysis import Analysis, SystemMatrices
from ..fields.stress_field import StressField
from ..fields.von_mises_field import VonMisesField
from ..transforms.chain import Chain
from .beyond_focus import warn_of_spectra
from .frequency_response import frequency_list
from .instability import has_growing_deflection, has_growing_pole
from .random_parts import Part, SampledPart, SolvedPart

# The error of a projection at each frequency, relative to the state; and where it warns.
_ERROR, _DOUBTFUL = 1e-5, 1e-3
# Inputs that share one projection. Its cost grows faster than their number, and its factorization
# serves all the projections.
_INPUTS = 8
# ``rms`` warns if the rounding of M could move an output's mean by this share, in the worst case.
# The true error is about a hundred times smaller, because errors of both signs cancel.
_BLURRED = 0.1
# Up to this many inputs are also shown alone in a summary.
MOST_SHOWN = 6


class RandomResponse:
    """What ``LQOSystem.random_response`` returns. Everything is one-sided.

    With the input's density G, a linear output has the density |H|² G, and a quadratic one X*MX G.
    The frequency f is in the spectrum's unit.

    Attributes:
        output_names: The system's.
        unit: ``"Hz"`` or ``"rad/s"``.
    """

    def __init__(self, groups: Sequence[Sequence[Part]], names: Sequence[str]) -> None:
        """Each group of parts has its own inputs, and shares out the frequencies."""
        self._groups, self._parts = groups, [part for group in groups for part in group]
        self.output_names, self.unit = tuple(names), self._parts[0].spectrum.unit

    @cached_property
    def by_input(self) -> tuple[RandomResponse, ...]:
        """For each input, the response to it alone. Their mean squares add up to this one's."""
        alone = {
            place: RandomResponse([[part.alone(place) for part in group]], self.output_names)
            for group in self._groups
            for place in group[0].inputs
        }
        return tuple(alone[place] for place in sorted(alone))

    @cached_property
    def frequencies(self) -> Array:
        """Rising ones that resolve the resonances and the spectra, to draw ``psd`` at."""
        corners = (part.spectrum.pieces[:, 0] / UNITS[self.unit] for part in self._parts)
        return np.unique(
            np.concatenate([*(part.frequencies for part in self._parts), *(x[1:] for x in corners)])
        )

    @cached_property
    def rms(self) -> Array:
        """For each output, the root of its density's integral: such as Grms, or an RMS stress."""
        shares = np.vstack([part.shares(part.weights) for part in self._parts])
        means, terms = shares.sum(axis=0), abs(shares).sum(axis=0)
        is_blurred = sum(x.rounding() for x in self._parts) > _BLURRED * abs(means)
        is_negative = means < -1e-9 * terms
        if is_blurred.any():
            warnings.warn(
                f"the RMS of {self.output_names[is_blurred.argmax()]} may be spoilt by the "
                "rounding of its M, because the motion is almost all rigid; give M = F'F as the "
                "operator aslinearoperator(F.T) @ aslinearoperator(F)",
                ConvergenceWarning,
                stacklevel=3,
            )
        if (is_truly_negative := is_negative & ~is_blurred).any():
            name = self.output_names[is_truly_negative.argmax()]
            warnings.warn(f"{name} has a negative mean, so it has no RMS", stacklevel=3)
        return np.where(is_negative, np.nan, np.sqrt(np.maximum(means, 0)))

    def psd(self, frequencies: ArrayLike) -> Array:
        """The outputs' densities, which are zero outside the spectrum.

        Args:
            frequencies: k numbers, in the spectrum's unit.

        Returns:
            A k × p array.
        """
        omega = UNITS[self.unit] * frequency_list(frequencies)
        found = np.zeros((len(omega), len(self.output_names)))
        for group in self._groups:
            is_left = np.ones(len(omega), bool)
            for part in group:
                is_own = is_left & part.covers(omega)
                if (own := np.clip(omega[is_own], *part.spectrum.span)).size:
                    found[is_own] += part.gains(own) * part.spectrum.weight(own)[:, None]
                is_left &= ~is_own
        return found

    def moment(self, k: float) -> Array:
        """A spectral moment. In Hz, √(m₂ / m₀) is the rate of upward zero crossings.

        Args:
            k: The power of the frequency.

        Returns:
            ∫ fᵏ psd df for each output.
        """
        check_between("k", k, -math.inf)
        return np.vstack([x.shares(x.weights * x.frequencies**k) for x in self._parts]).sum(axis=0)

    def von_mises(self, stress: StressField) -> VonMisesField:
        """The von Mises stress at every point, without another solve.

        Args:
            stress: Its rows act on a structure's displacements, or on another system's state.

        Returns:
            An object with each point's ``rms``, ``moment(k)`` and ``life(exponent, strength)``. It
            prints as a list of the hot spots.

        Raises:
            ValueError: If the rows have another width.
        """
        if not isinstance(stress, StressField):
            raise ValueError(
                f"stress must be a StressField, not a {type(stress).__name__}; make one with "
                "StressField(rows) or load_stresses"
            )
        return VonMisesField(stress, self._covariance_factor, self.unit)

    def _covariance_factor(self, k: float) -> Array:
        return np.hstack([x.covariance_factor(x.weights * x.frequencies**k) for x in self._parts])

    def __repr__(self) -> str:
        columns = {"RMS": self.rms}
        if 1 < len(self.by_input) <= MOST_SHOWN:
            columns |= {f"by_input[{i}]": x.rms for i, x in enumerate(self.by_input)}
        texts = {title: [f"{rms:.5g}" for rms in column] for title, column in columns.items()}
        return by_columns({"output": self.output_names, **texts})


def random_response(
    analysis: Analysis, spectrum: object, names: Sequence[str], solver: SolverChoice = None
) -> RandomResponse:
    matrices = analysis.matrices
    spectra = inputs_by_spectrum(spectrum, matrices.B.shape[1])
    warn_of_mixed_outputs(matrices, names)
    warn_of_spectra(matrices.focus, spectra)
    with analysis.threads():
        is_plain = matrices.structure or not (
            matrices.dt or analysis.operands or matrices.is_singular
        )
        parts = (_by_samples if is_plain else _by_frequency_response)(analysis, spectra, solver)
        return RandomResponse(list(parts), names)


def warn_of_mixed_outputs(matrices: SystemMatrices, names: Sequence[str]) -> None:
    is_linear = (abs(matrices.C).sum(axis=1) > 0) | matrices.D.any(axis=1)
    for i in (i for i in matrices.places if is_linear[i]):
        warnings.warn(
            f"{names[i]} has a linear and a quadratic part, so its density is the sum of |H|² G "
            "and X*MX G; make them two outputs to tell them apart",
            stacklevel=4,
        )


def inputs_by_spectrum(spectrum: Any, count: int) -> dict[FrequencyFocus, list[int]]:
    given = list(spectrum) if isinstance(spectrum, list | tuple) else [spectrum] * count
    for x in given:
        if not isinstance(x, Spectrum | Band) or x.top == math.inf:
            raise ValueError(f"a random response needs a Spectrum, not {x!r}")
    if len(given) != count:
        raise ValueError(f"give one spectrum, or {count}, one per input, not {len(given)}")
    if len({x.unit for x in given}) > 1:
        raise ValueError("the spectra must all have the same unit of frequency")
    inputs: dict[FrequencyFocus, list[int]] = {}
    for i, x in enumerate(given):
        inputs.setdefault(x, []).append(i)
    return inputs


def _by_samples(
    analysis: Analysis, spectra: dict[FrequencyFocus, list[int]], solver: SolverChoice
) -> Iterator[list[Part]]:
    """The inputs are independent, so a few at a time get a small model of their own."""
    whole, error, forms = analysis.refiner(solver, focus=(first := next(iter(spectra)))), 0.0, []
    is_unstable = has_growing_deflection(whole.model, first)
    for spectrum, inputs in spectra.items():
        count = 1 if whole.is_exact else math.ceil(len(inputs) / _INPUTS)
        for chosen in np.array_split(inputs, count):
            group: list[Part] = []
            for found in covering(whole, chosen, spectrum, _ERROR):
                assert not isinstance(form := found.form, NormalForm)
                error = max(error, math.hypot(found.error, found.rounding))
                forms.append(form)
                group.append(SampledPart(spectrum, found, analysis, chosen))
            yield group
    if is_unstable or has_growing_pole(analysis, whole.model, forms):
        warnings.warn("the system is unstable: it never reaches this response", stacklevel=4)
    whole.release()
    if error > _DOUBTFUL:
        message = f"the random response has not converged: it may be {error:.1e} off"
        warnings.warn(message, ConvergenceWarning, stacklevel=4)


def _by_frequency_response(
    analysis: Analysis, spectra: dict[FrequencyFocus, list[int]], solver: SolverChoice
) -> Iterator[list[Part]]:
    """Behind a transform, a surrogate serves only to find the poles."""
    poles, dt, ends = [], analysis.matrices.dt, np.array([x.span for x in spectra])
    for side in analysis.operands or (analysis,):
        chain = Chain.of(side, Band(ends.min(), ends.max()))
        form = chain.inner.refiner(solver, focus=chain.focus).accurate().form
        assert isinstance(form, SampledForm)
        s = form.poles[abs(form.poles + 1) > 1e-12] if dt else form.poles
        poles.append(np.log((1 + s) / (1 - s) + 0j) / dt if dt else s)
    for spectrum, inputs in spectra.items():
        spectrum.check(found := np.concatenate(poles), 0)
        panels = spectrum.halved(spectrum.resolving(spectrum.first_panels(), found))
        yield [SolvedPart(spectrum, panels, analysis, inputs)]
