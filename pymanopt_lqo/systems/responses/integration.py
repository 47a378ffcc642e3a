"""States and outputs over time, a stretch of the times at once, so that memory stays bounded."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import scipy  # its submodules load on first use; they are slow to import

from ..._common import Array
from ..analysis import Analysis
from .signal import Signal

# Times in one stretch.
_STRETCH = 2048
# Times count as even within these shares of the latest, as six digits leave them, and of a step.
_EVEN, _EVEN_STEP = 1e-5, 0.1

Stretches = Iterator[Array]  # the states in each stretch, with one column per time


def in_stretches(X: Array) -> Stretches:
    """The stretches of an array with one column for each time."""
    return (X[:, i : i + _STRETCH] for i in range(0, X.shape[1], _STRETCH))


def integrated(A: Array, B: Array, signal: Signal, start: Array | None = None) -> Stretches:
    """The solution of x' = Ax + Bu. The states should be of like size."""
    times, n = signal.times, len(B)
    x = np.zeros(n) if start is None else start
    steps, grid = np.diff(times), np.linspace(times[0], times[-1], len(times))
    offsets = (times - grid) / steps.mean()
    slack = min(_EVEN * abs(times).max() / steps.mean(), _EVEN_STEP)
    is_even = signal.is_sampled and abs(offsets).max() <= slack
    size = 0.0 if is_even else _typical_size(A, B, signal) + abs(x).max()
    for first in range(0, len(times), _STRETCH):
        # Each stretch after the first goes on from the last time of the one before.
        own = slice(max(first - 1, 0), first + _STRETCH)
        if is_even:
            states = _by_exponentials(A, B, signal, grid[own], x)
            x, states = states[:, -1], states + offsets[own] * np.gradient(states, axis=1)
        else:
            states = _by_radau(A, B, signal, times[own], x, size)
            x = states[:, -1]
        yield states[:, first - own.start :]


def _typical_size(A: Array, B: Array, signal: Signal) -> float:
    """The size of the states' response within one step."""
    response = np.linalg.solve(np.eye(len(A)) * 1j / np.diff(signal.times).mean() - A, B)
    return float(abs(response).max(axis=0) @ abs(signal.samples).max(axis=0))


def _by_exponentials(A: Array, B: Array, signal: Signal, grid: Array, start: Array) -> Array:
    """They are exact for samples on an even grid, and do not mind the input's kinks."""
    model = scipy.signal.StateSpace(A, B, np.zeros((1, len(A))), np.zeros((1, B.shape[1])))
    u = np.asarray(signal.function(grid))  # type: ignore[arg-type]
    return scipy.signal.lsim(model, u, grid - grid[0], start)[2].reshape(len(grid), len(A)).T


def _by_radau(A: Array, B: Array, signal: Signal, times: Array, start: Array, size: float) -> Array:
    solution = scipy.integrate.solve_ivp(
        lambda t, x: A @ x + B @ signal.function(t),
        (times[0], times[-1]),
        start,
        method="Radau",
        t_eval=times,
        jac=A,
        rtol=1e-8,
        atol=1e-9 * (size or 1),
        max_step=np.diff(times).max(),  # so as not to step over a pulse
    )
    if not solution.success:
        raise RuntimeError(f"the simulation failed: {solution.message}")
    return solution.y


def stepped(analysis: Analysis, signal: Signal, start: Array | None = None) -> Stretches:
    """The states of a discrete-time system with an invertible E. ``start`` is a column.

    A large system's long vectors come one at a time.
    """
    states = _each_step(analysis, signal, np.zeros((analysis.order, 1)) if start is None else start)
    while stretch := list(itertools.islice(states, 1 if analysis.is_large else _STRETCH)):
        yield np.hstack(stretch)


def _each_step(analysis: Analysis, signal: Signal, x: Array) -> Iterator[Array]:
    matrices, dynamics = analysis.matrices, analysis.dynamics
    assert matrices.dt is not None
    steps = signal.steps(matrices.dt)
    yield x
    for given, start, stop in zip(signal.samples, steps[:-1], steps[1:]):
        for step in range(start, stop):
            # The sample itself, so that rounding cannot move a jump of the input.
            u = given if step == start else signal.function(signal.times[0] + step * matrices.dt)
            x = dynamics.solve_E(dynamics.A @ x + matrices.B @ u[:, None])
        yield x


def outputs_over_time(
    analysis: Analysis, signal: Signal, stretches: Iterable[Array], basis: Array | None = None
) -> Array:
    """One row per time, for the states basis · z. Without a basis the stretches are the states."""
    matrices, M, done = analysis.matrices, analysis.accurate_forms, 0
    C, M = (matrices.C, M) if basis is None else (matrices.C @ basis, M.on(basis))
    y = signal.samples @ matrices.D.T
    for z in stretches:
        own, done = y[done : done + z.shape[1]], done + z.shape[1]
        own += (C @ z).T
        own[:, list(matrices.places)] += M.values(z).T
    return y
