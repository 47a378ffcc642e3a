"""First-order matrices for a structure  mass · q'' + damping · q' + stiffness · q = Bu."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._common import Array, Matrix, MatrixLike, check_between, check_choice
from .._matrices import as_matrix, dense
from ..focus.frequency import Band
from .checks import FormLike, FormsLike, port_matrix, split_outputs, square_matrix


def rayleigh_damping(mass: MatrixLike, stiffness: MatrixLike, ratio: float, band: Band) -> Matrix:
    """α · mass + β · stiffness, with this ratio of critical damping at both ends of the band.

    A mode at ω gets the ratio (α/ω + βω)/2, which is a little less inside the band.
    """
    K = square_matrix("stiffness", stiffness)
    check_between("ratio", ratio)
    if not isinstance(band, Band) or not 0 < band.low < band.high < np.inf:
        raise ValueError(
            f"Rayleigh damping needs a Band between two positive, finite frequencies, not {band!r}"
        )
    low, high = band.span
    return 2 * ratio / (low + high) * (low * high * as_matrix("mass", mass, K.shape) + K)


def is_fixed(stiffness: Matrix) -> Array:
    """Abaqus marks such an unknown by 1e36 on the diagonal."""
    diagonal = stiffness.diagonal()
    return diagonal >= max(1e35, 1e15 * diagonal[diagonal > 0].min(initial=np.inf))


def first_order_matrices(
    mass: MatrixLike,
    damping: MatrixLike,
    stiffness: MatrixLike,
    B: MatrixLike,
    C: MatrixLike | None,
    M: FormsLike,
) -> tuple[Matrix, Array, Array | None, list[FormLike] | None, Matrix]:
    """A, B, C, M and E for the state x = (q, q')."""
    K = square_matrix("stiffness", stiffness)
    n = K.shape[0]
    mass, damping = as_matrix("mass", mass, (n, n)), as_matrix("damping", damping, (n, n))
    identity, load = scipy.sparse.eye_array(n), port_matrix("B", B, n, axis=0)
    if (is_held := is_fixed(K)).any():
        # Rounding 1e36 would drown every mode. An unknown that nothing moves is the same.
        like = np.where(is_held, -1, damping.diagonal() + 1e-300 * mass.diagonal()).argmax()
        free, held = (scipy.sparse.diags_array(1.0 * x) for x in (~is_held, is_held))
        K, mass, damping = (free @ X @ free + X.diagonal()[like] * held for X in (K, mass, damping))
        load = free @ load

    def blocks(rows: list[list[Matrix | None]]) -> Matrix:
        parts = [[x if x is None else scipy.sparse.coo_array(x) for x in row] for row in rows]
        matrix = scipy.sparse.block_array(parts, format="csr")
        return matrix if scipy.sparse.issparse(K) else matrix.toarray()

    def on_state(form: FormLike) -> FormLike:
        if isinstance(form, str):
            check_choice("M", form, ("energy",))
            return blocks([[K, None], [None, mass]]) / 2
        if form is None or np.shape(form) != (n, n):
            return form
        if isinstance(form, LinearOperator):
            positions = aslinearoperator(scipy.sparse.eye_array(n, 2 * n, format="csr"))
            return positions.T @ form @ positions
        return blocks([[as_matrix("M", form), None], [None, 0 * identity]])

    rows, forms = None, None
    if C is not None:
        rows = dense(as_matrix("C", C))
        if rows.shape[1] != 2 * n:
            rows = np.pad(port_matrix("C", rows, n, axis=1), ((0, 0), (0, n)))
    if M is not None:
        forms = [on_state(form) for form in split_outputs(M)]
    A, E = blocks([[None, identity], [-K, -damping]]), blocks([[identity, None], [None, mass]])
    return A, np.pad(load, ((n, 0), (0, 0))), rows, forms, E
