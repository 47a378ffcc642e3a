"""Pairs of subspaces that admit biorthogonal bases."""

import math
from collections.abc import Callable

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._common import Array, Point, Tangent, check_count
from . import subspaces
from .tangent_pair import TangentPair


class BiorthogonalGrassmann(Manifold):
    """Pairs of r-dimensional subspaces of Rⁿ, as bases (W, V) with W'V = I.

    (W G⁻ᵀ, V G) is the same point for every invertible G, and a cost must not tell the two
    apart. A tangent vector is a pair (η, ξ) with W'η = 0 and V'ξ = 0. The metric is
    tr((W'W)⁻¹η'η) + tr((V'V)⁻¹ξ'ξ), that of two Grassmann manifolds.

    A retraction picks new bases, so a tangent vector means nothing at the new point until it
    has been through ``transport``.

    Args:
        n: Dimension of the surrounding space.
        r: Dimension of the subspaces.

    Raises:
        ValueError: Unless 1 ≤ r ≤ n.

    Example:
        >>> W, V = lqo.BiorthogonalGrassmann(5, 2).random_point()
        >>> np.allclose(W.T @ V, np.eye(2))
        True
    """

    def __init__(self, n: int, r: int) -> None:
        self.n = check_count("n", n)
        self.r = check_count("the order r", r, most=n)
        # Set by a problem whose cost is infinite on part of the manifold.
        self.admissible_left_basis: Callable[[Array], Array] | None = None
        name = f"Biorthogonal Grassmann pair Gr({n},{r}) x Gr({n},{r})"
        super().__init__(name, 2 * r * (n - r), point_layout=2)

    @property
    def typical_dist(self) -> float:
        return float(np.sqrt(2 * self.r))

    def inner_product(
        self, point: Point, tangent_vector_a: Tangent, tangent_vector_b: Tangent
    ) -> float:
        return sum(map(subspaces.inner_product, point, tangent_vector_a, tangent_vector_b))

    def norm(self, point: Point, tangent_vector: Tangent) -> float:
        return np.sqrt(abs(self.inner_product(point, tangent_vector, tangent_vector)))

    def projection(self, point: Point, vector: Tangent) -> TangentPair:
        return TangentPair(*map(subspaces.project, point, vector))

    to_tangent_space = projection

    def embedding(self, point: Point, tangent_vector: Tangent) -> TangentPair:
        """The velocity of a curve of bases that keeps W'V = I."""
        (W, V), (eta, xi) = point, tangent_vector
        return TangentPair(eta - W @ (xi.T @ W + V.T @ eta), xi)

    def euclidean_to_riemannian_gradient(
        self, point: Point, euclidean_gradient: Tangent
    ) -> TangentPair:
        (W, V), one = point, np.eye(self.r)
        if (abs(W.T @ V - one) > 1e-6 * (abs(W.T) @ abs(V) + 1)).any():
            raise ValueError(
                "the point is not on the manifold, where W'V = I; take W (V'W)⁻¹ for W, or "
                "problem.initial_point(model) for a reduced model"
            )
        # Oblique, not orthogonal, projections: restoring W'V = I moves the point too.
        return self._raise_index(point, _oblique(point, euclidean_gradient))

    def euclidean_to_riemannian_hessian(
        self,
        point: Point,
        euclidean_gradient: Tangent,
        euclidean_hessian: Tangent,
        tangent_vector: Tangent,
    ) -> TangentPair:
        (W, V), (G_W, G_V), (eta, xi) = point, euclidean_gradient, tangent_vector
        dW = self.embedding(point, tangent_vector)[0]
        drift = W.T @ xi + eta.T @ V
        oblique_G_W = _oblique(point, euclidean_gradient)[0]
        curvature = TangentPair(
            xi @ (W.T @ G_W) + V @ (dW.T @ G_W) + oblique_G_W @ drift,
            dW @ (V.T @ G_V) + W @ (xi.T @ G_V),
        )
        return self._raise_index(point, _oblique(point, euclidean_hessian) - curvature)

    def _raise_index(self, point: Point, covector: Tangent) -> TangentPair:
        return TangentPair(*(subspaces.project(U, G) @ (U.T @ U) for U, G in zip(point, covector)))

    def retraction(self, point: Point, tangent_vector: Tangent) -> Point:
        return subspaces.biorthogonalize(*(U + Z for U, Z in zip(point, tangent_vector)))

    def transport(self, point_a: Point, point_b: Point, tangent_vector_a: Tangent) -> TangentPair:
        return TangentPair(*map(subspaces.transport, point_a, point_b, tangent_vector_a))

    def exp(self, point: Point, tangent_vector: Tangent) -> Point:
        return subspaces.biorthogonalize(*map(subspaces.exp, point, tangent_vector))

    def log(self, point_a: Point, point_b: Point) -> TangentPair:
        return TangentPair(*map(subspaces.log, point_a, point_b))

    def dist(self, point_a: Point, point_b: Point) -> float:
        return math.hypot(*map(subspaces.distance, point_a, point_b))

    def pair_mean(self, point_a: Point, point_b: Point) -> Point:
        return self.exp(point_a, self.log(point_a, point_b) / 2)

    def random_point(self) -> Point:
        """A random V, with W = V unless the ``LQOProblem`` on this manifold needs another W."""
        V = subspaces.orthonormalize(np.random.standard_normal((self.n, self.r)))
        if self.admissible_left_basis is None:
            return V.copy(), V
        return self.admissible_left_basis(V), V

    def random_tangent_vector(self, point: Point) -> TangentPair:
        vector = self.projection(point, np.random.standard_normal((2, self.n, self.r)))
        return vector / self.norm(point, vector)

    def zero_vector(self, point: Point) -> TangentPair:
        return TangentPair(*np.zeros((2, self.n, self.r)))


def _oblique(point: Point, pair: Tangent) -> TangentPair:
    W, V = point
    return TangentPair(pair[0] - V @ (W.T @ pair[0]), pair[1] - W @ (V.T @ pair[1]))
