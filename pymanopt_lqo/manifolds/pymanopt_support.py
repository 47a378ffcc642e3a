"""Pymanopt's way of passing points to functions, and two gaps in it that our manifolds fall into.

``Product`` does not pass ``embedding`` on, so its Euclidean Hessians get the wrong direction.
``Problem`` takes a tangent vector to have as many arrays as a point, which on ``InputNormal``
is one too many. Other manifolds work as before.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from pymanopt import Problem
from pymanopt.autodiff import Function
from pymanopt.manifolds import Product
from pymanopt.manifolds.manifold import Manifold

from .._common import Array, Point, Tangent
from .input_normal import InputNormal

Layout: TypeAlias = int | Sequence[int]  # the number of arrays, or that of each factor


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


def arrays_of(manifold: Manifold, point: Point, layout: Layout | None = None) -> Sequence[Array]:
    """A point as Pymanopt passes it to a function. A tangent vector may have another layout."""
    layout = layout or manifold.point_layout
    if isinstance(layout, int):
        return point if layout > 1 else [point]
    return [x for part, count in zip(point, layout) for x in arrays_of(manifold, part, count)]


def grouped(manifold: Manifold, arrays: Sequence[Array], layout: Layout | None = None) -> Point:
    """The inverse of ``arrays_of``."""
    layout = layout or manifold.point_layout
    if isinstance(layout, int):
        return arrays if layout > 1 else arrays[0]
    ends = itertools.accumulate(layout)
    return [grouped(manifold, arrays[end - n : end], n) for end, n in zip(ends, layout)]


def undecorated(function: Callable[..., Any]) -> tuple[Callable[..., Any], str | None]:
    """The function under one of Pymanopt's decorators, and that decorator's name, if it has one."""
    if not isinstance(function, Function):
        return function, None
    return function._original_function, str(function._backend).lower()


def _on_arrays(manifold: Manifold, function: Callable[..., Tangent]) -> Callable[..., Tangent]:
    """A user's function takes the arrays of a point, and those of a tangent vector if any."""
    counts = [1 if isinstance(m, InputNormal) else m.point_layout for m in _factors(manifold)]
    layout: Layout = counts if isinstance(manifold, Product) else 1

    def wrapper(point: Point, *vector: Tangent) -> Tangent:
        parts = (x for v in vector for x in arrays_of(manifold, v, layout))
        result = function(*arrays_of(manifold, point), *parts)
        if not isinstance(manifold, Product):
            return result
        if len(result) != sum(counts):
            raise ValueError(f"a tangent vector here has {sum(counts)} arrays, not {len(result)}")
        return manifold.zero_vector(point) + grouped(manifold, result, layout)

    return wrapper
