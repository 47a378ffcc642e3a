"""Choosing the next shift: the one that removes the most error for its work."""

import numpy as np

from ..._common import Array
from ...linalg.sparse.arnoldi import ritz_values
from ..first_order import FirstOrderModel
from .error_model import ErrorModel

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


def first_shift(model: FirstOrderModel) -> float:
    """A rate from the slow end of the spectrum, where solves reveal the most.

    A constant vector is close to the slowest mode of most meshes, and a few products bring it
    closer. That can save a factorization.
    """
    smooth = np.ones((len(model.loads), 1))
    rates = []
    for X in (model.as_state(model.loads), smooth):
        mass, stiffness = (
            abs(np.trace(model.processes.inner(X, model.weigh(Y))))
            for Y in (model.E @ X, model.A @ X)
        )
        rates.append(stiffness / max(mass, 1e-300))
    rates.append(
        abs(
            ritz_values(model.rough_derivative, smooth, _SMOOTHING_STEPS, model.processes.inner)[0]
        ).min()
    )
    usable = [rate for rate in rates if rate > 1e-10 * max(rates)]
    return float(min(usable, default=1.0))


def unresolved_rate(poles: Array, lowest_shift: float, reach: float) -> float:
    """The rate of a pole over ``reach`` times below all shifts, which may hide others; or 0."""
    slowest = float(abs(poles).min())
    return slowest if reach * slowest < lowest_shift else 0.0


def next_shift(
    error_model: ErrorModel,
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
        error_model: Predicts the effect of each candidate.
        goal: The energy below which there is nothing more to gain.
        current: The shift that needs no factorization.
        setup_cost: The price of another factorization, in steps.
        complex_shifts: Whether the solver takes them.
        is_stalled: Whether to go by the total, as decades may show energy that cancels in it.
    """
    shifts = np.concatenate([[current], _candidates(error_model, complex_shifts)])
    shifts = shifts if shifts.imag.any() else shifts.real
    setups = np.full(len(shifts), setup_cost)
    setups[0] = 0
    work = _STEP_COUNTS[:, None] + setups
    work = work * np.where(shifts.imag != 0, _COMPLEX_COST, 1)
    sizes = abs(error_model.poles)
    decades = np.floor(np.log10(sizes / sizes.min()))
    groups = [np.flatnonzero(decades == decade) for decade in np.unique(decades)]
    with np.errstate(under="ignore"):
        factors = _damping_by(shifts[:, None], error_model.poles) ** _STEP_COUNTS[:, None, None]
        total = _gains(error_model, factors, [np.arange(len(sizes))], goal)
        gains = total if is_stalled else _gains(error_model, factors, groups, goal)
    rates = gains / work
    stays = all((x / work).max(axis=0).argmax() == 0 for x in (total, gains))
    best = 0 if stays else 1 + rates[:, 1:].max(axis=0).argmax()
    count = rates[:, best].argmax()
    # Go on for as long as each further step does better than a move to another shift would.
    move = rates[:, 1:].max() if stays else rates[count, best] / 2
    further = np.diff(gains[:, best]) / np.diff(work[:, best])
    count += np.append(further[count:] > max(move, 0), False).argmin()
    return _plain(shifts[best]), int(_STEP_COUNTS[count])


def _gains(error_model: ErrorModel, factors: Array, groups: list[Array], goal: float) -> Array:
    """The logarithms by which the groups of poles come closer to their shares of the goal."""
    now = error_model.energies_after(np.ones(len(error_model.poles)), groups)
    floor = max(goal * min(1, now.sum() / max(error_model.energy, 1e-300)) / len(groups), 1e-300)
    left = error_model.energies_after(factors, groups)
    return (np.log(np.maximum(now, floor)) - np.log(np.maximum(left, floor))).sum(axis=-1)


def _damping_by(shifts: Array, poles: Array) -> Array:
    """What one step multiplies each pole's part by. A complex shift acts with its conjugate."""
    conjugate = np.where(shifts.imag != 0, (poles + shifts.conj()) / (poles - shifts.conj()), 1)
    return (poles + shifts) / (poles - shifts) * conjugate


def _candidates(error_model: ErrorModel, complex_shifts: bool) -> Array:
    poles = error_model.poles
    shifts = np.geomspace(abs(poles).min(), abs(poles).max(), _REAL_CANDIDATES).astype(complex)
    if not complex_shifts:
        return shifts
    strongest = poles[np.argsort(-error_model.shares)]
    vibrating = strongest[strongest.imag > -strongest.real][:_RESONANCES, None]
    # On a pole, to remove it; or further from the axis, to damp a band of its neighbours.
    widths = np.maximum(-vibrating.real, vibrating.imag * _WIDTHS)
    return np.concatenate([shifts, np.unique(widths + 1j * vibrating.imag)])


def _plain(shift: complex) -> complex:
    """A real shift as a float, so that its factorization is real."""
    return complex(shift) if shift.imag else float(shift.real)
