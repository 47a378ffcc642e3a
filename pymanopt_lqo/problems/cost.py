"""What the costs have in common: a memory of the last points, and autograd rules."""

import abc
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Generic, TypeVar

import autograd.extend
import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold

from .._common import EPS, Array, Point, Tangent
from .._threads import one_thread
from ..systems.system import LQOSystem, zero_output_error
from .projection import Matrices

State = TypeVar("State")

_OTHER_BACKEND = """the H2 error cannot be traced by {}.
Keep your penalty in a problem of its own, and add the two gradients:

    penalty = pymanopt.Problem(manifold, your_penalty)
    plain = pymanopt.function.numpy(manifold)
    gradients = lqo_problem.riemannian_gradient, penalty.riemannian_gradient
    total = pymanopt.Problem(
        manifold,
        plain(lambda *x: lqo_problem.cost(x) + float(penalty.cost(x))),
        riemannian_gradient=plain(lambda *x: gradients[0](x) + gradients[1](x)),
        preconditioner=lqo_problem.preconditioner,
    )

If a point is a single array, write x in place of *x."""


class UnstablePoint(ValueError):
    """A derivative was asked for where the cost is infinite."""


class H2Cost(abc.ABC, Generic[State]):
    """The squared relative H2 error on one manifold: infinite where the model is unstable.

    ``cost(*arrays)`` takes the arrays of a point, and autograd can differentiate it twice.
    """

    def __init__(
        self,
        manifold: Manifold,
        squared_norm: float,
        threads: Callable[[], AbstractContextManager[None]] = one_thread,
    ) -> None:
        if not squared_norm:
            raise zero_output_error()
        self.manifold, self.scale, self.threads = manifold, 1 / squared_norm, threads
        self._recent: dict[bytes, State] = {}

    @abc.abstractmethod
    def evaluate(self, *arrays: Array) -> State:
        """The work that value and derivatives share at a point."""

    @abc.abstractmethod
    def shapes(self) -> list[tuple[int, int]]: ...

    @abc.abstractmethod
    def value(self, state: State) -> float: ...

    @abc.abstractmethod
    def gradient(self, state: State) -> tuple[Array, ...]: ...

    @abc.abstractmethod
    def hessian(self, state: State, *directions: Array) -> tuple[Array, ...]: ...

    @abc.abstractmethod
    def precondition(self, point: Point, tangent_vector: Tangent) -> Tangent:
        """Apply an approximate inverse of the Hessian."""

    @abc.abstractmethod
    def reduced_system(self, point: Point) -> LQOSystem: ...

    @abc.abstractmethod
    def balanced_point(self) -> Point:
        """A point with a stable model, from balanced truncation."""

    @abc.abstractmethod
    def krylov_point(self) -> Point:
        """A point with a stable model, as close to a Krylov projection as the manifold allows."""

    @abc.abstractmethod
    def point_from_model(self, model: LQOSystem) -> Point:
        """The point that comes nearest to a reduced model of the right order."""

    @abc.abstractmethod
    def matrices(self, *arrays: Array) -> Matrices:
        """The reduced ones, such that autograd can differentiate them."""

    def is_stable(self, state: Any) -> bool:
        """By default a state has the ``schur`` form of its model."""
        return state.schur.is_stable

    def resolution(self, state: Any) -> float:
        """The rounding error of a value that comes from subtracting norms."""
        return EPS * (500 + state.schur.stiffness)

    def __call__(self, *arrays: Array) -> float:
        check_backend(arrays)
        return _traced_value(self, *arrays)

    def euclidean_gradient(self, *arrays: Array) -> Tangent:
        """One array per array of the point."""
        return _unpacked(self.derivative(arrays))

    def euclidean_hessian(self, *arrays: Array) -> Tangent:
        """The derivative of the gradient. Takes the point's arrays, then the direction's."""
        half = len(arrays) // 2
        return _unpacked(self.derivative(arrays[:half], arrays[half:]))

    def riemannian_gradient(self, point: Point) -> Tangent:
        arrays = point if self.manifold.point_layout > 1 else (point,)
        gradient = self.euclidean_gradient(*arrays)
        return self.manifold.euclidean_to_riemannian_gradient(point, gradient)

    def derivative(
        self, arrays: Sequence[Array], directions: Sequence[Array] | None = None
    ) -> tuple[Array, ...]:
        with self.threads():
            state = self.stable_state(*arrays)
            parts = self.gradient(state) if directions is None else self.hessian(state, *directions)
        return tuple(self.scale * part for part in parts)

    def state(self, *arrays: Array) -> State:
        # Two points, because a trust region returns to its centre after a rejected step.
        key = b"".join(np.asarray(array, dtype=float).tobytes() for array in arrays)
        state = self._recent.pop(key, None)
        if state is None:
            shapes = [np.shape(array) for array in arrays]
            if shapes != self.shapes():
                raise ValueError(f"a point must have the shapes {self.shapes()}, not {shapes}")
            state = self.evaluate(*(np.array(array, dtype=float) for array in arrays))
        self._recent = dict([*self._recent.items(), (key, state)][-2:])
        return state

    def stable_state(self, *arrays: Array) -> State:
        state = self.state(*arrays)
        if not self.is_stable(state):
            raise UnstablePoint(
                "the reduced model is unstable at this point, so the cost has no derivative; "
                "start from problem.initial_point()"
            )
        return state


class CostProblem(pymanopt.Problem):
    """A cost, in the form that Pymanopt's optimizers take."""

    def __init__(self, cost: H2Cost, precondition: bool = True) -> None:
        self.h2_cost = cost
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
        return self.h2_cost.resolution(self.h2_cost.stable_state(*self._arrays(point)))

    def has_shape(self, point: Point) -> bool:
        return [np.shape(x) for x in self._arrays(point)] == self.h2_cost.shapes()

    def _arrays(self, point: Point) -> Sequence[Array]:
        return point if self.manifold.point_layout > 1 else (point,)


def check_backend(arrays: Sequence[Any]) -> None:
    for array in arrays:
        library = type(array).__module__.partition(".")[0]
        if library in ("jax", "jaxlib", "torch", "tensorflow"):
            raise ValueError(_OTHER_BACKEND.format(library))


def _unpacked(arrays: tuple[Array, ...]) -> Tangent:
    return arrays[0] if len(arrays) == 1 else arrays


@autograd.extend.primitive
def _traced_value(cost: H2Cost, *arrays: Array) -> float:
    if not all(np.isfinite(array).all() for array in arrays):
        return np.inf
    with cost.threads():
        try:
            state = cost.state(*arrays)
            return cost.value(state) if cost.is_stable(state) else np.inf
        except np.linalg.LinAlgError:
            return np.inf


@autograd.extend.primitive
def _traced_gradient(cost: H2Cost, index: int, *arrays: Array) -> Array:
    return cost.derivative(arrays)[index]


def _value_rule(position: int, answer: float, arguments: tuple, options: dict) -> Callable:
    cost, *arrays = arguments
    return lambda weight: anp.multiply(weight, _traced_gradient(cost, position - 1, *arrays))


def _gradient_rule(position: int, answer: Array, arguments: tuple, options: dict) -> Callable:
    cost, index, *arrays = arguments

    def product(vector: Array) -> Array:
        directions = [vector if i == index else np.zeros_like(x) for i, x in enumerate(arrays)]
        return cost.derivative(arrays, directions)[position - 2]

    return product


autograd.extend.defvjp_argnum(_traced_value, _value_rule)
autograd.extend.defvjp_argnum(_traced_gradient, _gradient_rule)
