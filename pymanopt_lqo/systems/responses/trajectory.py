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
from ...linalg.sparse.processes import Processes
from ...projection.model import lumped_weights
from ..analysis import Analysis
from ..transforms.constraints import without_constraints
from ..transforms.explicit import check_first_order, explicit
from .signal import Signal
from .simulation import integrated, slowed_model
from .stepping import stepped_states

# Random outputs that make a large model's surrogate accurate in the whole state.
_PROBES = 6


class Trajectory(NamedTuple):
    """The state at the j-th time is basis · coordinates[:, j]."""

    basis: Array
    coordinates: Array
    outputs: Array

    @property
    def states(self) -> Array:
        return self.coordinates.T @ self.basis.T


def trajectory(analysis: Analysis, signal: Signal, start: Array) -> Trajectory:
    """``start`` is a column."""
    if analysis.operands:
        starts = np.split(start, [analysis.operands[0].order])
        a, b = (trajectory(side, signal, x) for side, x in zip(analysis.operands, starts))
        states = np.hstack([a.states, b.states]).T
        return Trajectory(states, np.eye(len(signal.times)), a.outputs - b.outputs)
    check_first_order(analysis)
    analysis = explicit(analysis)
    matrices = analysis.matrices
    with analysis.threads():
        bases, parts = zip(*_parts(analysis, signal, start))
        basis, z = np.hstack(bases), np.vstack(parts)
        if not matrices.is_singular:  # a small model may miss what decays at once
            first = np.eye(1, z.shape[1])
            basis, z = np.hstack([basis, start]), np.vstack([z * (1 - first), first])
        y = matrices.C @ basis @ z + matrices.D @ signal.samples.T
        for i, image in zip(matrices.places, analysis.accurate_forms @ basis):
            y[i] += (z * (basis.T @ image @ z)).sum(axis=0)
    return Trajectory(basis, z, y.T)


def _parts(analysis: Analysis, signal: Signal, start: Array) -> Iterator[tuple[Array, Array]]:
    """Bases and coordinates that add up to the states."""
    matrices, times = analysis.matrices, signal.times
    yield 0 * start, np.zeros((1, len(times)))
    if signal.samples.any() or not signal.is_sampled:
        yield _response(analysis, matrices.B, signal)
    if dt := matrices.dt:
        pulse = Signal(lambda t: abs(t - times[0]) < dt / 2, times, 1)
        yield _response(analysis, analysis.dynamics.A @ start, pulse)
        return
    if structure := matrices.structure:
        # From the first deflection on, its spring forces are a constant load. So all are forces.
        q, v = np.split(start, 2)
        impulse = np.vstack([0 * v, structure.mass @ v])
        if q.any():
            yield np.vstack([q, 0 * q]), np.ones((1, len(times)))
            forces = np.vstack([0 * q, -structure.K.accurate_product(q)])
            yield _response(analysis, forces, Signal(1, times, 1))
    else:
        impulse = analysis.dynamics.times_E(start)
    if impulse.any():
        yield _response(analysis, impulse, Signal(0, times, 1), is_impulse=True)


def _response(
    analysis: Analysis, B: Array, signal: Signal, is_impulse: bool = False
) -> tuple[Array, Array]:
    """From rest, with B in place of the system's own."""
    D = np.zeros((len(analysis.matrices.C), B.shape[1]))
    part = Analysis(analysis.matrices._replace(B=B, D=D))
    if not analysis.matrices.is_singular:
        return _of_ode(part, signal, is_impulse)
    step = without_constraints(part)
    basis, z = _of_ode(step.inner, signal, is_impulse)
    return np.hstack(step.states(basis)), np.vstack([z, signal.samples.T])


def _of_ode(analysis: Analysis, signal: Signal, is_impulse: bool) -> tuple[Array, Array]:
    if analysis.matrices.dt is not None:
        states = np.hstack(list(stepped_states(analysis, signal, np.zeros((analysis.order, 1)))))
        is_tall = len(states) > states.shape[1]
        return (states, np.eye(states.shape[1])) if is_tall else (np.eye(len(states)), states)
    if not analysis.matrices.B.any():
        return np.zeros((analysis.order, 1)), np.zeros((1, len(signal.times)))
    if analysis.is_large:
        A, B, basis = _small_model(analysis, 1 / float(np.ptp(signal.times)))
    else:
        schur = analysis.dense.schur
        assert schur.V is not None and schur.W is not None
        A, B, basis = schur.T, schur.W.T @ analysis.dense.B, schur.V
    return basis, integrated(A, B, signal, B[:, 0] if is_impulse else None)


def _small_model(analysis: Analysis, rate: float) -> tuple[Array, Array, Array]:
    """Its A and B, and its basis."""
    matrices, structure = analysis.matrices, analysis.matrices.structure
    if structure:  # the energy, as far as the diagonals show it
        weights = lumped_weights(structure.K, structure.mass, Processes())
        weights = np.concatenate([rate**2 * weights, weights])
    else:
        E = analysis.dynamics.E
        weights = np.ones(analysis.order) if E is None else abs(E.diagonal())
    probes = np.random.default_rng(0).standard_normal((_PROBES, analysis.order)) * weights**0.5
    D = np.zeros((_PROBES, matrices.B.shape[1]))
    probed = Analysis(matrices._replace(C=probes, M=(), places=(), D=D), wrappers=analysis.wrappers)
    found, growth = slowed_model(probed, rate)
    assert isinstance(form := found.form, NormalForm)
    basis = found.combine(found.coordinates)
    if structure:  # whose slowed state is (q, q' − γq)
        q, v = np.split(basis, 2)
        basis = np.vstack([q, v + growth * q])
    return form.A + growth * np.eye(form.order), form.B, basis
