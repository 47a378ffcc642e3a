"""A singular E. Then x = xₚ + Nu, where xₚ follows an ODE and the rest follows u at once.

The reduced model holds CN in its D. If a quadratic output sees N, it also gets the algebraic
states 0 = −z + u.
"""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._common import Array
from .._matrices import dense
from ..analysis import DENSE_LIMIT, Analysis, SystemMatrices
from ..equations.resolvent import equilibrated_solve
from ..equations.staircase import finite_part
from ..focus.focus import Focus
from ..focus.frequency import FrequencyFocus
from ..solvers.descriptor import Descriptor, at_infinity
from ..solvers.factorizations import shifted
from .split import NEGLIGIBLE, Split

# Growth that an output shows above this share of its terms is real.
_SEEN = 1e-6


class _Parts(NamedTuple):
    """The ODE, with x = Ls + Nu + growth · (derivatives of u) and a typical ``size`` of x."""

    ode: SystemMatrices
    L: Array | None
    N: Array
    growth: Array
    size: Array
    far: float | None = None


class Constraints:
    """A ``Transform``. ``weight`` is that of u, against the H2 norm of the states."""

    def __init__(self, outer: Analysis, parts: _Parts, weight: float) -> None:
        split = Split.of(outer, parts.N, parts.L, math.sqrt(2 * weight) * np.eye(parts.N.shape[1]))
        seen_by_C, seen_by_M = _seen(outer, parts.N, parts.size, NEGLIGIBLE)
        self.has_algebraic_states = seen_by_M
        self._split = replace(
            split, C=split.C * seen_by_C, M=split.M * seen_by_M, crossing=split.crossing * seen_by_M
        )
        wrappers = () if parts.far is None else (functools.partial(Descriptor, far=parts.far),)
        inner, shared = self._split.inner(outer, parts.ode), outer.dynamics if wrappers else None
        self.inner = Analysis(inner, wrappers=wrappers, dynamics=shared)

    def back(self, model: SystemMatrices) -> SystemMatrices:
        whole, (r, m) = self._split.outputs(model), model.B.shape
        D = whole.D + self._split.C
        if not self.has_algebraic_states:
            return model._replace(C=whole.C[:, :r], D=D)
        return whole._replace(
            A=scipy.linalg.block_diag(model.A, -np.eye(m)),
            B=np.vstack([model.B, np.eye(m)]),
            C=np.pad(whole.C[:, :r], ((0, 0), (0, m))),
            E=scipy.linalg.block_diag(np.eye(r) if model.E is None else model.E, np.zeros((m, m))),
            D=D,
            is_singular=True,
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

    def lift(self, basis: Array) -> Array:
        basis = self._split.lift(basis)
        return np.hstack([basis, self._split.V]) if self.has_algebraic_states else basis


def without_constraints(outer: Analysis, focus: Focus | None) -> Constraints | None:
    """None if the focus is bounded and the parts cannot be told apart. It then needs no ODE."""
    is_bounded = isinstance(focus, FrequencyFocus) and focus.span[1] < math.inf
    is_bounded = is_bounded and outer.matrices.dt is None
    try:
        parts = outer.remembered(_parts)
    except ValueError:
        if is_bounded:
            return None
        raise
    if not (is_bounded and isinstance(focus, FrequencyFocus)):
        return Constraints(outer, parts, 1)
    if parts.far is None and not _agrees(outer, parts, 1j * focus.centre):
        return None
    return Constraints(outer, parts, focus.nodes(focus.first_panels(), 8)[1].sum())


def finite_ode(outer: Analysis) -> Analysis:
    """An ODE with the finite poles, whatever the outputs see of the rest."""
    return Analysis(outer.remembered(_dense_parts).ode._replace(places=()))


def _parts(outer: Analysis) -> _Parts:
    is_sparse = outer.is_large and outer.dynamics.is_sparse and outer.matrices.dt is None
    parts = _sparse_parts(outer) if is_sparse else outer.remembered(_dense_parts)
    if any(np.any(x) for x in _seen(outer, parts.growth, parts.size, _SEEN)):
        raise ValueError(
            "the output follows later inputs, so the model is not causal"
            if outer.matrices.dt
            else "the H2 norm is infinite: the output follows a derivative of the input, so it "
            "grows with frequency; give focus=Band(low, high) (--band)"
        )
    return parts


def _seen(outer: Analysis, X: Array, size: Array, share: float) -> tuple[Array, bool]:
    """Which entries of CX stand above rounding, and whether any of MX does."""
    C, size = outer.matrices.C, np.tile(size, X.shape[1] // size.shape[1])
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, len(X), 1))
    # M may be an operator, so random signs stand in for its absolute values.
    terms = np.max([np.linalg.norm(outer.forms @ (x * size), axis=1) for x in signs], axis=0)
    is_quadratic = (np.linalg.norm(outer.forms @ X, axis=1) > share * terms).any()
    return abs(C @ X) > share * abs(C) @ size, bool(is_quadratic)


def _dense_parts(outer: Analysis) -> _Parts:
    matrices = outer.matrices
    assert matrices.E is not None
    if outer.order > DENSE_LIMIT and outer.dynamics.is_sparse:
        raise ValueError(f"this needs dense matrices of size {outer.order} x {outer.order}")
    part = finite_part(dense(matrices.A), dense(matrices.E), matrices.B)
    ode = matrices._replace(
        A=part.A, B=part.B, C=matrices.C @ part.L, M=(), E=part.E, is_singular=False
    )
    return _Parts(ode, part.L, part.N, part.growth, part.size)


def _sparse_parts(outer: Analysis) -> _Parts:
    limit = at_infinity(outer.pencil(), outer.dynamics)
    ode = outer.matrices._replace(B=limit.B)
    return _Parts(ode, None, limit.N, limit.growth, limit.size, limit.far)


def _agrees(outer: Analysis, parts: _Parts, point: complex) -> bool:
    """Whether the parts give the outputs' share of the state at this point."""
    matrices, ode = outer.matrices, parts.ode
    assert parts.L is not None
    X = equilibrated_solve(dense(shifted(matrices.A, matrices.E, point)), matrices.B)
    gap = X - parts.N - parts.L @ equilibrated_solve(dense(shifted(ode.A, ode.E, point)), ode.B)
    return not any(
        np.any(x) for x in _seen(outer, np.hstack([gap.real, gap.imag]), abs(X), NEGLIGIBLE)
    )
