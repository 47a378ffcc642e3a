"""Bands and spectra:  P = (1/π) Re ∫₀^∞ X X* S dω,  with X = (iωE − A)⁻¹B and a density S."""

from __future__ import annotations

import abc
import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ..._common import Array, check_choice
from ..._matrices import as_matrix, dense
from ...linalg.dense.resolvent import Response
from ...linalg.dense.schur import SchurForm
from .focus import Focus
from .quadrature import cut, gauss, weighted_gauss

UNITS = {"rad/s": 1.0, "Hz": 2 * math.pi}
# A panel resolves a pole if its ends are together this many widths away. Eight nodes then
# integrate to 1e-9. Lower takes fewer panels.
_CLEARANCE = 1.9
# The sketch's nodes around each resonance, in its half-widths, and per decade elsewhere.
_OFFSETS, _PER_DECADE = np.array([-10, -3, -1, 0, 1, 3, 10]) + 1e-3, 12


def radians(unit: str) -> float:
    """How many rad/s one unit is."""
    check_choice("unit", unit, UNITS)
    return UNITS[unit]


class FrequencySampler:
    """A ``Sampler`` on the imaginary axis."""

    def __init__(self, response: Response) -> None:
        self.response, self.poles = response, response.poles

    def __call__(self, positions: Array, B: Array) -> Array:
        return self.response(1j * positions, B)

    def pull_back(self, positions: Array, B: Array, X: Array, G: Array) -> tuple[Array, Array]:
        adjoint = self.response.resolvent.solve_transposed(1j * positions, G.conj())
        G_A = adjoint.reshape(len(X), -1) @ X.reshape(len(X), -1).T
        return G_A.real, adjoint.sum(axis=1).real


class FrequencyFocus(Focus):
    """A density over frequency. Its methods work in rad/s, whatever its ``unit``."""

    unit: str

    @abc.abstractmethod
    def weight(self, frequencies: Array) -> Array:
        """S, within the pieces."""

    @property
    @abc.abstractmethod
    def pieces(self) -> Array:
        """The rising rows (low, high) on which S is smooth and not zero."""

    def first_panels(self) -> Array:
        """Touching pieces are joined within each half octave, so their number costs no samples."""
        low, high = self.pieces.T
        bins = np.floor(2 * np.log2(low + 1e-300))
        is_joined = (high[:-1] == low[1:]) & (bins[:-1] == bins[1:]) & (high[1:] <= 3 * low[:-1])
        return np.column_stack(
            [low[np.append(True, ~is_joined)], high[np.append(~is_joined, True)]]
        )

    @cached_property
    def span(self) -> tuple[float, float]:
        return float(self.pieces.min()), float(self.pieces.max())

    @property
    def top(self) -> float:
        return self.span[1]

    @property
    def rate(self) -> float:
        """A real shift that serves it: one near its lower end. 0 if it is the whole axis."""
        low, high = self.span
        return low if high == math.inf else min(high / 4, 3 * low or math.inf)

    @property
    def centre(self) -> float:
        low, high = self.span
        return math.sqrt(low * high) if low and high < math.inf else self.rate or 1.0

    def sampler(
        self, A: Array, E: Array | None = None, schur: SchurForm | None = None
    ) -> FrequencySampler:
        return FrequencySampler(Response(A, E, self.centre, schur))

    def judged_at(self, poles: Array) -> tuple[Array, Array | None]:
        """Where a projection's error is estimated, and with what weights.

        Without weights, the response to each input at each point counts alike.
        """
        return self.sketch(poles)

    @property
    def state_share(self) -> float:
        """The weight of the state's relative error in an estimate, where the outputs' has 1.

        It is meant for a focus whose ``judged_at`` gives no weights.
        """
        return 0.0

    def coarseness(self, panels: Array, poles: Array) -> Array:
        places = abs(poles.imag) + 1j * poles.real
        low, high = panels.T[:, :, None]
        if (is_open := np.isinf(high)).any():  # a panel in 1/ω
            places = np.where(is_open, 1 / np.where(places == 0, 1e-150, places), places)
            low, high = (
                np.where(is_open, 0, low),
                np.where(is_open, 1 / np.where(is_open, low, 1), high),
            )
        distances = (abs(places - low) + abs(places - high)).min(axis=1, initial=np.inf)
        return _CLEARANCE * (high - low)[:, 0] / np.maximum(distances, 1e-300)

    def middles(self, panels: Array) -> Array:
        low, high = panels.T
        end = np.where(np.isinf(high), 16 * low, high)
        return np.where(end > 4 * low, np.where(low, np.sqrt(low * end), end / 4), (low + end) / 2)

    def nodes(self, panels: Array, count: int) -> tuple[Array, Array]:
        """Legendre's on a panel within one piece, and else those for the density as a weight."""
        frequencies, weights = self._legendre_nodes(panels, count)
        low = self.pieces[:, 0]
        is_kinked = np.searchsorted(low, panels[:, 0], "right") < np.searchsorted(low, panels[:, 1])
        if is_kinked.any():
            frequencies[is_kinked], weights[is_kinked] = self._weighted_nodes(
                panels[is_kinked], count
            )
        return frequencies.ravel(), weights.ravel()

    def _weighted_nodes(self, panels: Array, count: int) -> tuple[Array, Array]:
        keys, known = [(count, *panel) for panel in panels.tolist()], self._rules
        if new := [key for key in keys if key not in known]:
            panels = np.array(new)[:, 1:]
            parts, owners = cut(panels, self.pieces[:, 0])
            rules = weighted_gauss(panels, owners, *self._legendre_nodes(parts, count), count)
            known.update(zip(new, np.stack(rules, axis=1)))
        frequencies, weights = np.array([known[key] for key in keys]).swapaxes(0, 1)
        return frequencies, weights

    @cached_property
    def _rules(self) -> dict[tuple[float, ...], Array]:
        return {}

    def _legendre_nodes(self, panels: Array, count: int) -> tuple[Array, Array]:
        """Gauss-Legendre nodes and weights times the density, with one row for each panel."""
        (t, weights), (low, high) = gauss(count), panels.T[:, :, None]
        is_open = np.isinf(high)
        widths = np.where(is_open, 0, high - low)
        frequencies = np.where(is_open, low / t, low + widths * t)
        weights = weights * np.where(is_open, low / t**2, widths)
        return frequencies, weights * self.weight(frequencies.ravel()).reshape(
            weights.shape
        ) / math.pi

    def sketch(self, poles: Array) -> tuple[Array, Array]:
        frequencies, weights = axis_sketch(poles, *self.span, self.first_panels().ravel())
        return 1j * frequencies, weights * self.weight(frequencies)

    def check(self, poles: Array, rounding: float) -> None:
        margins, (low, high) = 1e-12 * abs(poles) + rounding, self.first_panels().T[:, :, None]
        is_inside = ((low - margins <= abs(poles.imag)) & (abs(poles.imag) <= high + margins)).any(
            axis=0
        )
        if (is_on := is_inside & (abs(poles.real) <= margins)).any():
            frequency = abs(poles[is_on].imag).min()
            advice = (
                "add damping"
                if frequency > rounding
                else "leave out 0, as for a free structure, or add damping and supports"
            )
            raise ValueError(
                f"there is an undamped pole at {frequency / UNITS[self.unit]:.6g} {self.unit}, "
                f"in {self}, so the response there is infinite; {advice}"
            )


