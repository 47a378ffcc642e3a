"""First-order matrices for a structure  mass · q'' + damping · q' + stiffness · q = Bu."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._common import Matrix, check_choice
from .._matrices import as_matrix, dense
from .checks import check_invertible, port_matrix, split_outputs, square_matrix


def first_order_matrices(
    mass: Any, damping: Any, stiffness: Any, B: Any, C: Any, M: Any, D: Any
) -> dict[str, Any]:
    """The arguments of ``LQOSystem`` for the state x = (q, q')."""
    K = square_matrix("stiffness", stiffness)
    n = K.shape[0]
    mass, damping = as_matrix("mass", mass, (n, n)), as_matrix("damping", damping, (n, n))
    check_invertible("the mass matrix", mass)
    identity = scipy.sparse.eye_array(n)

    def blocks(rows: list[list[Any]]) -> Matrix:
        parts = [[x if x is None else scipy.sparse.coo_array(x) for x in row] for row in rows]
        matrix = scipy.sparse.block_array(parts, format="csr")
        return matrix if scipy.sparse.issparse(K) else matrix.toarray()

    def on_state(form: Any) -> Any:
        if isinstance(form, str):
            check_choice("M", form, ("energy",))
            return blocks([[K, None], [None, mass]]) / 2
        if form is None or np.shape(form) != (n, n):
            return form
        if isinstance(form, LinearOperator):
            positions = aslinearoperator(scipy.sparse.eye_array(n, 2 * n, format="csr"))
            return positions.T @ form @ positions
        return blocks([[as_matrix("M", form), None], [None, 0 * identity]])

    if C is not None:
        C = dense(as_matrix("C", C))
        if C.shape[1] != 2 * n:
            C = np.pad(port_matrix("C", C, n, axis=1), ((0, 0), (0, n)))
    if M is not None:
        is_list = isinstance(M, list | tuple) and any(isinstance(form, str) for form in M)
        M = [on_state(form) for form in (M if is_list else split_outputs(M))]
    return {
        "A": blocks([[None, identity], [-K, -damping]]),
        "B": np.pad(port_matrix("B", B, n, axis=0), ((n, 0), (0, 0))),
        "C": C,
        "M": M,
        "E": blocks([[identity, None], [None, mass]]),
        "D": D,
    }
