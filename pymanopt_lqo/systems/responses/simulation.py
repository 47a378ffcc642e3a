"""Time responses from rest."""

import contextlib
import functools
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # its submodules load on first use; they are slow to import
from scipy.sparse import csr_array

from ..._common import EPS, Array, ConvergenceWarning
from ..._threads import threads_for
from ...linalg.dense.normal_form import NormalForm
from ...linalg.dense.resolvent import equilibrated_solve
from ...linalg.dense.schur import SchurForm, UnstableError
from ...linalg.forms import SumOfSquares, congruent
from ...linalg.sparse.factorizations import shifted
from ...projection.local.dynamics import Dynamics
from ...projection.local.second_order import SecondOrder
from ...projection.surrogates.builder import FINEST, SmallModel
from ...projection.surrogates.refiner import NEEDED_ERROR
from ..analysis import Analysis, SystemMatrices
from ..transforms.constraints import without_constraints
from ..transforms.explicit import check_first_order
from .direct import is_solvable, misfit, solved
from .frequency_response import projected
from .integration import integrated, outputs_over_time, stepped
from .signal import Signal

# Tries to outrun the unstable poles of a large system.
_MOST_SLOWINGS = 30
# A small model should agree with direct solves to the first share, and warns beyond the second.
_WANTED, _NEEDED = 1e-5, 3e-4
# What compression may cost a small system, whose own form is exact.
_NEGLIGIBLE = 1e-11
# The time constant of poles that are moved in, over the shortest step.
_LAG = 1e-7


def simulate(analysis: Analysis, signal: Signal) -> Array:
    """The outputs, one row per time. A system with acceleration outputs needs ``trajectory``."""
    if analysis.operands:
        return simulate(analysis.operands[0], signal) - simulate(analysis.operands[1], signal)
    check_first_order(analysis)
    matrices = analysis.matrices
    if matrices.dt is not None and not matrices.is_singular:
        return outputs_over_time(analysis, signal, stepped(analysis, signal))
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
    """Simulate a small model for A − γE, whose H2 norm counts only times up to about 1/γ."""
    matrices, growth = analysis.matrices, 1 / float(np.ptp(signal.times))
    if matrices.dt is not None:
        radius = abs(analysis.dense.schur.eigenvalues).max()
        y = outputs_over_time(analysis, signal, stepped(analysis, signal))
        return _Run(y, matrices, growth + np.log(max(radius, 1)) / matrices.dt)
    guide = _with_joined_factors(analysis)
    if analysis.is_projected(None):
        found, slowing = slowed_model(guide, growth)
        growth, error = max(growth, slowing), max(found.error, found.rounding, FINEST)
    else:
        full, schur = analysis.dense, analysis.dense.schur
        slowed = SchurForm(schur.T - growth * np.eye(analysis.order), schur.V, schur.W)
        if not (slowed.is_stable and schur.eigenvalues.real.max() < growth / 2):
            y = outputs_over_time(analysis, signal, integrated(full.A, full.B, signal))
            return _Run(y, matrices, growth + max(schur.eigenvalues.real.max(), 0))
        whole, Z = NormalForm.of(slowed, full.B, full.C, guide.accurate_forms)
        found, slowing, error = SmallModel(whole, 0, np.asarray, Z), growth, 10 * _NEGLIGIBLE
    assert isinstance(form := found.form, NormalForm)
    is_resolved = EPS * form.schur.stiffness < _WANTED / 100  # or its slow poles are rounded
    with threads_for(form.order):
        form, kept = form.compress(error / 10) if form.squared_norm else (form, np.eye(form.order))
        A, basis = form.A + slowing * np.eye(form.order), found.lift(kept)
        y = outputs_over_time(analysis, signal, integrated(A, form.B, signal), basis)
    gain = np.exp(min(growth * np.ptp(signal.times), 150)) * abs(signal.samples).max() / growth**0.5
    largest = max(y.max(), -y.min())
    bound = error * (np.linalg.norm(form.C) * gain + np.linalg.norm(form.M) * gain**2)
    is_bounded = bool(bound <= 10 * _WANTED * largest)
    if not bound <= 1e-3 * largest and growth * np.ptp(signal.times) > 3:
        warnings.warn(
            f"the system has a pole near {growth:.3g} that the output hardly shows, so late "
            "times may be inaccurate",
            ConvergenceWarning,
            stacklevel=5,
        )
    C, M = matrices.C @ basis, analysis.accurate_forms.on(basis).separate()
    model = SystemMatrices(Dynamics(A, None), form.B, C, M, matrices.D, matrices.places)
    return _Run(y, model, growth, is_bounded and is_resolved and analysis.is_large)


