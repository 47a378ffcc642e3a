"""The outputs of a structure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._common import Array, MatrixLike, check_choice
from .._matrices import as_matrix, dense
from ..projection.local.second_order import SecondOrder
from .checks import FormLike

QUANTITIES = ("displacement", "velocity", "acceleration")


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
        if self.C is None and self.M is None:
            raise ValueError("an Output needs C, M or both")


def von_mises(stress_rows: MatrixLike) -> Output:
    """The squared von Mises stress at one point. Its ``rms`` in a random response is a stress.

    Args:
        stress_rows: The matrix from the displacements to the stresses. Its 3 rows are σxx, σyy and
            τxy, for plane stress; or its 6 rows are σxx, σyy, σzz and the shears, in any order.

    Returns:
        A quadratic ``Output`` on the displacements.

    Raises:
        ValueError: If it has another number of rows.

    Example:
        >>> shear = lqo.von_mises([[0], [0], [2]])
        >>> shear.M.toarray()
        array([[12.]])
    """
    rows = scipy.sparse.csr_array(as_matrix("stress_rows", stress_rows))
    if rows.shape[0] not in (3, 6):
        raise ValueError(
            "von_mises needs 3 rows (σxx, σyy, τxy) or 6 (σxx, σyy, σzz and the shears), "
            f"with one column per unknown, but got shape {rows.shape}"
        )
    normal, shear = (2, 1) if rows.shape[0] == 3 else (3, 3)
    weights = np.diag([1.5] * normal + [3.0] * shear)
    weights[:normal, :normal] -= 0.5
    return Output(M=rows.T @ scipy.sparse.csr_array(weights) @ rows)


def on_state(
    dynamics: SecondOrder, blocks: int, name: str, output: object
) -> tuple[Array, FormLike]:
    """Its row of C and its M, on so many of the ``QUANTITIES``."""
    row, label = np.zeros((blocks, len(dynamics.weights))), f"the output {name!r}"
    if isinstance(output, str):
        return row.ravel(), form_on_state(dynamics, blocks, label, output, 0)
    if not isinstance(output, Output):
        raise ValueError(f'{label} must be an Output or "energy", not {output!r}')
    block = QUANTITIES.index(output.of)
    if output.C is not None:
        row[block] = dense(as_matrix(f"C of {label}", output.C, (1, row.shape[1])))
    return row.ravel(), form_on_state(dynamics, blocks, f"M of {label}", output.M, block)


def form_on_state(
    dynamics: SecondOrder, blocks: int, name: str, form: FormLike, block: int
) -> FormLike:
    """From one on that block alone."""
    (K, _, mass), n = dynamics.matrices, len(dynamics.weights)
    if form is None:
        return None
    if isinstance(form, LinearOperator):
        if form.shape != K.shape:
            raise ValueError(f"{name} must have shape {K.shape}, but has shape {form.shape}")
        part = aslinearoperator(scipy.sparse.eye_array(n, blocks * n, k=block * n, format="csr"))
        return part.T @ form @ part
    if isinstance(form, str):
        check_choice(name, form, ("energy",))
        given = {0: K / 2, 1: mass / 2}
    else:
        given = {block: as_matrix(name, form, K.shape)}
    zero = scipy.sparse.csr_array(K.shape)
    return dynamics.blocks(
        [[given.get(i, zero) if i == j else None for j in range(blocks)] for i in range(blocks)]
    )
