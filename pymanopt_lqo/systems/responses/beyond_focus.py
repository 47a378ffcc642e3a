"""Warnings for an input that a reduced model was not made for."""

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import scipy  # its submodules load on first use; they are slow to import

from ..._common import Array
from ...projection.focus.focus import Focus, is_band
from ...projection.focus.frequency import FrequencyFocus
from ...projection.focus.horizon import Horizon
from ...projection.focus.quadrature import cut
from .signal import Signal

# The shares of an input that may lie outside the focus, and above it. The second is smaller,
# because what lies above excites the modes that the model lacks.
_MOST_OUTSIDE, _MOST_ABOVE = 0.5, 0.1
# A model does not fail right at the top of its band, so "above" begins at this multiple of it.
_GRACE = 1.1
# A signal is resampled with so many points for each period of the band's highest frequency.
_POINTS_PER_PERIOD = 8
# The most points of that resampling, unless the signal itself has a like number of samples.
_MOST_POINTS = 2**18
# The most further calls of an input that is given as a function.
_MOST_CALLS = 2**15


def warn_of_signal(focus: Focus | None, signal: Signal, dt: float | None) -> None:
    """Warn if much of an input's energy, or of the time, lies outside the model's focus."""
    duration = float(np.ptp(signal.times))
    if isinstance(focus, Horizon) and (share := 1 - focus.time / duration) > _MOST_ABOVE:
        _warn(f"{100 * share:.0f} % of the simulated time lies beyond the horizon", focus)
    if not isinstance(focus, FrequencyFocus) or focus.span == (0, math.inf):
        return
    step = 2 * math.pi / _POINTS_PER_PERIOD / (focus.top if is_band(focus) else focus.span[0])
    times, samples = _resolved(signal, dt or step)
    for i in np.flatnonzero(samples.any(axis=0)):
        shares = _shares_of_signal(focus, times, samples[:, i], step)
        if finding := _excess(f"the energy of input {i + 1}", *shares):
            return _warn(finding, focus)


def warn_of_spectra(focus: Focus | None, inputs: Mapping[FrequencyFocus, Sequence[int]]) -> None:
    """Warn if much of an input's power lies outside the model's focus."""
    if isinstance(focus, Horizon):
        _warn("a stationary response lies beyond every horizon", focus, stacklevel=5)
    if not isinstance(focus, FrequencyFocus):
        return
    edges = np.unique([*focus.pieces.ravel(), _GRACE * focus.top])
    for spectrum, (i, *_) in inputs.items():
        omega, powers = spectrum.nodes(cut(spectrum.pieces, edges)[0], 4)
        shares = _shares(focus, omega, powers / powers.sum(), 0)
        if finding := _excess(f"the power of input {i + 1}", *shares):
            return _warn(finding, focus, stacklevel=5)


def _excess(whole: str, outside: float, above: float) -> str:
    """Says which of these two shares is too large. It is empty if neither is."""
    if outside > _MOST_OUTSIDE:
        return f"{100 * outside:.0f} % of {whole} lies outside it"
    return f"{100 * above:.0f} % of {whole} lies above it" if above > _MOST_ABOVE else ""


def _warn(finding: str, focus: Focus, stacklevel: int = 4) -> None:
    warnings.warn(
        f"the model was reduced for {focus}, but {finding}, so the response may be far off; "
        "reduce again with a wider focus",
        stacklevel=stacklevel,
    )


def _shares(focus: FrequencyFocus, omega: Array, shares: Array, blur: float) -> tuple[float, float]:
    """The total share of the frequencies outside the focus, and that of those above it.

    Each piece of the focus counts as reaching lower by ``blur``.
    """
    piece = np.searchsorted(focus.pieces[:, 0] - blur, omega, "right") - 1
    is_inside = (piece >= 0) & (omega <= _GRACE * focus.pieces[piece, 1])
    return shares[~is_inside].sum(), shares[omega > _GRACE * focus.top].sum()


def _resolved(signal: Signal, step: float) -> tuple[Array, Array]:
    """Times and samples that resolve the input.

    A function is sampled at least every ``step``. If that takes too many calls, only its beginning
    is returned.
    """
    parts = np.ceil(np.diff(signal.times) / step * (1 - 1e-6))
    if signal.is_sampled or parts.max() == 1:
        return signal.times, signal.samples
    places = np.append(0, parts.cumsum())
    times = np.interp(np.arange(min(places[-1] + 1, _MOST_CALLS)), places, signal.times)
    return times, np.array([signal.function(t) for t in times])


def _shares_of_signal(
    focus: FrequencyFocus, times: Array, u: Array, step: float
) -> tuple[float, float]:
    """The shares of its energy outside and above the focus, by Parseval's theorem.

    The transform takes the means over even steps, so that no short pulse is missed. The energy that
    these means lose is that of the frequencies beyond their reach.
    """
    u, duration = u / abs(u).max(), float(np.ptp(times))
    energy = np.diff(times) @ (u[1:] ** 2 + u[1:] * u[:-1] + u[:-1] ** 2) / 3
    needed = max(math.ceil(duration / step), 64)
    count = min(needed, max(_MOST_POINTS, 2 * len(times)))
    edges, width = np.linspace(times[0], times[-1], count + 1, retstep=True)
    integral = scipy.interpolate.make_interp_spline(times, u, k=1).antiderivative()
    length = scipy.fft.next_fast_len(max(2 * count, 4096))
    cycles = scipy.fft.rfftfreq(length)
    transform = scipy.fft.rfft(np.diff(integral(edges)), length) / np.sinc(cycles)
    shares = np.where(cycles, 2, 1) * abs(transform) ** 2 / (length * width * energy)
    omega = 2 * math.pi * cycles / width
    # If the steps had to be coarser than needed, the lost energy may lie within the focus too.
    if count == needed:
        omega[-1], shares[-1] = math.inf, 1 - shares[:-1].sum()
    # A signal cannot show a frequency more sharply than one period in its duration.
    return _shares(focus, omega, shares, 2 * math.pi / duration)