def axis_sketch(
    poles: Array, low: float = 0, high: float = math.inf, extra: ArrayLike = ()
) -> tuple[Array, Array]:
    """Frequencies and weights that integrate over a range, with 1/π, to some 20 %."""
    sizes = abs(poles[poles != 0]) if poles.any() else np.ones(1)
    widths = np.maximum(abs(poles.real), 1e-12 * abs(poles))
    is_sharp = poles.imag > 4 * widths
    near = poles.imag[is_sharp, None] + widths[is_sharp, None] * _OFFSETS
    first = low or min(sizes.min(), high) / 30
    last = high if high < math.inf else max(sizes.max(), low) * 300
    grid = np.geomspace(first, last, 20 + int(_PER_DECADE * np.log10(last / first)))
    nodes = np.unique(np.concatenate([near.ravel(), grid, np.asarray(extra, float)]))
    nodes = nodes[(first <= nodes) & (nodes <= last) & ~np.isin(nodes, poles.imag[poles.real == 0])]
    return nodes, np.diff([low, *(nodes[1:] + nodes[:-1]) / 2, last]) / math.pi


@dataclass(frozen=True)
class Band(FrequencyFocus):
    """The frequencies from ``low`` to ``high``, all with the weight that the H2 norm gives them.

    Args:
        low: It may be 0.
        high: It may be ``inf``.
        unit: ``"rad/s"`` or ``"Hz"``.

    Raises:
        ValueError: Unless 0 ≤ low < high.

    Example:
        >>> print(lqo.Band(20, 300, "Hz"))
        the band from 20 to 300 Hz
    """

    low: float
    high: float
    unit: str = "rad/s"

    def __post_init__(self) -> None:
        radians(self.unit)
        if not all(isinstance(x, Real) and not math.isnan(x) for x in (self.low, self.high)):
            raise ValueError(f"a band's ends must be numbers, not {self.low!r} and {self.high!r}")
        if self.low < 0:
            raise ValueError(f"a band cannot start at the negative frequency {self.low:g}")
        if not self.low < self.high:
            fault = "empty" if self.low == self.high else "reversed"
            raise ValueError(f"{self} is {fault}: low must be below high")

    def __str__(self) -> str:
        return f"the band from {self.low:g} to {self.high:g} {self.unit}"

    @cached_property
    def pieces(self) -> Array:
        edges = (
            [0, 1, math.inf] if (self.low, self.high) == (0, math.inf) else [self.low, self.high]
        )
        return UNITS[self.unit] * np.column_stack([edges[:-1], edges[1:]]).astype(float)

    def weight(self, frequencies: Array) -> Array:
        return np.ones(len(frequencies))


