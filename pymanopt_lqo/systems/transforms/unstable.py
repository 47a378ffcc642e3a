"""Poles on and right of the axis. With x = Vz + s, the part z' = Az + Bu that has them is kept."""

from __future__ import annotations

import functools
import math

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..._common import EPS, Array
from ..._matrices import triangular_factor
from ...linalg.dense.lyapunov import gramian_factor
from ...linalg.dense.schur import SchurForm
from ...linalg.sparse.solver import DirectSolver
from ...projection.first_order import first_order
from ...projection.local.choice import SolverChoice, direct_solver
from ...projection.local.dynamics import Dynamics
from ...projection.surrogates.shifts import first_shift
from ..analysis import Analysis, SystemMatrices, Wrapper
from .deflated import Anchored, Deflated, Invariant
from .invariant import unstable_spaces
from .split import Split


class Kept:
    """A ``Transform``. z is weighed by the size that it would have if its A were ``mirrored``."""

    def __init__(
        self,
        outer: Analysis,
        A: Array,
        B: Array,
        mirrored: Array,
        V: Array,
        L: Array | None,
        rest: SystemMatrices,
        wrappers: tuple[Wrapper, ...] = (),
    ) -> None:
        self.A, self._B, self.rate = A, B, float(-np.linalg.eigvals(mirrored).real.min())
        Z = gramian_factor(SchurForm.balanced(mirrored), B)[0]
        sizes = np.linalg.norm(Z, axis=1)
        # A state that no input excites needs a weight all the same, for the way back.
        floor = 1e-6 * np.diag(np.maximum(sizes, 1e-6 * sizes.max() or 1e-100))
        weight = math.sqrt(2) * triangular_factor(np.vstack([Z.T, floor]))
        self._split = Split.of(outer, V, L, weight)
        self.inner = Analysis(self._split.inner(outer, rest), wrappers=wrappers)

    def back(self, model: SystemMatrices) -> SystemMatrices:
        E = None if model.E is None else scipy.linalg.block_diag(model.E, np.eye(len(self.A)))
        A, B = scipy.linalg.block_diag(model.A, self.A), np.vstack([model.B, self._B])
        return self._split.outputs(model)._replace(dynamics=Dynamics(A, E), B=B)

    def lift(self, basis: Array) -> Array:
        return np.hstack([self._split.lift(basis), self._split.V])


def without_unstable_poles(
    outer: Analysis, known: list[complex], choice: SolverChoice
) -> Kept | None:
    """A small system shows all its poles. Of a large one we go by those that are ``known``."""
    solver = direct_solver(outer.dynamics, choice)
    if not known and (kept := _rigid_motion(outer, solver)) is not None:
        return kept
    if not outer.is_large or not (outer.dynamics.is_sparse or outer.wrappers):
        return _by_schur_form(outer)
    return _by_deflation(outer, known, solver) if known else None


def _by_schur_form(outer: Analysis) -> Kept | None:
    form, n = outer.dense.schur, outer.order
    if form.is_stable:
        return None
    values, left, right = scipy.linalg.eig(form.T, left=True)
    # Rounding scatters a double pole on the axis to both sides of it.
    doubts = 4 * EPS * abs(form.T).max() / np.maximum(abs((left.conj() * right).sum(axis=0)), 1e-8)
    poles = form.eigenvalues
    is_kept = poles.real >= -doubts[abs(poles[:, None] - values).argmin(axis=1)]
    if is_kept.all():
        raise ValueError("every pole lies on or right of the axis, so nothing is left to reduce")
    T, U, _, _, k, _, _, info = lapack.dtrsen(is_kept.astype(np.int32), form.T, np.eye(n), job="N")
    Y, scale, failed = lapack.dtrsyl(T[:k, :k], T[k:, k:], -T[:k, k:], isgn=-1)
    if info or failed or scale != 1:
        raise ValueError("the poles on the axis lie too close to stable ones to be kept apart")
    V, W = (U if X is None else X @ U for X in (form.V, form.W))
    B = W.T @ outer.dense.B
    rest = outer.matrices._replace(dynamics=Dynamics(T[k:, k:].copy(), None), B=B[k:])
    mirrored = _mirrored(T[:k, :k], -poles[~is_kept].real.max())
    return Kept(
        outer, T[:k, :k], B[:k] - Y @ B[k:], mirrored, V[:, :k], V[:, :k] @ Y + V[:, k:], rest
    )


