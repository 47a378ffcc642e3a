"""Time responses from rest."""

import warnings

import numpy as np
import scipy  # its submodules load on first use; they are slow to import
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._common import Array, ConvergenceWarning
from .._threads import threads_for
from ..analysis import Analysis, SystemMatrices
from ..equations.normal_form import NormalForm
from ..equations.schur import UnstableError
from ..models.dynamics import Dynamics
from ..models.forms import Forms
from ..models.second_order import SecondOrder
from ..solvers.factorizations import shifted
from ..surrogates.builder import FINEST, SmallModel
from ..surrogates.refiner import NEEDED_ERROR
from ..transforms.constraints import without_constraints
from .signal import Signal
from .stepping import stepped

# Tries to outrun the unstable poles of a large system.
_MOST_SLOWINGS = 30


def simulate(analysis: Analysis, signal: Signal) -> Array:
    """The outputs, one row per time."""
    if analysis.operands:
        return simulate(analysis.operands[0], signal) - simulate(analysis.operands[1], signal)
    if analysis.matrices.is_singular:
        step = without_constraints(analysis)
        return step.outputs(_of_ode(step.inner, signal), signal.samples)
    return _of_ode(analysis, signal)


def _of_ode(analysis: Analysis, signal: Signal) -> Array:
    if analysis.matrices.dt is not None:
        return stepped(analysis, signal)
    D, places = analysis.matrices.D, analysis.matrices.places
    with analysis.threads():
        if not analysis.is_large and not (full := analysis.dense).schur.is_stable:
            return _response(full.A, full.B, full.C, full.M, D, places, signal)
        found, growth = _slowed_model(analysis, np.ptp(signal.times))
    if not found.form.squared_norm:
        return signal.samples @ D.T
    if found.error > NEEDED_ERROR:
        message = f"the simulation ran on a surrogate with an H2 error of {found.error:.1e}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    assert isinstance(found.form, NormalForm)
    with threads_for(found.form.order):
        form, _ = found.form.compress(found.error / 10)
        A = form.A + growth * np.eye(form.order)
        y = _response(A, form.B, form.C, form.M, D, places, signal)
    if growth:
        _check_growth(found, growth, signal, y)
    return y


def _slowed_model(analysis: Analysis, duration: float) -> tuple[SmallModel, float]:
    """A small model of (A − γE, B), and γ. It is 0 unless the system is unstable.

    That system's impulse response is exp(−γt) times the given one's.
    """
    matrices, growth = analysis.matrices, 0.0
    for _ in range(_MOST_SLOWINGS):
        try:
            return analysis.refiner().accurate(np.exp(min(growth * duration, 30))), growth
        except UnstableError as error:
            growth += max(error.pole.real, 0) + 1 / duration
            analysis = Analysis(_slowed(matrices, growth), wrappers=analysis.wrappers)
    raise ValueError(f"A is too unstable to simulate: it has poles right of {growth:.3g}")


def _slowed(matrices: SystemMatrices, growth: float) -> SystemMatrices:
    """With A − γE. A structure stays one, if q' − γq takes the place of q' in its state."""
    if not (structure := matrices.structure):
        A = -shifted(matrices.A, matrices.E, growth)
        return matrices._replace(dynamics=Dynamics(A, matrices.E, matrices.is_singular))
    (K, D, mass), n = structure.matrices, len(matrices.B)
    dynamics = SecondOrder(K + growth * D + growth**2 * mass, D + 2 * growth * mass, mass)
    back = scipy.sparse.eye_array(n) + growth * scipy.sparse.eye_array(n, k=-n // 2)
    T = aslinearoperator(back)
    M = tuple(
        T.T @ x @ T if isinstance(x, LinearOperator) else back.T @ x @ back for x in matrices.M
    )
    return matrices._replace(dynamics=dynamics, C=matrices.C @ back, M=M)


def _check_growth(found: SmallModel, growth: float, signal: Signal, y: Array) -> None:
    """The error may grow like exp(γt). That is harmless if the output grows as fast."""
    gain = np.exp(min(growth * np.ptp(signal.times), 150)) * abs(signal.samples).max() / growth**0.5
    size = np.linalg.norm(found.form.C) * gain + np.linalg.norm(found.form.M) * gain**2
    if not max(found.error, FINEST) * size <= 1e-3 * abs(y).max():
        warnings.warn(
            f"the system has a pole near {growth:.3g} that the output hardly shows, so late "
            "times may be inaccurate",
            ConvergenceWarning,
            stacklevel=4,
        )


def _response(
    A: Array, B: Array, C: Array, M: Forms, D: Array, places: tuple[int, ...], signal: Signal
) -> Array:
    """The outputs of a small dense system, one row per time."""
    states = _states(A, B, signal)
    y = C @ states + D @ signal.samples.T
    if len(M):
        y[list(places)] += (states * (M @ states)).sum(axis=1)
    return y.T


def _states(A: Array, B: Array, signal: Signal) -> Array:
    """The solution of x' = Ax + Bu, one column per time. The states should be of like size."""
    times, n = signal.times, len(B)
    steps = np.diff(times)
    if signal.is_sampled and np.ptp(steps) <= 1e-9 * steps[0]:
        # Matrix exponentials are exact for such an input, and do not mind its kinks.
        model = scipy.signal.StateSpace(A, B, np.zeros((1, n)), np.zeros((1, B.shape[1])))
        grid = np.linspace(0, times[-1] - times[0], len(times))
        return scipy.signal.lsim(model, signal.samples, grid)[2].reshape(len(times), n).T
    typical = np.linalg.solve(np.eye(n) * 1j / steps.mean() - A, B)
    size = abs(typical).max(axis=0) @ abs(signal.samples).max(axis=0)
    solution = scipy.integrate.solve_ivp(
        lambda t, x: A @ x + B @ signal.function(t),
        (times[0], times[-1]),
        np.zeros(n),
        method="Radau",
        t_eval=times,
        jac=A,
        rtol=1e-8,
        atol=1e-9 * (size or 1),
        max_step=steps.max(),  # so as not to step over a pulse
    )
    if not solution.success:
        raise RuntimeError(f"the simulation failed: {solution.message}")
    return solution.y