@dataclass(frozen=True, init=False)
class Spectrum(FrequencyFocus):
    """A load's power density: straight lines on log-log axes, and zero outside.

    As a focus, the density is a plain weight: where it is 1, it acts as a ``Band``. In
    ``random_response`` it is one-sided, per unit of its own frequency.

    Args:
        frequencies: At least two, positive and increasing.
        density: Its values there. Next to a zero it is zero.
        unit: ``"rad/s"`` or ``"Hz"``.

    Raises:
        ValueError: If the frequencies are not positive and rising, or a density is negative.

    Example:
        >>> print(lqo.Spectrum([20, 80, 350, 2000], [0.01, 0.04, 0.04, 0.007], "Hz"))
        the spectrum from 20 to 2000 Hz
    """

    frequencies: tuple[float, ...]
    density: tuple[float, ...]
    unit: str

    def __init__(self, frequencies: ArrayLike, density: ArrayLike, unit: str = "rad/s") -> None:
        radians(unit)
        f, S = dense(as_matrix("frequencies", frequencies)), dense(as_matrix("density", density))
        if 1 not in f.shape or f.size != S.size or f.size < 2:
            raise ValueError(
                f"a spectrum needs at least two frequencies and one density for each, "
                f"not {f.size} and {S.size}"
            )
        f, S = f.ravel(), S.ravel()
        if not (np.diff(f) > 0).all():
            raise ValueError("the frequencies of a spectrum must be sorted, each above the last")
        if f[0] <= 0:
            raise ValueError(f"the frequencies must be positive, for log-log axes, not {f[0]:g}")
        if S.min() < 0:
            raise ValueError(f"the density cannot be negative, but has the value {S.min():g}")
        if not np.minimum(S[1:], S[:-1]).any():
            raise ValueError(
                "the density is zero everywhere: it needs two positive values in a row"
            )
        for name, value in (
            ("frequencies", tuple(f.tolist())),
            ("density", tuple(S.tolist())),
            ("unit", unit),
        ):
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        return f"the spectrum from {self.frequencies[0]:g} to {self.frequencies[-1]:g} {self.unit}"

    @cached_property
    def pieces(self) -> Array:
        """The ranges on which the density is smooth and not zero, in rad/s.

        Each spans at most a factor of 3 in frequency and 30 in density.
        """
        (log_f, log_S), is_positive = self._logarithms, np.array(self.density) > 0
        i = np.flatnonzero(is_positive[1:] & is_positive[:-1])
        counts = np.maximum(np.diff(log_f)[i] / math.log(3), abs(np.diff(log_S)[i]) / math.log(30))
        counts = np.ceil(counts).astype(int)
        places = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
        shares = (places[:, None] + [0, 1]) / counts.repeat(counts)[:, None]
        f, i = UNITS[self.unit] * np.array(self.frequencies), i.repeat(counts)[:, None]
        return f[i] ** (1 - shares) * f[i + 1] ** shares

    @cached_property
    def _logarithms(self) -> tuple[Array, Array]:
        """Of the frequencies in rad/s, and of the density. A zero gets a huge negative one."""
        S = np.array(self.density)
        log_S = np.where(S > 0, np.log(np.where(S > 0, S, 1)), -1e12)
        return np.log(UNITS[self.unit] * np.array(self.frequencies)), log_S

    def weight(self, frequencies: Array) -> Array:
        return np.exp(np.interp(np.log(frequencies), *self._logarithms))

    def sketch(self, poles: Array) -> tuple[Array, Array]:
        """Each point takes the power of the range around it, so that no narrow tone is missed."""
        frequencies = super().sketch(poles)[0].imag
        parts, _ = cut(self.pieces, middles := (frequencies[1:] + frequencies[:-1]) / 2)
        owners = np.searchsorted(middles, parts.mean(axis=1))
        powers = self._legendre_nodes(parts, 2)[1].sum(axis=1)
        return 1j * frequencies, np.bincount(owners, powers, len(frequencies))