def _with_joined_factors(analysis: Analysis) -> Analysis:
    """Their sum stands in for many sums of squares, which would each take a dense matrix."""
    matrices, forms = analysis.matrices, analysis.accurate_forms
    if forms.is_factor.sum() < 2:
        return analysis
    by_place = dict(zip(matrices.places, matrices.M))
    joined = {i: M for i, M in by_place.items() if not isinstance(M, SumOfSquares)}
    joined[matrices.places[forms.is_factor.argmax()]] = SumOfSquares(forms.rows)
    places, M = zip(*sorted(joined.items()))
    return Analysis(matrices._replace(M=M, places=places), wrappers=analysis.wrappers)


def slowed_model(analysis: Analysis, rate: float) -> tuple[SmallModel, float]:
    """A small model of (A − γE, B), and γ, which lies at least ``rate`` beyond the poles.

    It lifts to the system's own states.
    """
    found, growth = _slowed_model(analysis, rate)
    if found.error > NEEDED_ERROR and found.form.squared_norm:
        message = f"the simulation ran on a surrogate with an H2 error of {found.error:.1e}"
        warnings.warn(message, ConvergenceWarning, stacklevel=6)
    if analysis.matrices.structure:
        found = replace(found, combine=functools.partial(_unslowed, found.combine, growth))
    return found, growth


def _unslowed(combine: Callable[[Array], Array], growth: float, coordinates: Array) -> Array:
    q, v = np.split(combine(coordinates), 2)
    return np.vstack([q, v + growth * q])


def _slowed_model(analysis: Analysis, rate: float) -> tuple[SmallModel, float]:
    if not is_solvable(analysis):  # modal damping, which is stable as it is
        return analysis.refiner().accurate(), 0.0
    structure, growth = analysis.matrices.structure, rate
    # Slowing adds γ · damping to the stiffness. Gyroscopic damping would make that unsymmetric,
    # and a projection without modes is less accurate.
    if structure and structure.has_energy and not structure.D.is_symmetric:
        with contextlib.suppress(UnstableError):
            return analysis.refiner().accurate(), 0.0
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
    if not (ranges := projected(Analysis(_slowed(matrices, growth)).model(), 1j * omega)):
        return None
    [(_, sampled)] = ranges  # only a viscoelastic part makes several, and it cannot be simulated
    form = sampled.realization
    # Poles far beyond these rates are moved in, where they no longer round the slow ones away.
    one = np.eye(form.order)
    E, B = (equilibrated_solve(-form.A, X) for X in (one if form.E is None else form.E, form.B))
    E = E + _LAG / fastest * one
    form = replace(form, A=growth * E - one, B=B, E=E)
    return Analysis(SystemMatrices.of(form, matrices.D, matrices.places))


def _slowed(matrices: SystemMatrices, growth: float) -> SystemMatrices:
    """The system with A − γE. A structure stays one, with q' − γq in place of q'."""
    if not (structure := matrices.structure):
        A = -shifted(matrices.A, matrices.E, growth)
        return matrices._replace(dynamics=Dynamics(A, matrices.E, matrices.is_singular))
    (K, D, mass), n = structure.viscous.matrices, len(matrices.B)
    dynamics = SecondOrder(K + growth * D + growth**2 * mass, D + 2 * growth * mass, mass)
    back = csr_array(scipy.sparse.eye_array(n) + growth * scipy.sparse.eye_array(n, k=-n // 2))
    M = tuple(congruent(form, back) for form in matrices.M)
    return matrices._replace(dynamics=dynamics, C=matrices.C @ back, M=M)
