"""What the three H2 costs have in common: a memory of the last points, and autograd rules."""

import abc
from typing import Any

import autograd.extend
import autograd.numpy as anp
import numpy as np

from .._common import Array, Point, Tangent
from ..equations.sylvester import SylvesterSolver
from ..systems.system import LQOSystem


class H2Cost(abc.ABC):
    """The squared relative H2 error on one manifold: infinite where the model is unstable.

    ``cost(*arrays)`` takes the arrays of a point, and autograd can differentiate it twice.
    """

    def __init__(self, system: LQOSystem, manifold: Any, solver: SylvesterSolver) -> None:
        self._system, self._manifold, self._solver = system, manifold, solver
        self._scale = 1 / system._squared_norm
        self._recent: dict[bytes, Any] = {}

    @abc.abstractmethod
    def _evaluate(self, *arrays: Array) -> Any:
        """The work that value and derivatives share at a point. Has ``schur``."""

    @abc.abstractmethod
    def _shapes(self) -> list[tuple[int, int]]: ...

    @abc.abstractmethod
    def _value(self, state: Any) -> float: ...

    @abc.abstractmethod
    def _gradient(self, state: Any) -> tuple[Array, ...]: ...

    @abc.abstractmethod
    def _hessian(self, state: Any, *directions: Array) -> tuple[Array, ...]: ...

    @abc.abstractmethod
    def precondition(self, point: Point, tangent_vector: Tangent) -> Tangent:
        """Apply an approximate inverse of the Hessian."""

    @abc.abstractmethod
    def reduced_system(self, point: Point) -> LQOSystem: ...

    @abc.abstractmethod
    def point_from_bases(self, W: Array, V: Array) -> Point:
        """A point with a stable model, as close to this projection as the manifold allows."""

    def __call__(self, *arrays: Array) -> float:
        return _traced_value(self, *arrays)

    def euclidean_gradient(self, *arrays: Array) -> Any:
        """One array per array of the point."""
        return _unpacked(self._derivative(arrays))

    def euclidean_hessian(self, *arrays: Array) -> Any:
        """The derivative of the gradient. Takes the point's arrays, then the direction's."""
        half = len(arrays) // 2
        return _unpacked(self._derivative(arrays[:half], arrays[half:]))

    def riemannian_gradient(self, point: Point) -> Tangent:
        arrays = point if self._manifold.point_layout > 1 else (point,)
        gradient = self.euclidean_gradient(*arrays)
        return self._manifold.euclidean_to_riemannian_gradient(point, gradient)

    def _derivative(self, arrays: Any, directions: Any = None) -> tuple[Array, ...]:
        with self._system._threads():
            state = self._stable_state(*arrays)
            parts = (
                self._gradient(state) if directions is None else self._hessian(state, *directions)
            )
        return tuple(self._scale * part for part in parts)

    def _state(self, *arrays: Array) -> Any:
        # Two points, because a trust region returns to its centre after a rejected step.
        key = b"".join(np.asarray(array, dtype=float).tobytes() for array in arrays)
        state = self._recent.pop(key, None)
        if state is None:
            shapes = [np.shape(array) for array in arrays]
            if shapes != self._shapes():
                raise ValueError(f"a point must have the shapes {self._shapes()}, not {shapes}")
            state = self._evaluate(*(np.array(array, dtype=float) for array in arrays))
        self._recent = dict([*self._recent.items(), (key, state)][-2:])
        return state

    def _stable_state(self, *arrays: Array) -> Any:
        state = self._state(*arrays)
        if not state.schur.is_stable:
            raise ValueError(
                "the reduced model is unstable at this point, so the cost has no derivative; "
                "start from problem.initial_point()"
            )
        return state


def _unpacked(arrays: tuple[Array, ...]) -> Any:
    return arrays[0] if len(arrays) == 1 else arrays


@autograd.extend.primitive
def _traced_value(cost: H2Cost, *arrays: Array) -> float:
    if not all(np.isfinite(array).all() for array in arrays):
        return np.inf
    with cost._system._threads():
        try:
            state = cost._state(*arrays)
            return cost._value(state) if state.schur.is_stable else np.inf
        except np.linalg.LinAlgError:
            return np.inf


@autograd.extend.primitive
def _traced_gradient(cost: H2Cost, index: int, *arrays: Array) -> Array:
    return cost._derivative(arrays)[index]


def _value_rule(position: int, answer: float, arguments: Any, options: Any) -> Any:
    cost, *arrays = arguments
    return lambda weight: anp.multiply(weight, _traced_gradient(cost, position - 1, *arrays))


def _gradient_rule(position: int, answer: Array, arguments: Any, options: Any) -> Any:
    cost, index, *arrays = arguments

    def product(vector: Array) -> Array:
        directions = [vector if i == index else np.zeros_like(x) for i, x in enumerate(arrays)]
        return cost._derivative(arrays, directions)[position - 2]

    return product


autograd.extend.defvjp_argnum(_traced_value, _value_rule)
autograd.extend.defvjp_argnum(_traced_gradient, _gradient_rule)
