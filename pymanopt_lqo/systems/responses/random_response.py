"""The stationary response to random inputs, as test engineers define it."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..._common import Array, ConvergenceWarning, check_between
from ...linalg.dense.resolvent import times_samples
from ...projection.focus.frequency import UNITS, Band, FrequencyFocus, Spectrum
from ...projection.focus.sampled import NODES, SampledForm
from ...projection.local.choice import SolverChoice
from ..analysis import Analysis
from ..transforms.chain import Chain
from .frequency_response import frequency_list, frequency_response

# The error of a projection at each frequency, relative to the state; and where it warns.
_ERROR, _DOUBTFUL = 1e-5, 1e-3
_CHUNK = 1000  # frequencies at a time

# From ω to |H|² + X*MX, as frequencies × outputs × inputs.
Gains = Callable[[Array], Array]


class RandomResponse:
    """What ``LQOSystem.random_response`` returns. Everything is one-sided.

    With the input's density G, a linear output has the density |H|² G, and a quadratic one X*MX G.
    The frequency f is in the spectrum's unit.

    Attributes:
        output_names: The system's.
        unit: ``"Hz"`` or ``"rad/s"``.
        frequencies: Rising ones that resolve every resonance, to draw ``psd`` at.
    """

    def __init__(
        self, gains: Gains, spectra: _Spectra, panels: Array, names: Sequence[str]
    ) -> None:
        self.output_names, self.unit = tuple(names), spectra.unit
        self._gains, self._spectra = gains, spectra
        omega, weights = spectra.nodes(panels[panels[:, 0].argsort()], NODES)
        self.frequencies, self._weights = (
            omega / UNITS[self.unit],
            math.pi * weights / UNITS[self.unit],
        )
        self._densities = self.psd(self.frequencies)

    @cached_property
    def rms(self) -> Array:
        """For each output, the root of its density's integral: such as Grms, or an RMS stress."""
        means, terms = self.moment(0), self._weights @ abs(self._densities)
        if (is_negative := means < -1e-9 * terms).any():
            name = self.output_names[is_negative.argmax()]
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
        inputs, found = (
            self._spectra.densities(omega),
            np.zeros((len(omega), len(self.output_names))),
        )
        inside = np.flatnonzero(inputs.any(axis=1))
        if inside.size:
            found[inside] = (self._gains(omega[inside]) * inputs[inside, None]).sum(axis=2)
        return found

    def moment(self, k: float) -> Array:
        """A spectral moment. In Hz, √(m₂ / m₀) is the rate of upward zero crossings.

        Args:
            k: The power of the frequency.

        Returns:
            ∫ fᵏ psd df for each output.
        """
        return (
            self._weights * self.frequencies ** check_between("k", k, -math.inf)
        ) @ self._densities

    def __repr__(self) -> str:
        width = max(map(len, ("output", *self.output_names))) + 2
        rows = [f"{name:<{width}}{rms:.5g}" for name, rms in zip(self.output_names, self.rms)]
        return "\n".join([f"{'output':<{width}}RMS", *rows])


def random_response(
    analysis: Analysis, spectrum: object, names: Sequence[str], solver: SolverChoice = None
) -> RandomResponse:
    matrices = analysis.matrices
    spectra = _Spectra.checked(spectrum, matrices.B.shape[1])
    for i in (i for i in matrices.places if matrices.C[i].any() or matrices.D[i].any()):
        warnings.warn(
            f"{names[i]} has a linear and a quadratic part, so its density is the sum of |H|² G "
            "and X*MX G; make them two outputs to tell them apart",
            stacklevel=3,
        )
    with analysis.threads():
        is_plain = matrices.structure or not (
            matrices.dt or analysis.operands or matrices.is_singular
        )
        method = _by_one_form if is_plain else _by_frequency_response
        gains, panels = method(analysis, spectra, solver)
        return RandomResponse(gains, spectra, panels, names)


