"""The states over time, from any first state.

They are the sum of the response to the input and of those to the first state, which acts as an
impulse. Each part gets a small model of its own, and so its own relative accuracy.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ...linalg.dense.normal_form import NormalForm
from ..analysis import Analysis
from ..transforms.constraints import without_constraints
from ..transforms.explicit import check_first_order, explicit
from .integration import Stretches, in_stretches, integrated, outputs_over_time, stepped
from .signal import Signal
from .simulation import slowed_model

# Random outputs that make a large model's surrogate accurate in the whole state.
_PROBES = 6
# The error that compression may leave in a small model, unless an unstable pole would magnify it.
_ERROR = 1e-8


class _Motion(NamedTuple):
    """The states basis · z, for the z of each stretch of the times.

    If an output reads accelerations, the basis has those as its last rows.
    """

    basis: Array
    stretches: Stretches


def trajectory(
    analysis: Analysis, signal: Signal, start: Array, keeps_states: bool
) -> tuple[Array, Array]:
    """The outputs and any states that are kept, with one row per time. ``start`` is a column."""
    if analysis.operands:
        starts = np.split(start, [analysis.operands[0].order])
        a, b = (trajectory(x, signal, x0, keeps_states) for x, x0 in zip(analysis.operands, starts))
        return a[0] - b[0], np.hstack([a[1], b[1]])
    check_first_order(analysis)
    by_forces, n = explicit(analysis), analysis.order
    states = np.empty((len(signal.times), n * keeps_states))

    def keeping(stretches: Stretches, basis: Array | None = None) -> Stretches:
        done = 0
        for z in stretches:
            if keeps_states:
                states[done : done + z.shape[1]] = z.T if basis is None else z.T @ basis[:n].T
            done += z.shape[1]
            yield z

    with analysis.threads():
        if analysis.matrices.dt and not analysis.matrices.is_singular:
            return outputs_over_time(
                analysis, signal, keeping(stepped(analysis, signal, start))
            ), states
        basis, stretches = _joined(list(_parts(analysis, signal, start)))
        if not analysis.matrices.is_singular:  # a small model may miss what decays at once
            basis = np.hstack([basis, _constant(analysis, start, signal).basis])
            stretches = _from_the_start(stretches)
        y = outputs_over_time(analysis, signal, keeping(stretches, basis), basis)
        if analysis.matrices.has_accelerations:
            # The state at the first time is exact, so its forces give the exact accelerations.
            y[0] = outputs_over_time(by_forces, signal, [start])[0]
        return y, states


def _joined(parts: list[_Motion]) -> _Motion:
    """The sum of these motions."""
    stretches = map(np.vstack, zip(*(part.stretches for part in parts)))
    return _Motion(np.hstack([part.basis for part in parts]), stretches)


def _from_the_start(stretches: Stretches) -> Stretches:
    """With one more coordinate, which alone holds the state at the first time."""
    for i, z in enumerate(stretches):
        first = np.eye(1, z.shape[1]) * (i == 0)
        yield np.vstack([z * (1 - first), first])


def _constant(analysis: Analysis, state: Array, signal: Signal) -> _Motion:
    basis = np.pad(state, ((0, analysis.matrices.C.shape[1] - len(state)), (0, 0)))
    return _Motion(basis, in_stretches(np.ones((1, len(signal.times)))))


def _parts(analysis: Analysis, signal: Signal, start: Array) -> Iterator[_Motion]:
    """The motions that add up to the states."""
    matrices, times = analysis.matrices, signal.times
    yield _constant(analysis, 0 * start, signal)
    if matrices.influence is not None:
        yield _Motion(
            np.vstack([0 * matrices.B, matrices.influence]), in_stretches(signal.samples.T)
        )
    if signal.samples.any() or not signal.is_sampled:
        yield _response(analysis, matrices.B, signal)
    if dt := matrices.dt:
        # A pulse of E · start, one step before the first time, leaves the system in that state.
        pulse = Signal(lambda t: t < times[0] - dt / 2, np.append(times[0] - dt, times), 1)
        basis, stretches = _response(analysis, analysis.dynamics.times_E(start), pulse)
        yield _Motion(basis, in_stretches(np.hstack(list(stretches))[:, 1:]))
        return
    if structure := matrices.structure:
        # Measured from the first deflection, its spring forces are a constant load. That keeps
        # every part a structure that is loaded by forces.
        q, v = np.split(start, 2)
        impulse = np.vstack([0 * v, structure.mass @ v])
        if q.any():
            yield _constant(analysis, np.vstack([q, 0 * q]), signal)
            forces = np.vstack([0 * q, -structure.K.accurate_product(q)])
            yield _response(analysis, forces, Signal(1, times, 1))
    else:
        impulse = analysis.dynamics.times_E(start)
    if impulse.any():
        yield _response(analysis, impulse, Signal(0, times, 1), is_impulse=True)


def _response(analysis: Analysis, B: Array, signal: Signal, is_impulse: bool = False) -> _Motion:
    """The motion from rest, with B in place of the system's own."""
    D = np.zeros((len(analysis.matrices.D), B.shape[1]))
    part = Analysis(analysis.matrices._replace(B=B, D=D))
    if not analysis.matrices.is_singular:
        return _of_ode(part, signal, is_impulse)
    step = without_constraints(part)
    basis, stretches = _of_ode(step.inner, signal, is_impulse)
    basis, at_once = step.states(basis)
    return _joined([_Motion(basis, stretches), _Motion(at_once, in_stretches(signal.samples.T))])


