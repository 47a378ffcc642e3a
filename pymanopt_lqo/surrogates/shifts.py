"""Choosing the next shift: the one that removes the most error for its work."""

import numpy as np

from .._common import Array
from ..solvers.arnoldi import ritz_values
from ..solvers.pencil import Pencil
from .remainder import Remainder

# How often a shift may be used in a row. More choices plan finer, and take longer to rank.
_STEP_COUNTS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256])
# The work of a complex factorization or solve, in real ones. Higher favours real shifts.
_COMPLEX_COST = 2.5
# Candidates: real shifts, and resonances to aim at. More finds better ones, more slowly.
_REAL_CANDIDATES, _RESONANCES = 30, 8
# Distances from the axis to try, over the frequency. Wider damps more neighbours, each less.
_WIDTHS = np.array([0, 0.03, 0.1, 0.3])
# Products spent on the first shift. More gets closer to the slowest pole.
_SMOOTHING_STEPS = 16


def first_shift(pencil: Pencil) -> float:
    """A rate from the slow end of the spectrum, where solves reveal the most.

    A constant vector is close to the slowest mode of most meshes, and a few products bring it
    closer. That can save a factorization.
    """
    smooth = np.ones((len(pencil.B), 1))
    rates = []
    for X in (pencil.as_state(pencil.B), smooth):
        mass, stiffness = (
            abs(np.trace(pencil.inner(X, pencil.weigh(Y))))
            for Y in (pencil.times_E(X), pencil.times_A(X))
        )
        rates.append(stiffness / max(mass, 1e-300))
    rates.append(
        abs(ritz_values(pencil.times_lumped, smooth, _SMOOTHING_STEPS, pencil.inner)[0]).min()
    )
    usable = [rate for rate in rates if rate > 1e-10 * max(rates)]
    return float(min(usable, default=1.0))


def unresolved_rate(poles: Array, lowest_shift: float, reach: float) -> float:
    """That of a pole over ``reach`` times below all shifts, which may stand for several; or 0."""
    slowest = float(abs(poles).min())
    return slowest if reach * slowest < lowest_shift else 0.0


def next_shift(
    remainder: Remainder,
    goal: float,
    current: complex,
    setup_cost: float,
    complex_shifts: bool,
    is_stalled: bool,
) -> tuple[complex, int]:
    """A shift and how often to use it.

    Each decade of poles must come down to the goal, so gains are counted decade by decade. By the
    total alone we would leave a shift once another decade leads, and have to come back.

    Args:
        remainder: Predicts the effect of each candidate.
        goal: The energy below which there is nothing more to gain.
        current: The shift that needs no factorization.
        setup_cost: The price of another factorization, in steps.
        complex_shifts: Whether the solver takes them.
        is_stalled: Whether to go by the total, as decades may show energy that cancels in it.
    """
    shifts = np.concatenate([[current], _candidates(remainder, complex_shifts)])
    shifts = shifts if shifts.imag.any() else shifts.real
    setups = np.full(len(shifts), setup_cost)
    setups[0] = 0
    work = _STEP_COUNTS[:, None] + setups
    work = work * np.where(shifts.imag != 0, _COMPLEX_COST, 1)
    sizes = abs(remainder.poles)
    decades = np.floor(np.log10(sizes / sizes.min()))
    groups = [np.flatnonzero(decades == decade) for decade in np.unique(decades)]
    with np.errstate(under="ignore"):
        factors = _powers(_damping_by(shifts[:, None], remainder.poles))
        total = _gains(remainder, factors, [np.arange(len(sizes))], goal)
        gains = total if is_stalled else _gains(remainder, factors, groups, goal)
    rates = gains / work
    stays = all((x / work).max(axis=0).argmax() == 0 for x in (total, gains))
    best = 0 if stays else 1 + rates[:, 1:].max(axis=0).argmax()
    count = rates[:, best].argmax()
    # Go on for as long as each further step does better than a move to another shift would.
    move = rates[:, 1:].max() if stays else rates[count, best] / 2
    further = np.diff(gains[:, best]) / np.diff(work[:, best])
    count += np.append(further[count:] > max(move, 0), False).argmin()
    return _plain(shifts[best]), int(_STEP_COUNTS[count])


def _gains(remainder: Remainder, factors: Array, groups: list[Array], goal: float) -> Array:
    """The logarithms by which the groups of poles come closer to their shares of the goal."""
    now = remainder.energies_after(np.ones(len(remainder.poles)), groups)
    floor = max(goal * min(1, now.sum() / max(remainder.energy, 1e-300)) / len(groups), 1e-300)
    left = remainder.energies_after(factors, groups)
    return (np.log(np.maximum(now, floor)) - np.log(np.maximum(left, floor))).sum(axis=-1)


def _powers(damping: Array) -> Array:
    """For each of the step counts. ``**`` is slow, and so are numbers near underflow."""
    powers = {1: damping}
    for count in _STEP_COUNTS[1:]:
        power = powers[count // 2] * powers[count - count // 2]
        powers[count] = np.where(abs(power) > 1e-40, power, 0)
    return np.stack(list(powers.values()))


def _damping_by(shifts: Array, poles: Array) -> Array:
    """What one step multiplies each pole's part by. A complex shift acts with its conjugate."""
    conjugate = np.where(shifts.imag != 0, (poles + shifts.conj()) / (poles - shifts.conj()), 1)
    return (poles + shifts) / (poles - shifts) * conjugate


def _candidates(remainder: Remainder, complex_shifts: bool) -> Array:
    poles = remainder.poles
    shifts = np.geomspace(abs(poles).min(), abs(poles).max(), _REAL_CANDIDATES).astype(complex)
    if not complex_shifts:
        return shifts
    strongest = poles[np.argsort(-remainder.shares)]
    vibrating = strongest[strongest.imag > -strongest.real][:_RESONANCES, None]
    # On a pole, to remove it; or further from the axis, to damp a band of its neighbours.
    widths = np.maximum(-vibrating.real, vibrating.imag * _WIDTHS)
    return np.concatenate([shifts, np.unique(widths + 1j * vibrating.imag)])


def _plain(shift: complex) -> complex:
    """A real shift as a float, so that its factorization is real."""
    return complex(shift) if shift.imag else float(shift.real)
