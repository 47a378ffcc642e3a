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
# A shift's own poles are those that a step damps to this. Higher lingers for more of them.
_NEAR = 0.6
# Lingering may take this share of a factorization's work.
_LINGERING_SHARE = 1 / 3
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


def next_shift(
    remainder: Remainder, goal: float, current: complex, setup_cost: float, complex_shifts: bool
) -> tuple[complex, int]:
    """A shift and how often to use it.

    Args:
        remainder: Predicts the effect of each candidate.
        goal: The energy below which there is nothing more to gain.
        current: The shift whose factorization is at hand.
        setup_cost: The price of another factorization, in steps.
        complex_shifts: Whether the solver takes them.
    """
    shifts = np.concatenate([[current], _candidates(remainder, complex_shifts)])
    is_complex, damping = shifts.imag != 0, _damping(remainder.poles, shifts[:, None])
    with np.errstate(under="ignore"):
        left = remainder.energy_after(damping ** _STEP_COUNTS[:, None, None])
    work = _STEP_COUNTS[:, None] + setup_cost * (np.arange(len(shifts)) > 0)
    work = work * np.where(is_complex, _COMPLEX_COST, 1)
    rates = np.log(max(remainder.energy, goal) / np.maximum(left, goal)) / work
    count, best = np.unravel_index(rates.argmax(), rates.shape)
    # Stay for as long as each further step does better than a move to another shift would.
    move = rates[:, 1:].max() if best == 0 else rates[count, best] / 2
    gains = -np.diff(np.log(np.maximum(left[:, best], goal))) / np.diff(work[:, best])
    count += np.append(gains[count:] > max(move, 0), False).argmin()
    return _plain(shifts[best]), int(_STEP_COUNTS[count])


def parting_steps(remainder: Remainder, goal: float, shift: complex, setup_cost: float) -> int:
    """Steps that finish off the poles near a shift, so that we need not factorize there again."""
    damping = _damping(remainder.poles, np.array(shift))
    counts = np.arange(int(setup_cost * _LINGERING_SHARE) + 1)
    left = remainder.energy_after((abs(damping) < _NEAR) * damping ** counts[:, None])
    is_enough = left <= min(goal, 1e-3 * remainder.energy) / 4
    return int(is_enough.argmax() if is_enough.any() else counts[-1])


def _damping(poles: Array, shifts: Array) -> Array:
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
