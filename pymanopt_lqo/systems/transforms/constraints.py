"""A singular E. Then x = xₚ + Nu, where xₚ follows an ODE and the rest follows u at once.

The reduced model holds CN in its D. If a quadratic output sees N, it also gets the algebraic
states 0 = −z + u.
"""

from __future__ import annotations

import contextlib
import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._common import Array
from ..._matrices import dense
from ...linalg.dense.staircase import finite_part
from ...linalg.sparse.laurent import Laurent
from ...projection.local.choice import SolverChoice, direct_solver
from ...projection.local.dynamics import Dynamics
from ...projection.local.second_order import SecondOrder
from ...projection.model import Stability
from ..analysis import DENSE_LIMIT, LARGE, Analysis, SystemMatrices, Wrapper
from . import massless
from .descriptor import Descriptor
from .split import NEGLIGIBLE, Split

# Growth that an output shows above this share of its terms is real.
_SEEN = 1e-6
# An entry below this share of its terms is rounding.
_ROUNDING = 1e-12
# Few enough states get a dense ODE, unless the basis for them would have more entries than this.
_MOST_ENTRIES = 2e7


class _Parts(NamedTuple):
    """The ODE, with x = Ls + Nu + growth · (derivatives of u) and the ``size`` of x's entries.

    That serves N and the growth alike, or has columns for N and then for the growth.
    """

    ode: SystemMatrices
    L: Array | None
    N: Array
    growth: Array
    size: Array
    wrappers: tuple[Wrapper, ...] = ()
    factorizations: int = 0


class Constraints:
    """A ``Transform`` that splits off what follows the inputs at once."""

    def __init__(self, outer: Analysis, parts: _Parts) -> None:
        split = Split.of(outer, parts.N, parts.L, math.sqrt(2) * np.eye(parts.N.shape[1]))
        seen_by_C, seen_by_M = _seen(outer, parts.N, parts.size[:, : parts.N.shape[1]], NEGLIGIBLE)
        self.has_algebraic_states = seen_by_M
        self._split = replace(
            split, C=split.C * seen_by_C, M=split.M * seen_by_M, crossing=split.crossing * seen_by_M
        )
        self.inner = Analysis(self._split.inner(outer, parts.ode), wrappers=parts.wrappers)
        self.factorizations = parts.factorizations

    def back(self, model: SystemMatrices) -> SystemMatrices:
        whole, (r, m) = self._split.outputs(model), model.B.shape
        D = whole.D + self._split.C
        if not self.has_algebraic_states:
            return model._replace(C=whole.C[:, :r], D=D)
        E = scipy.linalg.block_diag(np.eye(r) if model.E is None else model.E, np.zeros((m, m)))
        return whole._replace(
            dynamics=Dynamics(scipy.linalg.block_diag(model.A, -np.eye(m)), E, is_singular=True),
            B=np.vstack([model.B, np.eye(m)]),
            C=np.pad(whole.C[:, :r], ((0, 0), (0, m))),
            D=D,
        )

    def outputs(self, inner: Array, u: Array) -> Array:
        """The outputs from those of ``inner`` and the inputs, one row per time."""
        split, places, m = self._split, list(self.inner.matrices.places), u.shape[1]
        y = inner[:, : len(split.C)] + u @ split.C.T
        y[:, places] += np.einsum("ta,pab,tb->tp", u, split.M, u)
        if inner.shape[1] > len(split.C):
            crossing = inner[:, len(split.C) :].reshape(len(u), -1, m)[:, places]
            y[:, places] += 2 * np.einsum("ta,tpa->tp", u, crossing) / split.weight[0, 0]
        return y

    def states(self, basis: Array) -> tuple[Array, Array]:
        """The outer states for these of ``inner``, and the N of what follows the input at once."""
        return self._split.lift(basis), self._split.V

    def lift(self, basis: Array) -> Array:
        basis = self._split.lift(basis)
        return np.hstack([basis, self._split.V]) if self.has_algebraic_states else basis


def without_constraints(outer: Analysis, solver: SolverChoice = None) -> Constraints:
    return Constraints(outer, outer.remembered(_parts) if solver is None else _parts(outer, solver))


def finite_ode(outer: Analysis) -> Analysis:
    """An ODE with the finite poles, whatever the outputs see of the rest."""
    return Analysis(outer.remembered(_dense_parts).ode._replace(places=()))


def is_too_stiff(outer: Analysis) -> bool:
    """As ``Analysis.is_too_stiff``, but also for a structure with a singular mass."""
    if not (outer.matrices.structure and outer.matrices.is_singular):
        return outer.is_too_stiff
    ode = Constraints(outer, outer.remembered(_dense_parts)).inner
    return ode.dense.is_too_stiff and outer.model().stability is Stability.DISSIPATIVE