def _of_ode(analysis: Analysis, signal: Signal, is_impulse: bool) -> _Motion:
    if analysis.matrices.dt is not None:  # what constraints leave of it is dense
        return _Motion(
            np.eye(analysis.order), in_stretches(np.hstack(list(stepped(analysis, signal))))
        )
    if not analysis.matrices.B.any():
        return _constant(analysis, np.zeros((analysis.order, 1)), signal)
    if analysis.is_projected(None):
        A, B, basis = _small_model(analysis, 1 / float(np.ptp(signal.times)))
    else:
        schur = analysis.dense.schur
        assert schur.V is not None and schur.W is not None
        A, B, basis = schur.T, schur.W.T @ analysis.dense.B, schur.V
    motion = _Motion(basis, integrated(A, B, signal, B[:, 0] if is_impulse else None))
    if not analysis.matrices.has_accelerations:
        return motion
    # The accelerations are the derivatives of the small model's velocities. Taking them from the
    # forces would magnify the error of its displacements by the highest ω².
    velocities = np.split(basis, 2)[1]
    at_once = _Motion(
        np.pad(velocities @ B, ((len(basis), 0), (0, 0))), in_stretches(signal.samples.T)
    )
    return _joined([motion._replace(basis=np.vstack([basis, velocities @ A])), at_once])


def _small_model(analysis: Analysis, rate: float) -> tuple[Array, Array, Array]:
    """A and B of a small model that is accurate in the whole state, and its basis."""
    matrices, structure = analysis.matrices, analysis.matrices.structure
    if structure:  # the energy, as far as the diagonals show it
        weights = np.concatenate([rate**2 * structure.weights, structure.weights])
    else:
        E = analysis.dynamics.E
        weights = np.ones(analysis.order) if E is None else abs(E.diagonal())
    probes = np.random.default_rng(0).standard_normal((_PROBES, analysis.order)) * weights**0.5
    D = np.zeros((_PROBES, matrices.B.shape[1]))
    probed = matrices._replace(C=probes, M=(), places=(), D=D, influence=None)
    found, growth = slowed_model(Analysis(probed, wrappers=analysis.wrappers), rate)
    found = found.compressed(_ERROR) if growth <= rate and found.form.squared_norm else found
    assert isinstance(form := found.form, NormalForm)
    return form.A + growth * np.eye(form.order), form.B, found.lift(np.eye(form.order))
