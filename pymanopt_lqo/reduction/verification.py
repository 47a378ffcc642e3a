"""Checking a model against the user's own matrices, wherever a transform stood between them.

An H2 error ε limits the gap at a real point s > 0: to ε/√(2s) in the linear response, and to ε/(2s)
in the quadratic one. Nothing here shares code with the transforms.
"""

from dataclasses import replace

import numpy as np

from .._common import Array
from ..projection.focus.frequency import FrequencyFocus
from ..projection.focus.horizon import Horizon
from ..projection.local.choice import SolverChoice
from ..systems.analysis import Analysis
from ..systems.responses.direct import gaps, is_solvable, solved
from ..systems.system import LQOSystem, analysis_of
from ..systems.transforms.chain import Chain
from .result import Reduction

# How far the gaps may exceed their limits: on the real axis, and in a band, where the limit is
# only a rule of thumb.
_SLACK, _BAND_SLACK = 2, 30
# The far point over the model's fastest pole. There a wrong constant part shows.
_FAR = 30
# The most that a kept pole's residual may be, beside its terms.
_KEPT_RESIDUAL = 1e-6


def verified(result: Reduction, chain: Chain, inner: LQOSystem, solver: SolverChoice) -> Reduction:
    """The result, with a note if the matrices contradict it. ``inner`` is its reduced part."""
    matrices = chain.inner.matrices
    is_plain = not chain.steps and (matrices.structure or not matrices.is_singular)
    if is_plain or not result.converged or not is_solvable(chain.outer):
        return result
    if fault := _contradiction(chain.outer, result, inner.poles(), chain.kept_rate, solver):
        return replace(result, converged=False, notes=(*result.notes, f"not converged: {fault}"))
    return result


def _contradiction(
    system: Analysis, result: Reduction, poles: Array, kept_rate: float, solver: SolverChoice
) -> str:
    """What the matrices say against the result, or "".

    ``poles`` are those of the reduced part, in continuous time. The kept ones were weighed as if
    they decayed at up to ``kept_rate``.
    """
    if result.kept_poles and not _are_poles(system, result, kept_rate):
        return "the poles that are kept are not the system's"
    is_band = isinstance(result.focus, FrequencyFocus)
    points, gains = _in_band(result) if is_band else _on_real_axis(result, poles, kept_rate)
    is_able = not is_band or getattr(solver, "complex_shifts", solver != "amg")
    exact, noise = solved(system, points, solver if is_able else None)
    found = solved(analysis_of(result.system), points)[0]
    weights = result.output_weights, result.output_weights[list(system.matrices.places)]
    linear, quadratic = (
        np.linalg.norm(x * w, axis=1) for x, w in zip(gaps(found, exact, noise), weights)
    )
    # Kept and algebraic states meet the rest in the quadratic output, at a gain of their own.
    has_algebraic_states = result.system.order > result.order
    gains_twice = gains * (gains * (5 if result.kept_poles else 1) + 2 * has_algebraic_states)
    least = max((linear / gains).max(), (quadratic / gains_twice).max()) / result.full_norm
    if least <= (_BAND_SLACK if is_band else _SLACK) * result.relative_error:
        return ""
    return f"direct solves with the system's own matrices show an error near {least:.1e} or above"


def _on_real_axis(result: Reduction, poles: Array, kept_rate: float) -> tuple[Array, Array]:
    """Points, and the gain from the error to the gap at each."""
    dt, rates = result.system.dt, abs(poles)
    lowest = max(rates.min(), 3 * kept_rate)
    if isinstance(result.focus, Horizon):  # so that later times do not count
        lowest = max(lowest, 40 * (dt / 2 if dt else 1) / result.focus.time)
    s = np.array([lowest, _FAR * max(rates.max(), lowest)])
    if dt is None:
        return s, (2 * s) ** -0.5
    s = np.where(abs(s - 1) < 0.1, 1.2, s)
    s = np.full(1, 0.9) if isinstance(result.focus, Horizon) else s
    z = (1 + s) / (1 - s)
    return z, (z**2 - 1) ** -0.5


def _in_band(result: Reduction) -> tuple[Array, Array]:
    """An error is taken to be as wide as the nearest pole is far."""
    focus, dt = result.focus, result.system.dt
    assert isinstance(focus, FrequencyFocus)
    omega, weights = focus.nodes(focus.first_panels(), 2)
    weights = weights * (dt * (omega < np.pi / dt) if dt else 1)
    chosen = np.argsort(-weights)[: min(2, np.count_nonzero(weights))]
    omega, weights, poles = omega[chosen], weights[chosen], result.system.poles()
    points = np.exp(1j * omega * dt) if dt else 1j * omega
    distances = abs(points[:, None] - poles).min(axis=1) / (dt or 1)
    widths = np.pi * weights / (dt or 1) / focus.weight(omega)
    return points, (weights * np.minimum(distances / widths, 1)) ** -0.5


def _are_poles(system: Analysis, result: Reduction, rate: float) -> bool:
    kept = slice(result.order - result.kept_poles, result.order)
    V, small = result.basis[:, kept], np.asarray(result.system.A)[kept, kept]
    A, E = system.dynamics.A, system.dynamics.E
    EV, sizes = (V, abs(V)) if E is None else (E @ V, abs(E) @ abs(V))
    terms = np.linalg.norm(abs(A) @ abs(V) + sizes @ abs(small) + rate * sizes)
    return bool(np.linalg.norm(A @ V - EV @ small) <= _KEPT_RESIDUAL * terms)