def _by_one_form(
    analysis: Analysis, spectra: _Spectra, solver: SolverChoice
) -> tuple[Gains, Array]:
    if analysis.is_projected(spectra):
        found = (refiner := analysis.refiner(solver, focus=spectra)).refine(_ERROR)
        refiner.release()
        if (error := math.hypot(found.error, found.rounding)) > _DOUBTFUL:
            message = f"the random response has not converged: it may be {error:.1e} off"
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
        form = found.form
    else:
        form = analysis.focused(spectra)
        if (form.poles.real > 1e-8 * abs(form.poles).max()).any():
            warnings.warn("the system is unstable: it never reaches this response", stacklevel=4)
    assert isinstance(form, SampledForm)
    matrices = analysis.matrices
    return functools.partial(_gains, form, matrices.D, list(matrices.places)), form.panels


def _gains(form: SampledForm, D: Array, places: list[int], omega: Array) -> Array:
    parts = []
    for chunk in np.array_split(omega, math.ceil(len(omega) / _CHUNK)):
        X = form.samples(chunk)
        parts.append(abs(times_samples(form.C, X) + D[:, None]) ** 2)
        for i, M in zip(places, form.M):
            parts[-1][i] += (X.conj() * times_samples(M, X)).real.sum(axis=0)
    return np.concatenate(parts, axis=1).swapaxes(0, 1)


def _by_frequency_response(
    analysis: Analysis, spectra: _Spectra, solver: SolverChoice
) -> tuple[Gains, Array]:
    """Behind a transform, a surrogate serves only to find the poles."""
    poles, dt = [], analysis.matrices.dt
    for side in analysis.operands or (analysis,):
        chain = Chain.of(side, Band(*spectra.span))
        form = chain.inner.refiner(solver, focus=chain.focus).accurate().form
        assert isinstance(form, SampledForm)
        s = form.poles[abs(form.poles + 1) > 1e-12] if dt else form.poles
        poles.append(np.log((1 + s) / (1 - s) + 0j) / dt if dt else s)
    spectra.check(found := np.concatenate(poles), 0)
    panels = spectra.halved(spectra.resolving(spectra.first_panels(), found))
    return functools.partial(_solved_gains, analysis), panels


def _solved_gains(analysis: Analysis, omega: Array) -> Array:
    found = frequency_response(analysis, omega, "rad/s")
    return abs(found.linear) ** 2 + np.diagonal(found.quadratic, axis1=2, axis2=3).real


@dataclass(frozen=True)
class _Spectra(FrequencyFocus):
    """Where any input has power, each frequency to the same relative accuracy."""

    inputs: tuple[FrequencyFocus, ...]
    unit: str

    @classmethod
    def checked(cls, spectrum: object, count: int) -> _Spectra:
        given = tuple(spectrum) if isinstance(spectrum, list | tuple) else (spectrum,)
        for x in given:
            if not isinstance(x, Spectrum | Band) or x.top == math.inf:
                raise ValueError(f"a random response needs a Spectrum, not {x!r}")
        if isinstance(spectrum, list | tuple) and len(given) != count:
            raise ValueError(f"give one spectrum, or {count}, one per input, not {len(given)}")
        if len({x.unit for x in given}) > 1:
            raise ValueError("the spectra must all have the same unit of frequency")
        return cls(given, given[0].unit)

    def __str__(self) -> str:
        return str(self.inputs[0]) if len(self.inputs) == 1 else "one of the spectra"

    def densities(self, omega: Array) -> Array:
        """One column for each spectrum."""
        columns = []
        for x in self.inputs:
            low, high = x.first_panels().T * np.array([[1 - 1e-12], [1 + 1e-12]])
            is_inside = omega <= np.append(high, -np.inf)[np.searchsorted(low, omega, "right") - 1]
            columns.append(is_inside * x.weight(np.clip(omega, *x.span)))
        return np.column_stack(columns)

    def first_panels(self) -> Array:
        edges = np.unique(np.concatenate([x.first_panels().ravel() for x in self.inputs]))
        panels = np.column_stack([edges[:-1], edges[1:]])
        return panels[self.densities(panels.mean(axis=1)).any(axis=1)]

    def weight(self, frequencies: Array) -> Array:
        return np.ones(len(frequencies))

    def judged_at(self, poles: Array) -> tuple[Array, None]:
        return self.sketch(poles)[0], None
