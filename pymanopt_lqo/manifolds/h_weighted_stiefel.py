"""The Stiefel manifold, with a left basis tied to each point."""

import numpy as np
import scipy.sparse
from pymanopt.manifolds import Stiefel

from .._common import Array, MatrixLike, check_count
from .._matrices import as_matrix, is_positive_definite, is_symmetric
from .subspaces import right_divide

_MOST_SHOTS = 200


class HWeightedStiefel(Stiefel):
    """Orthonormal n × r matrices V, each with the left basis W = HV(V'HV)⁻¹.

    The geometry is that of Pymanopt's ``Stiefel``. If A'H + HA is
    negative definite then W'AV is stable at every point; ``LQOProblem`` checks that.

    Args:
        n: Number of rows.
        r: Number of columns.
        H: A symmetric positive definite matrix, dense or sparse. The identity by default.
        retraction: ``"polar"`` or ``"qr"``. The paper names none.

    Raises:
        ValueError: If r is above n, or H is not symmetric and positive definite.

    Example:
        >>> system = lqo.examples.random_system(6)
        >>> manifold = lqo.HWeightedStiefel(6, 2, system.lyapunov_weight())
        >>> V = manifold.random_point()
        >>> bool(np.linalg.eigvals(manifold.left_basis(V).T @ system.A @ V).real.max() < 0)
        True
    """

    def __init__(
        self, n: int, r: int, H: MatrixLike | None = None, *, retraction: str = "polar"
    ) -> None:
        check_count("n", n)
        self.r = check_count("the order r", r, most=n)
        H = scipy.sparse.eye_array(n, format="csr") if H is None else as_matrix("H", H, (n, n))
        if not is_symmetric(H, tolerance=1e-8):
            raise ValueError("H must be symmetric")
        self.H = (H + H.T) / 2
        if not is_positive_definite(self.H):
            raise ValueError("H must be positive definite")
        super().__init__(n, r, retraction=retraction)

    @property
    def n(self) -> int:
        return self.H.shape[0]

    def __str__(self) -> str:
        return f"H-weighted Stiefel manifold St({self.n},{self.r})"

    def inner_product(
        self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array
    ) -> float:
        return np.vdot(tangent_vector_a, tangent_vector_b)

    def dist(self, point_a: Array, point_b: Array) -> float:
        """Between near points, as ``check_retraction`` needs it. It has no closed form."""
        velocity = self.projection(point_a, point_b - point_a)
        for _ in range(_MOST_SHOTS):
            miss = point_b - self.exp(point_a, velocity)
            velocity = velocity + self.projection(point_a, miss)
            if np.linalg.norm(miss) <= 1e-14 * self.r:
                return float(np.linalg.norm(velocity))
        raise NotImplementedError("dist finds no geodesic between points so far apart")

    def left_basis(self, point: Array) -> Array:
        """The basis that the model is tested with.

        Args:
            point: V.

        Returns:
            W = HV(V'HV)⁻¹, so that W'V = I.

        Example:
            >>> lqo.HWeightedStiefel(2, 1, [[2, 1], [1, 2]]).left_basis(np.eye(2, 1)).ravel()
            array([1. , 0.5])
        """
        HV = self.H @ point
        return right_divide(HV, point.T @ HV)