def _by_deflation(outer: Analysis, known: list[complex], solver: DirectSolver) -> Kept | None:
    dynamics, rate = outer.dynamics, outer.remembered(_slow_rate)
    spaces = outer.remembered(_spaces_by_pole)
    found = []
    for pole in known:
        if pole not in spaces:
            spaces[pole] = unstable_spaces(dynamics, pole, rate, solver)
        found.append(spaces[pole])
    if not any(V.size for V, _ in found):
        return None
    V, W = (scipy.linalg.orth(np.hstack(side), 1e-7) for side in zip(*found))
    if V.shape == W.shape:
        AV, EV = dynamics.A @ V, dynamics.times_E(V)
        W = W @ np.linalg.inv(EV.T @ W)
        A = W.T @ AV
        terms = np.linalg.norm(abs(dynamics.A) @ abs(V)) + rate * np.linalg.norm(EV)
        if np.linalg.norm(AV - EV @ A) <= 1e-9 * terms:
            return _deflating(outer, Deflated, Invariant(V, W, A, _mirrored(A, rate)))
    raise ValueError(f"the poles near {known[-1]:.6g} lie too close to others to be kept apart")


def _rigid_motion(outer: Analysis, solver: DirectSolver) -> Kept | None:
    """The positions and the velocities of a free structure's rigid modes, if they keep apart."""
    structure = outer.matrices.structure
    if not structure or not structure.has_energy:
        return None
    shapes, lowest = structure.rigid_modes(solver)
    if not 0 < (k := shapes.shape[1]) < len(shapes):
        return None
    D, inertia = structure.D, structure.mass @ shapes
    forces = D.accurate_product(shapes)
    damping = shapes.T @ forces
    gaps = (x - inertia @ d for x, d in ((forces, damping), (D.entries.T @ shapes, damping.T)))
    if max(map(np.linalg.norm, gaps)) > 1e-7 * np.linalg.norm(abs(D.entries) @ abs(shapes)):
        return None
    zero, one = np.zeros((k, k)), np.eye(k)
    # Stiffness-proportional damping leaves a rigid mode only its rounding.
    damping = damping * (
        abs(damping).max() > 1e3 * EPS * (abs(structure.D.diagonal) @ shapes**2).max()
    )
    A, moved = (
        np.block([[zero, one], [-x * one, -d]])
        for x, d in ((0, damping), (lowest**2, lowest * one))
    )
    V, W = (scipy.linalg.block_diag(x, shapes) for x in (shapes, inertia))
    return _deflating(outer, Anchored, Invariant(V, W, A, moved))


def _deflating(outer: Analysis, kind: type[Deflated | Anchored], space: Invariant) -> Kept:
    B, wrappers = (
        space.W.T @ outer.matrices.B,
        (*outer.wrappers, functools.partial(kind, space=space)),
    )
    return Kept(outer, space.poles, B, space.moved, space.V, None, outer.matrices, wrappers)


def _mirrored(A: Array, rate: float) -> Array:
    """With each pole as far left of the axis as it was right of it; one on it by ``rate``."""
    form = SchurForm.of(A)
    real, sizes = form.eigenvalues.real, abs(form.eigenvalues)
    decay = np.where(abs(real) > 1e-6 * np.maximum(sizes, rate), abs(real), rate)
    assert form.V is not None
    return A - form.V * (real + decay) @ form.V.T


def _slow_rate(analysis: Analysis) -> float:
    return first_shift(first_order(analysis.model("direct")))


def _spaces_by_pole(analysis: Analysis) -> dict[complex, tuple[Array, Array]]:
    return {}
