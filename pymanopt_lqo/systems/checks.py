"""Turning a user's matrices into those of a system, or saying what is wrong with them."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._common import Array, Matrix, MatrixLike, Operator
from .._matrices import as_matrix, dense, is_symmetric, is_zero
from ..linalg.forms import SumOfSquares
from ..linalg.sparse.factorizations import shifted
from ..linalg.sparse.invertibility import is_invertible
from ..projection.local.dynamics import Dynamics
from ..projection.local.second_order import SecondOrder
from .analysis import SystemMatrices

FormLike: TypeAlias = MatrixLike | LinearOperator | None
FormsLike: TypeAlias = FormLike | Sequence[FormLike]


def with_outputs(
    dynamics: Dynamics,
    B: Array,
    C: MatrixLike | None,
    M: FormsLike,
    D: MatrixLike | None,
    width: int | None = None,
) -> SystemMatrices:
    """With copies of a user's outputs, which act on the state or on ``width`` entries."""
    n = width or len(B)
    _check_regular(dynamics)
    if C is None and M is None:
        raise ValueError("the system has no output: give C, M or both")
    forms = None if M is None else split_outputs(M)
    C = _ports("C", np.zeros((len(forms or ()), n)) if C is None else C, n, axis=1)
    p, m = C.shape[0], B.shape[1]
    forms = [None] * p if forms is None else forms
    if len(forms) != p:
        raise ValueError(
            f"C has {p} rows, one per output, but M has {len(forms)} matrices; give one M per "
            "output, with None for an output that is linear"
        )
    names = ["M"] if p == 1 else [f"M[{i}]" for i in range(p)]
    given = {i: quadratic_form(names[i], x, n) for i, x in enumerate(forms) if x is not None}
    given = {
        i: form
        for i, form in given.items()
        if not is_zero(form.rows if isinstance(form, SumOfSquares) else form)
    }
    if D is not None and np.ndim(D) == 1 and m == 1:
        D = np.reshape(D, (-1, 1))
    D = np.zeros((p, m)) if D is None else dense(as_matrix("D", D, (p, m)))
    return SystemMatrices(dynamics, B, C, tuple(given.values()), D, tuple(given))


def square_matrix(name: str, value: MatrixLike) -> Matrix:
    matrix = as_matrix(name, value)
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ValueError(f"{name} must be square and not empty, but has shape {matrix.shape}")
    return matrix


def port_matrix(name: str, value: MatrixLike, n: int, axis: int) -> Array:
    """B or C as a dense matrix with the n states along ``axis``."""
    return dense(_ports(name, value, n, axis))


def _ports(name: str, value: MatrixLike, n: int, axis: int) -> Matrix:
    matrix = as_matrix(name, value)
    if axis == 0 and np.ndim(value) == 1:
        matrix = matrix.T
    if matrix.shape[axis] != n or not matrix.shape[1 - axis]:
        lines, ports = (("rows", "input"), ("columns", "output"))[axis]
        raise ValueError(
            f"{name} must have {n} {lines}, one per state, and at least one {ports}, "
            f"but has shape {matrix.shape}"
        )
    return matrix


def split_outputs(M: FormsLike) -> list[FormLike]:
    """One entry per output, whether M is a matrix, a sequence of them or a 3-D array."""
    if isinstance(M, np.ndarray) and M.ndim == 3:
        return list(M)
    if not isinstance(M, list | tuple):
        return [M]
    if not M:
        raise ValueError("M is an empty sequence; pass None for a linear system")
    if any(isinstance(form, str) for form in M):
        return list(M)
    first = M[0]
    is_nested = isinstance(first, list | tuple) and all(np.ndim(row) == 1 for row in first)
    return list(M) if first is None or is_nested or getattr(first, "ndim", 0) == 2 else [M]


def quadratic_form(name: str, form: MatrixLike | LinearOperator, n: int) -> Operator:
    if not isinstance(form, LinearOperator):
        matrix = as_matrix(name, form, (n, n))
        return matrix / 2 + matrix.T / 2
    if form.shape != (n, n):
        raise ValueError(f"{name} must have shape {(n, n)}, but has shape {form.shape}")
    if isinstance(form, SumOfSquares):
        return form
    probes = np.random.default_rng(0).standard_normal((n, 3))
    if is_symmetric(probes.T @ as_matrix(name, form @ probes), tolerance=1e-11):
        return form
    try:
        form.rmatvec(probes[:, 0])
    except NotImplementedError:
        raise ValueError(f"{name} is not symmetric and has no rmatvec to make it so") from None
    return (form + form.T) / 2


def _check_regular(dynamics: Dynamics) -> None:
    if isinstance(dynamics, SecondOrder) and dynamics.has_energy and dynamics.K.diagonal.all():
        return  # the stiffness holds what has no mass; in 3-D an LU might not fit in memory
    if isinstance(dynamics, SecondOrder) and dynamics.dampings:
        return  # it has no pencil; the factorizations will tell
    if not dynamics.is_singular or (E := dynamics.E) is None:
        return
    A = dynamics.A
    rate = abs(A).sum() / (abs(E).sum() or 1) or 1
    if not any(is_invertible(shifted(A, E, rate * x)) for x in (0.731, 1.37e-4, 1.19e4, 1.7e-9)):
        raise ValueError(
            "the pencil sE - A is singular for every s, so the equations do not fix the state: "
            "look for a constraint that is there twice, or an unknown that is in no equation"
        )
