"""A cost on a manifold, and the same in the form that Pymanopt's optimizers take."""

import abc
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold

from .._common import Array, Point, Tangent
from .._threads import one_thread
from ..manifolds.pymanopt_support import arrays_of, grouped
from ..optimizers.watched import seeded
from ..systems.system import LQOSystem
from .cost import Cost, State, Threads
from .projection import Matrices


class H2Cost(Cost[State]):
    """The squared relative H2 error of the model that each point of a manifold stands for."""

    def __init__(
        self, manifold: Manifold, squared_norm: float, threads: Threads = one_thread
    ) -> None:
        super().__init__(squared_norm, threads)
        self.manifold = manifold

    @cached_property
    def example(self) -> Sequence[Array]:
        """The arrays of some point, to learn shapes from. Its model may be unstable."""
        with seeded():
            return arrays_of(self.manifold, self.manifold.random_point())

    @abc.abstractmethod
    def shapes(self) -> Sequence[tuple[int, ...]]: ...

    @abc.abstractmethod
    def reduced_system(self, point: Point) -> LQOSystem: ...

    @abc.abstractmethod
    def matrices(self, *arrays: Array) -> Matrices:
        """The reduced ones, such that autograd can differentiate them."""

    def precondition(self, point: Point, tangent_vector: Tangent) -> Tangent:
        """Apply an approximate inverse of the Hessian, if there is one."""
        return tangent_vector

    def check(self, arrays: Sequence[Array]) -> None:
        if (shapes := [x.shape for x in arrays]) != self.shapes():
            raise ValueError(f"a point must have the shapes {self.shapes()}, not {shapes}")
        if not all(np.isfinite(x).all() for x in arrays):
            raise np.linalg.LinAlgError("the point has entries that are not finite (NaN or inf)")

    def euclidean_gradient(self, *arrays: Array) -> Tangent:
        """One array per array of the point."""
        return self._unpacked(self.derivative(arrays))

    def euclidean_hessian(self, *arrays: Array) -> Tangent:
        """The derivative of the gradient. Takes the point's arrays, then the direction's."""
        half = len(arrays) // 2
        return self._unpacked(self.derivative(arrays[:half], arrays[half:]))

    def _unpacked(self, arrays: tuple[Array, ...]) -> Tangent:
        return arrays[0] if self.manifold.point_layout == 1 else arrays

    def riemannian_gradient(self, point: Point) -> Tangent:
        gradient = grouped(self.manifold, self.derivative(arrays_of(self.manifold, point)))
        return self.manifold.euclidean_to_riemannian_gradient(point, gradient)


class StartingCost(H2Cost[State]):
    """A cost that can also turn a reduced model or a method into a point to start from."""

    @abc.abstractmethod
    def balanced_point(self) -> Point:
        """A point with a stable model, from balanced truncation."""

    @abc.abstractmethod
    def krylov_point(self) -> Point:
        """A point with a stable model, as close to a Krylov projection as the manifold allows."""

    @abc.abstractmethod
    def point_from_model(self, model: LQOSystem) -> Point:
        """The point that comes nearest to a reduced model of the right order."""


class CostProblem(pymanopt.Problem):
    def __init__(self, cost: H2Cost, precondition: bool = True) -> None:
        self.h2_cost, self.is_preconditioned = cost, precondition
        function = pymanopt.function.numpy(cost.manifold)
        super().__init__(
            cost.manifold,
            function(lambda *arrays: cost(*arrays)),
            euclidean_gradient=function(lambda *arrays: cost.euclidean_gradient(*arrays)),
            euclidean_hessian=function(lambda *arrays: cost.euclidean_hessian(*arrays)),
            preconditioner=cost.precondition if precondition else None,
        )

    @property
    def riemannian_gradient(self) -> Callable[[Point], Tangent]:
        return self.h2_cost.riemannian_gradient

    def cost_resolution(self, point: Point) -> float:
        """The smallest change of the cost that rounding lets through, for our optimizers."""
        return self.h2_cost.resolution(self.h2_cost.stable_state(*arrays_of(self.manifold, point)))

    def has_shape(self, point: Point) -> bool:
        return [np.shape(x) for x in arrays_of(self.manifold, point)] == self.h2_cost.shapes()
