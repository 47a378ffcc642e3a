"""The Stiefel manifold, with a left basis tied to each point."""

import numpy as np
import scipy.sparse
from pymanopt.manifolds import Stiefel

from .._common import Array, MatrixLike, check_count
from .._matrices import as_matrix, is_positive_definite, is_symmetric
from .subspaces import right_divide


class HWeightedStiefel(Stiefel):
    """Orthonormal n × r matrices V, each with the left basis W = HV(V'HV)⁻¹.

    The geometry is that of Pymanopt's ``Stiefel`` with the polar retraction. If A'H + HA is
    negative definite then W'AV is stable at every point; ``LQOProblem`` checks that.

    Args:
        n: Number of rows.
        r: Number of columns.
        H: A symmetric positive definite matrix, dense or sparse. The identity by default.
    """

    def __init__(self, n: int, r: int, H: MatrixLike | None = None) -> None:
        check_count("n", n)
        self.r = check_count("the order r", r, most=n)
        H = scipy.sparse.eye_array(n, format="csr") if H is None else as_matrix("H", H, (n, n))
        if not is_symmetric(H, tolerance=1e-8):
            raise ValueError("H must be symmetric")
        self.H = (H + H.T) / 2
        if not is_positive_definite(self.H):
            raise ValueError("H must be positive definite")
        super().__init__(n, r, retraction="polar")

    @property
    def n(self) -> int:
        return self.H.shape[0]

    def __str__(self) -> str:
        return f"H-weighted Stiefel manifold St({self.n},{self.r})"

    def inner_product(
        self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array
    ) -> float:
        return np.vdot(tangent_vector_a, tangent_vector_b)

    def left_basis(self, point: Array) -> Array:
        """W = HV(V'HV)⁻¹ for the point V, so that W'V = I."""
        HV = self.H @ point
        return right_divide(HV, point.T @ HV)