def _parts(outer: Analysis, solver: SolverChoice = None) -> _Parts:
    is_sparse = outer.is_large and outer.dynamics.is_sparse and outer.matrices.dt is None
    is_projected = is_sparse or (outer.matrices.structure and outer.remembered(is_too_stiff))
    parts = _sparse_parts(outer, solver) if is_projected else outer.remembered(_dense_parts)
    size = parts.size[:, -parts.growth.shape[1] :]
    if parts.growth.any() and any(np.any(x) for x in _seen(outer, parts.growth, size, _SEEN)):
        raise ValueError(
            "the output follows later inputs, so the model is not causal"
            if outer.matrices.dt
            else "the output follows a derivative of the input, so a step gives an impulse and the "
            "H2 norm is infinite; reduce it with focus=Band(low, high) (--band), and use that model"
        )
    if not len(parts.ode.B):
        raise ValueError(
            "no state has any dynamics, so the outputs follow the inputs at once; check E, or the "
            "mass and the damping"
        )
    return parts


def _seen(outer: Analysis, X: Array, size: Array, share: float) -> tuple[Array, bool]:
    """Which entries of CX stand above rounding, and whether any of MX does."""
    if structure := outer.matrices.structure:
        share = max(share, 10 * structure.mass_noise)
    C, size = outer.matrices.C, np.tile(size, X.shape[1] // size.shape[1])
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, len(X), 1))
    # M may be an operator, so random signs stand in for its absolute values.
    terms = np.max([np.linalg.norm(outer.forms @ (x * size), axis=1) for x in signs], axis=0)
    is_quadratic = (np.linalg.norm(outer.forms @ X, axis=1) > share * terms).any()
    return abs(C @ X) > share * abs(C) @ size, bool(is_quadratic)


def _dense_parts(outer: Analysis) -> _Parts:
    matrices = outer.matrices
    if outer.order > DENSE_LIMIT and outer.dynamics.is_sparse:
        raise ValueError(f"this needs dense matrices of size {outer.order} x {outer.order}")
    if structure := matrices.structure:
        with contextlib.suppress(np.linalg.LinAlgError):
            return _modal_parts(matrices, structure)
    assert matrices.E is not None
    part = finite_part(dense(matrices.A), dense(matrices.E), matrices.B)
    ode = matrices._replace(
        dynamics=Dynamics(part.A, part.E), B=part.B, C=matrices.C @ part.L, M=()
    )
    return _Parts(ode, part.L, part.N, part.growth, part.size)


def _modal_parts(matrices: SystemMatrices, structure: SecondOrder) -> _Parts:
    modes = structure.all_modes(structure.mass_noise)
    modes.stiffnesses[: structure.rigid_modes(direct_solver(structure))[0].shape[1]] = 0
    form, *shapes = modes.ode()
    L, loads = np.vstack([form.positions, form.velocities]), np.split(matrices.B, 2)[1]
    ode = matrices._replace(
        dynamics=Dynamics(form.A, None), B=form.inputs @ loads, C=matrices.C @ L, M=()
    )
    return _Parts(ode, L, *massless.AtOnce.of(structure, loads, *shapes).on_state(structure))


def _sparse_parts(outer: Analysis, choice: SolverChoice) -> _Parts:
    model, matrices = outer.model(choice, may_iterate=False), outer.matrices
    if (structure := matrices.structure) and structure.dissipates(model.solver.is_exact):
        part = massless.at_once(structure, model)
        rest = functools.partial(massless.without, part=part, margin=structure.mass_noise)
        return _Parts(
            matrices, None, *part.on_state(structure), (rest,), model.solver.factorizations
        )
    dynamics, solver = outer.dynamics, direct_solver(outer.dynamics, choice)
    assert dynamics.E is not None
    try:
        laurent = Laurent(dynamics.A, dynamics.E, solver)
    except np.linalg.LinAlgError as error:
        if outer.order <= DENSE_LIMIT:
            return outer.remembered(_dense_parts)
        raise ValueError(f"{error}; give focus=Band(low, high) (--band)") from None
    (start, N, growth), sizes = laurent(matrices.B), laurent.sizes(matrices.B)
    size = np.hstack([sizes.N, *sizes.growth])
    N, *growth = (
        x * (abs(x) > _ROUNDING * y) for x, y in zip([N, *growth], [sizes.N, *sizes.growth])
    )
    limits, states = (N, np.hstack([N[:, :0], *growth]), size), np.flatnonzero(laurent.derivatives)
    if laurent.is_semi_explicit and len(states) <= min(LARGE, _MOST_ENTRIES / outer.order):
        L = laurent(dense(dynamics.E[:, states])).start
        A = laurent(dynamics.A @ L).start[states]
        ode = matrices._replace(dynamics=Dynamics(A, None), B=start[states], C=matrices.C @ L, M=())
        return _Parts(ode, L, *limits, (), solver.factorizations)
    wrapper = functools.partial(Descriptor, dynamics=dynamics, laurent=laurent)
    return _Parts(
        matrices._replace(B=dynamics.E @ start), None, *limits, (wrapper,), solver.factorizations
    )
