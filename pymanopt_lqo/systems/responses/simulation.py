"""Time responses from rest."""

import contextlib
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # its submodules load on first use; they are slow to import
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._common import EPS, Array, ConvergenceWarning
from ..._threads import threads_for
from ...linalg.dense.normal_form import NormalForm
from ...linalg.dense.resolvent import equilibrated_solve
from ...linalg.dense.schur import SchurForm, UnstableError
from ...linalg.forms import Forms
from ...linalg.sparse.factorizations import shifted
from ...projection.local.dynamics import Dynamics
from ...projection.local.second_order import SecondOrder
from ...projection.surrogates.builder import FINEST, SmallModel
from ...projection.surrogates.refiner import NEEDED_ERROR
from ..analysis import Analysis, SystemMatrices
from ..transforms.constraints import without_constraints
from ..transforms.explicit import check_first_order, explicit
from .direct import is_solvable, misfit, solved
from .frequency_response import projected
from .signal import Signal
from .stepping import stepped

# Tries to outrun the unstable poles of a large system.
_MOST_SLOWINGS = 30
# A small model should agree with direct solves to the first share, and warns beyond the second.
_WANTED, _NEEDED = 1e-5, 3e-4
# What compression may cost a small system, whose own form is exact.
_NEGLIGIBLE = 1e-11
# The time constant of poles that are moved in, over the shortest step.
_LAG = 1e-7
# Times count as even within these shares of the latest, as six digits leave them, and of a step.
_EVEN, _EVEN_STEP = 1e-5, 0.1


def simulate(analysis: Analysis, signal: Signal) -> Array:
    """The outputs, one row per time."""
    if analysis.operands:
        return simulate(analysis.operands[0], signal) - simulate(analysis.operands[1], signal)
    check_first_order(analysis)
    analysis = explicit(analysis)
    matrices = analysis.matrices
    if matrices.dt is not None and not matrices.is_singular:
        return stepped(analysis, signal)
    with analysis.threads():
        run = _run(analysis, signal)
        if (run.is_bounded and not matrices.is_singular) or not is_solvable(analysis):
            return run.y
        # The times asked for see the response at these rates.
        rates = np.geomspace(
            3 * run.growth, max(1 / np.diff(signal.times).min(), 9 * run.growth), 3
        )
        points = rates if matrices.dt is None else np.exp(np.minimum(rates * matrices.dt, 3))
        exact = solved(analysis, points)

        def judged(run: _Run) -> tuple[float, Array]:
            return misfit(solved(Analysis(run.model), points)[0], *exact), run.y

        gap, y = judged(run)
        if gap > _WANTED and matrices.dt is None:
            with contextlib.suppress(ValueError):  # then the first stands
                if small := _for_times(analysis, run.growth, rates[-1]):
                    gap, y = min((gap, y), judged(_run(small, signal)), key=lambda x: x[0])
    if not gap <= _NEEDED:
        message = f"the simulation's small model is {gap:.1e} off from direct solves"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return y


class _Run(NamedTuple):
    """The outputs of a small model that stands for a system.

    Attributes:
        growth: A rate beyond the unstable poles, and at least one over the duration.
        is_bounded: Whether the model's H2 error alone shows that they are right.
    """

    y: Array
    model: SystemMatrices
    growth: float
    is_bounded: bool = False


def _run(analysis: Analysis, signal: Signal) -> _Run:
    if not analysis.matrices.is_singular:
        return _of_ode(analysis, signal)
    step = without_constraints(analysis)
    run = _of_ode(step.inner, signal)
    return run._replace(y=step.outputs(run.y, signal.samples), model=step.back(run.model))


def _of_ode(analysis: Analysis, signal: Signal) -> _Run:
    """The H2 norm of A − γE counts only the times up to about 1/γ, and so guides compression."""
    matrices, growth = analysis.matrices, 1 / float(np.ptp(signal.times))
    if matrices.dt is not None:
        radius = abs(analysis.dense.schur.eigenvalues).max()
        return _Run(
            stepped(analysis, signal), matrices, growth + np.log(max(radius, 1)) / matrices.dt
        )
    if analysis.is_large:
        found, slowing = slowed_model(analysis, growth)
        growth = max(growth, slowing)
        assert isinstance(found.form, NormalForm)
        form, error = found.form, max(found.error, found.rounding, FINEST)
    else:
        full, schur = analysis.dense, analysis.dense.schur
        slowed = SchurForm(schur.T - growth * np.eye(analysis.order), schur.V, schur.W)
        if not (slowed.is_stable and schur.eigenvalues.real.max() < growth / 2):
            y = _response(full.A, full.B, full.C, full.M, matrices.D, matrices.places, signal)
            return _Run(y, matrices, growth + max(schur.eigenvalues.real.max(), 0))
        slowing = growth
        form, error = NormalForm.of(slowed, full.B, full.C, full.M)[0], 10 * _NEGLIGIBLE
    is_resolved = EPS * form.schur.stiffness < _WANTED / 100  # or its slow poles are rounded
    with threads_for(form.order):
        form = form.compress(error / 10)[0] if form.squared_norm else form
        form = replace(form, A=form.A + slowing * np.eye(form.order), known_schur=None)
        y = _response(form.A, form.B, form.C, form.M, matrices.D, matrices.places, signal)
    gain = np.exp(min(growth * np.ptp(signal.times), 150)) * abs(signal.samples).max() / growth**0.5
    bound = error * (np.linalg.norm(form.C) * gain + np.linalg.norm(form.M) * gain**2)
    is_bounded = bool(bound <= 10 * _WANTED * abs(y).max())
    if not bound <= 1e-3 * abs(y).max() and growth * np.ptp(signal.times) > 3:
        warnings.warn(
            f"the system has a pole near {growth:.3g} that the output hardly shows, so late "
            "times may be inaccurate",
            ConvergenceWarning,
            stacklevel=5,
        )
    model = SystemMatrices.of(form, matrices.D, matrices.places)
    return _Run(y, model, growth, is_bounded and is_resolved and analysis.is_large)


