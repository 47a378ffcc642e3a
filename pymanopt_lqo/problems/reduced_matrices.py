"""The reduced matrices as functions of a point that autograd can differentiate."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import autograd.extend
import autograd.numpy as anp
import numpy as np

from .._common import Array
from ..linalg.dense.schur import SchurForm
from ..systems.analysis import Analysis
from .projection import Matrices
from .sylvester import SylvesterSolver

Linear = Callable[[Array, bool], Array]  # from X and whether to transpose


@autograd.extend.primitive
def applied(linear: Linear, is_transposed: bool, X: Array) -> Array:
    """The product with a matrix that may be sparse, or an inverse."""
    return linear(X, is_transposed)


autograd.extend.defvjp(
    applied,
    lambda _, linear, is_transposed, X: lambda G: applied(linear, not is_transposed, G),
    argnums=[2],
)


def outputs_on(C: Array, M: Any, V: Array) -> tuple[Array, Array]:
    """CV and the stack of V'MᵢV."""

    def forms(X: Array, is_transposed: bool) -> Array:
        return np.sum([(M @ x)[i] for i, x in enumerate(X)], axis=0) if is_transposed else M @ X

    if not len(M):
        return anp.dot(C, V), np.zeros((0, V.shape[1], V.shape[1]))
    return anp.dot(C, V), anp.einsum("ni,pnj->pij", V, applied(forms, False, V))


def between(X: Array, M: Array) -> Array:
    """The stack of X'MᵢX."""
    return anp.einsum("ni,pnj->pij", X, anp.einsum("pnk,kj->pnj", M, X))


def projected(analysis: Analysis, W: Array, V: Array) -> Matrices:
    """The projection of E⁻¹A, E⁻¹B and the outputs, for W'V = I."""
    A = anp.dot(W.T, applied(analysis.dynamics.apply, False, V))
    outputs = outputs_on(analysis.dense_C, analysis.forms, V)
    return Matrices(A, anp.dot(W.T, analysis.input_matrix), *outputs)


def oblique(weight: Linear, V: Array) -> Array:
    """W = HV(V'HV)⁻¹, for a symmetric H."""
    HV = applied(weight, False, V)
    return anp.dot(HV, anp.linalg.inv(anp.dot(V.T, HV)))


@autograd.extend.primitive
def sylvester(solver: SylvesterSolver, is_adjoint: bool, A: Array, F: Array) -> Array:
    """``solver.solve`` for the reduced matrix A."""
    return solver.solve(SchurForm.of(A), F, is_adjoint)


def _in_A(X: Array, solver: SylvesterSolver, is_adjoint: bool, A: Array, F: Array) -> Callable:
    def rule(G: Array) -> Array:
        Y = sylvester(solver, not is_adjoint, A, G)
        return anp.dot(X.T, Y) if is_adjoint else anp.dot(Y.T, X)

    return rule


def _in_F(X: Array, solver: SylvesterSolver, is_adjoint: bool, A: Array, F: Array) -> Callable:
    return lambda G: sylvester(solver, not is_adjoint, A, G)


autograd.extend.defvjp(sylvester, _in_A, _in_F, argnums=[2, 3])
