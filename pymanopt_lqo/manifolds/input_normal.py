"""Stable pairs (A, B) whose controllability Gramian is the identity."""

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._common import Array, Point, Tangent, check_count
from .tangent_pair import TangentPair


class InputNormal(Manifold):
    """Controllable pairs (A, B) with A + A' + BB' = 0, up to rotation. Each such A is stable.

    (Q'AQ, Q'B) is the same point for every orthogonal Q, and a cost must not tell the two
    apart. A tangent vector is one r × m matrix D, which stands for the velocity (−DB', D).
    The metric is tr(D'D).

    The retraction does not rotate, so ``transport`` is the identity: use it between points
    that retractions connect, as optimizers do. The Hessian is that of the cost along the
    retraction, which is the Riemannian one at critical points.

    Args:
        r: Number of states.
        m: Number of inputs.

    Raises:
        ValueError: If r or m is no positive whole number.

    Example:
        >>> A, B = lqo.InputNormal(4, 2).random_point()
        >>> np.allclose(A + A.T + B @ B.T, 0)
        True
    """

    def __init__(self, r: int, m: int) -> None:
        self.r = check_count("the order r", r)
        self.m = check_count("the number of inputs m", m)
        super().__init__(f"Input-normal pairs of order {r} with {m} inputs", r * m, point_layout=2)

    @property
    def typical_dist(self) -> float:
        return float(np.sqrt(self.dim))

    def inner_product(
        self, point: Point, tangent_vector_a: Array, tangent_vector_b: Array
    ) -> float:
        # NumPy's floats, as Pymanopt's own: its optimizers count on dividing them by zero.
        return np.vdot(tangent_vector_a, tangent_vector_b)

    def norm(self, point: Point, tangent_vector: Array) -> float:
        return np.float64(np.linalg.norm(tangent_vector))

    def projection(self, point: Point, vector: Array) -> Array:
        """Every r × m matrix is a tangent vector."""
        return vector

    to_tangent_space = projection

    def embedding(self, point: Point, tangent_vector: Array) -> TangentPair:
        return TangentPair(-tangent_vector @ point[1].T, tangent_vector)

    def euclidean_to_riemannian_gradient(self, point: Point, euclidean_gradient: Tangent) -> Array:
        check_pair(*point)
        G_A, G_B = euclidean_gradient
        return G_B - G_A @ point[1]

    def euclidean_to_riemannian_hessian(
        self,
        point: Point,
        euclidean_gradient: Tangent,
        euclidean_hessian: Tangent,
        tangent_vector: Array,
    ) -> Array:
        G_A = euclidean_gradient[0]
        curvature = (G_A + G_A.T) @ tangent_vector / 2
        return self.euclidean_to_riemannian_gradient(point, euclidean_hessian) - curvature

    def retraction(self, point: Point, tangent_vector: Array) -> Point:
        """(A − DB' − DD'/2, B + D)."""
        A, B = point
        return normal_pair(A - tangent_vector @ B.T, B + tangent_vector)

    def transport(self, point_a: Point, point_b: Point, tangent_vector_a: Array) -> Array:
        return tangent_vector_a

    def random_point(self) -> Point:
        A = np.random.standard_normal((self.r, self.r))
        return normal_pair(A, np.random.standard_normal((self.r, self.m)))

    def random_tangent_vector(self, point: Point) -> Array:
        vector = np.random.standard_normal((self.r, self.m))
        return vector / np.linalg.norm(vector)

    def zero_vector(self, point: Point) -> Array:
        return np.zeros((self.r, self.m))


def check_pair(A: Array, B: Array) -> None:
    """Off the manifold, the first step would turn the pair into another model."""
    terms = abs(A) + abs(A.T) + abs(B) @ abs(B.T)
    if (abs(A + A.T + B @ B.T) > 1e-6 * terms + 1e-10 * terms.max()).any():
        raise ValueError(
            "the point is not on the manifold, where A + A' + BB' = 0; "
            "problem.initial_point(model) gives the point for a reduced model"
        )


def normal_pair(A: Array, B: Array) -> tuple[Array, Array]:
    """The input-normal pair with this B and the skew part of this A."""
    return (A - A.T - B @ B.T) / 2, B
