"""A system as the explicit ODE that a simulator runs, and its exact steps in discrete time."""

import numpy as np
import scipy.linalg

from .._common import Array, check_between
from ..projection.local.dynamics import Dynamics
from .analysis import DENSE_LIMIT, Analysis, SystemMatrices
from .transforms.constraints import Constraints, without_constraints
from .transforms.explicit import check_first_order, explicit


def as_ode(analysis: Analysis) -> tuple[Analysis, Constraints | None]:
    """With an invertible E and outputs on the state; and the step that took any constraints out."""
    check_first_order(analysis)
    analysis = explicit(analysis)
    step = without_constraints(analysis) if analysis.matrices.is_singular else None
    if step and step.inner.wrappers:
        raise ValueError("this system is large and has a singular E; reduce it first")
    return step.inner if step else analysis, step


def standard_form(analysis: Analysis, dt: float | None = None) -> SystemMatrices:
    """Dense and without E; with ``dt``, also discretized.

    Where an output squares an input, the inputs follow as further states, which alone need an E.
    """
    if analysis.order > DENSE_LIMIT:
        raise ValueError(
            f"{analysis.order:,} states are too many for dense matrices; reduce the system first"
        )
    with analysis.threads():
        ode, step = as_ode(analysis)
        own = _on_given_states(analysis, step)
        inverse = np.linalg.inv(own)
        A, B = own @ ode.dense.A @ inverse, own @ ode.dense.B
        A, B = _held(A, B, dt) if dt else (A, B)
        C, M = ode.matrices.C @ inverse, ode.accurate_forms.on(inverse).separate()
    model = SystemMatrices(Dynamics(A, None), B, C, M, ode.matrices.D, ode.matrices.places)
    model, given = step.back(model) if step else model, analysis.matrices
    return model._replace(dt=dt or given.dt, names=given.names, focus=given.focus)


def _on_given_states(analysis: Analysis, step: Constraints | None) -> Array:
    """From the ODE's states to the given ones that E acts on, if those are as many; else I."""
    identity = np.eye(step.inner.order if step else analysis.order)
    if step is None or (E := analysis.matrices.E) is None:
        return identity
    given = step.states(identity)[0][abs(E).sum(axis=0) > 0]
    return given if given.shape == identity.shape else identity


def discretized(analysis: Analysis, dt: float) -> SystemMatrices:
    dt = check_between("dt", dt)
    if own := analysis.matrices.dt:
        raise ValueError(f"the system is in discrete time already, with dt = {own:g}")
    return standard_form(analysis, dt)


def _held(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """The upper blocks of exp([[A, B], [0, 0]] dt), which make one step under a constant input."""
    # The exponential is accurate only beside its largest entries, so the units are evened out.
    A, (scales, _) = scipy.linalg.matrix_balance(dt * A, permute=False, separate=True)
    B, n = dt * B / scales[:, None], len(A)
    sizes = np.where(B.any(axis=0), abs(B).max(axis=0, initial=0), 1)
    with np.errstate(over="ignore", invalid="ignore"):
        step = scipy.linalg.expm(np.pad(np.hstack([A, B / sizes]), ((0, len(sizes)), (0, 0))))
    if not np.isfinite(step).all():
        raise ValueError(f"the system is unstable, and overflows within one step of dt = {dt:g}")
    step = scales[:, None] * step[:n] * np.append(1 / scales, sizes)
    return step[:, :n].copy(), step[:, n:].copy()