def slowed_model(analysis: Analysis, rate: float) -> tuple[SmallModel, float]:
    """A small model of (A − γE, B), and γ, which lies at least ``rate`` beyond the poles."""
    found, growth = _slowed_model(analysis, rate)
    if found.error > NEEDED_ERROR and found.form.squared_norm:
        message = f"the simulation ran on a surrogate with an H2 error of {found.error:.1e}"
        warnings.warn(message, ConvergenceWarning, stacklevel=6)
    return found, growth


def _slowed_model(analysis: Analysis, rate: float) -> tuple[SmallModel, float]:
    if not is_solvable(analysis):  # modal damping, which is stable as it is
        return analysis.refiner().accurate(), 0.0
    growth = rate
    for _ in range(_MOST_SLOWINGS):
        slowed = Analysis(_slowed(analysis.matrices, growth), wrappers=analysis.wrappers)
        try:
            return slowed.refiner().accurate(np.exp(min(growth / rate - 1, 30))), growth
        except UnstableError as error:
            growth += max(error.pole.real, 0) + rate
    raise ValueError(f"A is too unstable to simulate: it has poles right of {growth:.3g}")


def _for_times(analysis: Analysis, growth: float, fastest: float) -> Analysis | None:
    """A projection that is as accurate at each rate, however little of the norm that holds."""
    matrices = analysis.matrices
    omega = np.geomspace(growth, 100 * fastest, 100)
    if (form := projected(Analysis(_slowed(matrices, growth)).model(), 1j * omega)) is None:
        return None
    form = form.realization
    # Poles far beyond these rates are moved in, where they no longer round the slow ones away.
    one = np.eye(form.order)
    E, B = (equilibrated_solve(-form.A, X) for X in (one if form.E is None else form.E, form.B))
    E = E + _LAG / fastest * one
    form = replace(form, A=growth * E - one, B=B, E=E)
    return Analysis(SystemMatrices.of(form, matrices.D, matrices.places))


def _slowed(matrices: SystemMatrices, growth: float) -> SystemMatrices:
    """With A − γE. A structure stays one, if q' − γq takes the place of q' in its state."""
    if not (structure := matrices.structure):
        A = -shifted(matrices.A, matrices.E, growth)
        return matrices._replace(dynamics=Dynamics(A, matrices.E, matrices.is_singular))
    (K, D, mass), n = structure.viscous.matrices, len(matrices.B)
    dynamics = SecondOrder(K + growth * D + growth**2 * mass, D + 2 * growth * mass, mass)
    back = scipy.sparse.eye_array(n) + growth * scipy.sparse.eye_array(n, k=-n // 2)
    T = aslinearoperator(back)
    M = tuple(
        T.T @ x @ T if isinstance(x, LinearOperator) else back.T @ x @ back for x in matrices.M
    )
    return matrices._replace(dynamics=dynamics, C=matrices.C @ back, M=M)


def _response(
    A: Array, B: Array, C: Array, M: Forms, D: Array, places: tuple[int, ...], signal: Signal
) -> Array:
    """The outputs of a small dense system, one row per time."""
    states = integrated(A, B, signal)
    y = C @ states + D @ signal.samples.T
    if len(M):
        y[list(places)] += (states * (M @ states)).sum(axis=1)
    return y.T


def integrated(A: Array, B: Array, signal: Signal, start: Array | None = None) -> Array:
    """The solution of x' = Ax + Bu, one column per time. The states should be of like size."""
    times, n = signal.times, len(B)
    start = np.zeros(n) if start is None else start
    steps, grid = np.diff(times), np.linspace(times[0], times[-1], len(times))
    offsets = (times - grid) / steps.mean()
    slack = min(_EVEN * abs(times).max() / steps.mean(), _EVEN_STEP)
    if signal.is_sampled and abs(offsets).max() <= slack:
        # Matrix exponentials are exact for such an input, and do not mind its kinks.
        model = scipy.signal.StateSpace(A, B, np.zeros((1, n)), np.zeros((1, B.shape[1])))
        u = np.asarray(signal.function(grid))  # type: ignore[arg-type]
        states = scipy.signal.lsim(model, u, grid - grid[0], start)[2].reshape(len(times), n).T
        return states + offsets * np.gradient(states, axis=1)
    typical = np.linalg.solve(np.eye(n) * 1j / steps.mean() - A, B)
    size = abs(typical).max(axis=0) @ abs(signal.samples).max(axis=0) + abs(start).max()
    solution = scipy.integrate.solve_ivp(
        lambda t, x: A @ x + B @ signal.function(t),
        (times[0], times[-1]),
        start,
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
