"""Two gaps in Pymanopt 2.2 that our manifolds fall into. Other manifolds work as before.

``Product`` does not pass ``embedding`` on, so its Euclidean Hessians get the wrong direction.
``Problem`` takes a tangent vector to have as many arrays as a point, which on ``InputNormal``
is one too many.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from pymanopt import Problem
from pymanopt.manifolds import Product
from pymanopt.manifolds.manifold import Manifold

from .._common import Array, Point, Tangent
from .input_normal import InputNormal


def install() -> None:
    """Importing the package calls this once."""
    if "embedding" not in vars(Product):
        Product.embedding = _embedding
    initialize = Problem.__init__

    @functools.wraps(initialize)
    def initialize_with_our_layout(
        self: Problem, manifold: Manifold, *args: Any, **kw: Any
    ) -> None:
        initialize(self, manifold, *args, **kw)
        if any(isinstance(factor, InputNormal) for factor in _factors(manifold)):
            if gradient := kw.get("riemannian_gradient"):
                self._riemannian_gradient = _on_arrays(manifold, gradient)
            if hessian := kw.get("riemannian_hessian"):
                self._riemannian_hessian = _on_arrays(manifold, hessian)

    Problem.__init__ = initialize_with_our_layout


def _embedding(self: Product, point: Point, tangent_vector: Tangent) -> list[Tangent]:
    return [m.embedding(x, v) for m, x, v in zip(self.manifolds, point, tangent_vector)]


def _factors(manifold: Manifold) -> Sequence[Manifold]:
    return manifold.manifolds if isinstance(manifold, Product) else [manifold]


def _on_arrays(manifold: Manifold, function: Callable[..., Tangent]) -> Callable[..., Tangent]:
    """A user's function takes the arrays of a point, and those of a tangent vector if any."""
    factors, is_product = _factors(manifold), isinstance(manifold, Product)
    point_counts = [factor.point_layout for factor in factors]
    counts = [1 if isinstance(m, InputNormal) else m.point_layout for m in factors]

    def arrays(value: Tangent, layout: list[int]) -> list[Array]:
        groups = zip(value if is_product else [value], layout)
        return [array for group, count in groups for array in (group if count > 1 else [group])]

    def wrapper(point: Point, *vector: Tangent) -> Tangent:
        result = function(
            *arrays(point, point_counts), *(x for v in vector for x in arrays(v, counts))
        )
        if not is_product:
            return result
        if len(result) != sum(counts):
            raise ValueError(f"a tangent vector here has {sum(counts)} arrays, not {len(result)}")
        parts = iter(result)
        groups = [[next(parts) for _ in range(n)] if n > 1 else next(parts) for n in counts]
        return manifold.zero_vector(point) + groups

    return wrapper
