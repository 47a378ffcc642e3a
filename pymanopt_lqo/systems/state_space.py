"""A system as the explicit ODE that a simulator runs, and its exact steps in discrete time."""

import numpy as np
import scipy.linalg

from .._common import Array, check_between
from ..projection.local.dynamics import Dynamics
from .analysis import DENSE_LIMIT, Analysis, SystemMatrices
from .transforms.constraints import Constraints, without_constraints
from .transforms.explicit import check_first_order, explicit


def as_ode(analysis: Analysis) -> tuple[Analysis, Constraints | None]:
    """The system with an invertible E, and with any accelerations written as outputs of its state.

    If E was singular, this also returns the transform that took the constraints out.
    """
    check_first_order(analysis)
    analysis = explicit(analysis)
    step = without_constraints(analysis) if analysis.matrices.is_singular else None
    if step and step.inner.wrappers:
        raise ValueError("this system is large and has a singular E; reduce it first")
    return step.inner if step else analysis, step


def standard_form(analysis: Analysis, dt: float | None = None) -> SystemMatrices:
    """The system as dense matrices with E = I. With ``dt`` it is also discretized.

    If an output squares an input, the inputs are appended as algebraic states. Only then is there
    an E, which is zero for those states.
    """
    if analysis.order > DENSE_LIMIT:
        raise ValueError(
            f"{analysis.order:,} states are too many for dense matrices; reduce the system first"
        )
    with analysis.threads():
        ode, step = as_ode(analysis)
        A, B, C, forms = ode.dense.A, ode.dense.B, ode.dense_C, ode.accurate_forms
        if step and (T := _to_given_states(analysis, step)) is not None:
            inverse = np.linalg.inv(T)
            A, B, C, forms = T @ A @ inverse, T @ B, C @ inverse, forms.on(inverse)
        A, B = _held(A, B, dt) if dt else (A.copy(), B.copy())
        M = forms.separate()
    model = SystemMatrices(Dynamics(A, None), B, C, M, ode.matrices.D, ode.matrices.places)
    model, given = step.back(model) if step else model, analysis.matrices
    return model._replace(dt=dt or given.dt, names=given.names, focus=given.focus)


def _to_given_states(analysis: Analysis, step: Constraints) -> Array | None:
    """The matrix that takes the ODE's states to those of the user's states that E acts on.

    Taking the constraints out mixes the states, and this undoes that. It is None if E acts on more
    states than the ODE has.
    """
    E, order = analysis.matrices.E, step.inner.order
    assert E is not None
    T = step.states(np.eye(order))[0][abs(E).sum(axis=0) > 0]
    return T if len(T) == order else None


def discretized(analysis: Analysis, dt: float) -> SystemMatrices:
    dt = check_between("dt", dt)
    if own := analysis.matrices.dt:
        raise ValueError(f"the system is in discrete time already, with dt = {own:g}")
    return standard_form(analysis, dt)


def _held(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """The upper blocks of exp([[A, B], [0, 0]] dt), which make one step under a constant input."""
    # expm is accurate relative to the largest entry, so states and inputs are scaled alike first.
    A, (scales, _) = scipy.linalg.matrix_balance(dt * A, permute=False, separate=True)
    B, n = dt * B / scales[:, None], len(A)
    sizes = np.where(B.any(axis=0), abs(B).max(axis=0, initial=0), 1)
    with np.errstate(over="ignore", invalid="ignore"):
        step = scipy.linalg.expm(np.pad(np.hstack([A, B / sizes]), ((0, len(sizes)), (0, 0))))
    if not np.isfinite(step).all():
        raise ValueError(f"the system is unstable, and overflows within one step of dt = {dt:g}")
    step = scales[:, None] * step[:n] * np.append(1 / scales, sizes)
    return step[:, :n].copy(), step[:, n:].copy()
