"""The outputs of a structure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator

from .._common import Matrix, MatrixLike, check_choice
from .._matrices import as_matrix, check_constant
from ..linalg.forms import SumOfSquares, congruent
from ..projection.local.second_order import SecondOrder
from ..projection.parameters import Varying
from .checks import FormLike

QUANTITIES = ("displacement", "velocity", "acceleration")
# Combinations of 3 or 6 stresses whose squares add up to the squared von Mises stress.
_DEVIATORS = np.array([[1, -0.5, -0.5], [0, 0.75**0.5, -(0.75**0.5)]])
VON_MISES = {
    3: scipy.sparse.csr_array(block_diag(_DEVIATORS[:, :2], 3**0.5)),
    6: scipy.sparse.csr_array(block_diag(_DEVIATORS, 3**0.5 * np.eye(3))),
}


@dataclass(frozen=True, eq=False)
class Output:
    """One output of a ``Structure``:  y = Cw + w'Mw.

    Args:
        C: A row with one entry per unknown, or None.
        M: A square matrix or ``LinearOperator``, or None.
        of: What w is: ``"displacement"``, ``"velocity"`` or ``"acceleration"``. Under a
            ``BaseMotion`` an acceleration is absolute, and the other two are relative to the base.

    Raises:
        ValueError: If it has neither C nor M.

    Example:
        >>> sensor = lqo.Output([0, 1], of="acceleration")
        >>> mean_square = lqo.Output(M=np.eye(2) / 2, of="velocity")
    """

    C: MatrixLike | None = None
    M: FormLike = None
    of: str = "displacement"

    def __post_init__(self) -> None:
        check_choice("of", self.of, QUANTITIES)
        if self.C is None and form_of(self) is None:
            raise ValueError("an Output needs C, M or both")


class _FactoredOutput(Output):
    """It keeps a sum of squares as its factor, and forms the matrix only if ``M`` is read."""

    @property
    def M(self) -> FormLike:
        form = form_of(self)
        return form.matrix() if isinstance(form, SumOfSquares) else form

    @M.setter
    def M(self, form: FormLike) -> None:
        vars(self)["M"] = form


def form_of(output: Output) -> FormLike:
    return vars(output)["M"]


def von_mises(stress_rows: MatrixLike) -> Output:
    """The squared von Mises stress at one point. Its ``rms`` in a random response is a stress.

    Args:
        stress_rows: The matrix from the displacements to the stresses. Its 3 rows are σxx, σyy and
            τxy, for plane stress; or its 6 rows are σxx, σyy, σzz and the shears, in any order.
            In a ``Family`` it may depend on parameters.

    Returns:
        A quadratic ``Output`` on the displacements.

    Raises:
        ValueError: If it has another number of rows.

    Example:
        >>> shear = lqo.von_mises([[0], [0], [2]])
        >>> shear.M.toarray()
        array([[12.]])
    """
    if isinstance(stress_rows, Varying):
        return _FactoredOutput(M=SumOfSquares(stress_rows.map(_von_mises_factor)))
    return _FactoredOutput(M=SumOfSquares(_von_mises_factor(stress_rows)))


def _von_mises_factor(stress_rows: MatrixLike) -> Matrix:
    rows = scipy.sparse.csr_array(as_matrix("stress_rows", stress_rows))
    if rows.shape[0] not in VON_MISES:
        raise ValueError(
            "von_mises needs 3 rows (σxx, σyy, τxy) or 6 (σxx, σyy, σzz and the shears), "
            f"with one column per unknown, but got shape {rows.shape}"
        )
    return VON_MISES[rows.shape[0]] @ rows


def on_state(
    dynamics: SecondOrder, blocks: int, name: str, output: object
) -> tuple[Matrix, FormLike]:
    """Its sparse row of C and its M, on so many of the ``QUANTITIES``."""
    label, n = f"the output {name!r}", len(dynamics.weights)
    row = scipy.sparse.csr_array((1, blocks * n))
    if isinstance(output, str):
        return row, form_on_state(dynamics, blocks, label, output, 0)
    if not isinstance(output, Output):
        raise ValueError(f'{label} must be an Output or "energy", not {output!r}')
    block = QUANTITIES.index(output.of)
    if output.C is not None:
        row = _on_block(as_matrix(f"C of {label}", output.C, (1, n)), blocks, block)
    return row, form_on_state(dynamics, blocks, f"M of {label}", form_of(output), block)


def _on_block(rows: Matrix, blocks: int, block: int) -> Matrix:
    """Rows on one quantity, with zero columns for the other quantities."""
    (count, n), rows = rows.shape, scipy.sparse.csr_array(rows)
    parts = rows.data, rows.indices + block * n, rows.indptr
    return scipy.sparse.csr_array(parts, (count, blocks * n))


def form_on_state(
    dynamics: SecondOrder, blocks: int, name: str, form: FormLike, block: int
) -> FormLike:
    """A form on all the blocks of the state, from one on that block alone."""
    (K, _, mass), n = dynamics.matrices, len(dynamics.weights)
    if form is None:
        return None
    if isinstance(form, LinearOperator):
        if form.shape != K.shape:
            raise ValueError(f"{name} must have shape {K.shape}, but has shape {form.shape}")
        if isinstance(form, SumOfSquares):
            check_constant(name, form.rows)
            return SumOfSquares(_on_block(form.rows, blocks, block))
        return congruent(form, _on_block(scipy.sparse.eye_array(n), blocks, block))
    if isinstance(form, str):
        check_choice(name, form, ("energy",))
        given = {0: K / 2, 1: mass / 2}
    else:
        given = {block: as_matrix(name, form, K.shape)}
    zero = scipy.sparse.csr_array(K.shape)
    return dynamics.blocks(
        [[given.get(i, zero) if i == j else None for j in range(blocks)] for i in range(blocks)]
    )
