"""A small system or family as the equations that its C code evaluates:

    E x' = F (x, u)        yᵢ = Gᵢz + z'Mᵢz

In discrete time x' is the change of x in one step. The signals z are (x, u). For a family of
structures with acceleration outputs they are (q'', x, u), because q'' needs the inverse of a
mass that depends on the parameters.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...linalg.forms import SumOfSquares, congruent
from ...projection.damping import ModalDamping
from ...projection.parameters import Varying
from ...systems.analysis import LARGE
from ...systems.families.family import Family, matrices_of
from ...systems.state_space import standard_form
from ...systems.system import LQOSystem, analysis_of

_ONE_MEMBER = "or save one member, from at(...)"


class Equations(NamedTuple):
    """Each matrix is a sum of dense terms. M holds those of the outputs at ``places``."""

    E: Varying
    F: Varying
    G: Varying
    M: tuple[Varying, ...]
    places: tuple[int, ...]
    dt: float | None

    @staticmethod
    def of(model: LQOSystem | Family) -> Equations:
        if model.order > LARGE:
            raise ValueError(
                f"{model.order:,} states are too large a model for C code, which takes up to "
                f"{LARGE}; reduce it first"
            )
        return _of_family(model) if isinstance(model, Family) else _of_system(model)


def _of_system(system: LQOSystem) -> Equations:
    matrices = standard_form(analysis_of(system))
    (size, m), dt = matrices.B.shape, matrices.dt
    n = size if matrices.E is None else size - m  # any further states are the inputs
    seen, u = np.eye(size, n + m), np.eye(m, n + m, n)
    F = np.hstack([matrices.A[:n, :n] - bool(dt) * np.eye(n), matrices.B[:n]])
    G, M = matrices.C @ seen + matrices.D @ u, tuple(_on(seen, form) for form in matrices.M)
    return Equations(Varying.of(np.eye(n)), Varying.of(F), Varying.of(G), M, matrices.places, dt)


def _of_family(family: Family) -> Equations:
    _check_family(family)
    sums: Any = matrices_of(family).with_dense_terms()
    n, m, k = family.order, family.n_inputs, sums.loads.shape[0]
    # Each of these picks its part out of (x, u).
    x, u, q, v = np.eye(n, n + m), np.eye(m, n + m, n), np.eye(k, n + m), np.eye(k, n + m, k)
    E, F = sums.mass or Varying.of(np.eye(k)), sums.loads @ u - sums.stiffness @ q
    if sums.degree == 2:
        upper, lower = np.eye(n, k), np.eye(n, k, -k)
        E = lower @ E @ lower.T + upper @ upper.T
        F = lower @ (F - sums.damping @ v) + upper @ v
    F = F - E @ x if sums.dt else F
    seen: Any = x
    if sums.influence is not None:  # the outputs see (x, q'' + influence · u)
        x, u = (np.pad(part, ((0, 0), (k, 0))) for part in (x, u))
        accelerations = sums.influence @ u + np.eye(k, k + n + m)
        seen = np.eye(n + k, k, -n) @ accelerations + np.eye(n + k, n) @ x
    M = tuple(_on(seen, form) for form in sums.M)
    return Equations(E, F, sums.C @ seen + sums.D @ u, M, sums.places, sums.dt)


def _on(seen: Any, form: Any) -> Varying:
    """The form on the signals z, from one on ``seen`` · z."""
    on_z: Any = congruent(form, seen)
    return Varying.of(on_z.rows.T @ on_z.rows if isinstance(on_z, SumOfSquares) else on_z)


def _check_family(family: Family) -> None:
    """Raise unless its members' state spaces are sums of terms."""
    sums = matrices_of(family)
    if sums.dampings and isinstance(sums.dampings[0], ModalDamping):
        raise ValueError(
            "modal damping needs each member's own modes, so this family has no state-space "
            f"form; give it a viscous damping, such as Rayleigh's, {_ONE_MEMBER}"
        )
    if sums.dampings:
        raise ValueError(
            "this family's damping is defined only frequency by frequency, so it has no "
            "state-space form; give it a viscous damping, or reduce one member in a band by the "
            "default method"
        )
    if analysis_of(sums.member(sums.box.generic)).matrices.is_singular:
        raise ValueError(
            f"with a singular mass or E, a family has no state-space form; reduce it, {_ONE_MEMBER}"
        )
