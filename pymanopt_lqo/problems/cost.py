"""What all costs have in common: a memory of the last points, and rules for tracing them."""

import abc
from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Generic, TypeVar

import autograd.extend
import autograd.numpy as anp
import numpy as np
from autograd.tracer import isbox

from .._common import EPS, Array
from .._threads import one_thread
from ..systems.system import zero_output_error
from .backends.bridge import bridged

State = TypeVar("State")
Threads = Callable[[], AbstractContextManager[None]]


class UnstablePoint(ValueError):
    """A derivative was asked for where the cost is infinite."""


class NotFinite(np.linalg.LinAlgError):
    """A reduced matrix holds a NaN or an inf. Our line searches step back from such a trial."""


class Cost(abc.ABC, Generic[State]):
    """A squared relative H2 error, as a function of some arrays. An unstable model costs inf.

    Autograd, JAX and PyTorch can differentiate ``cost(*arrays)`` twice. ``value`` is relative,
    while ``gradient`` and ``hessian`` are yet to be multiplied by ``scale``.
    """

    def __init__(self, squared_norm: float, threads: Threads = one_thread) -> None:
        if not squared_norm:
            raise zero_output_error()
        self.scale, self.threads = 1 / squared_norm, threads
        self._recent: dict[Hashable, State] = {}

    @abc.abstractmethod
    def check(self, arrays: Sequence[Array]) -> None:
        """Raise unless these are the arrays of a point."""

    @abc.abstractmethod
    def evaluate(self, *arrays: Array) -> State:
        """The work that value and derivatives share at a point."""

    @abc.abstractmethod
    def value(self, state: State) -> float: ...

    @abc.abstractmethod
    def gradient(self, state: State) -> tuple[Array, ...]: ...

    @abc.abstractmethod
    def hessian(self, state: State, *directions: Array) -> tuple[Array, ...]: ...

    def is_stable(self, state: Any) -> bool:
        """By default a state has the ``schur`` form of its model."""
        return state.schur.is_stable

    def resolution(self, state: Any) -> float:
        """The rounding error of a value that comes from subtracting norms."""
        return EPS * (500 + state.schur.stiffness)

    def __call__(self, *arrays: Any) -> Any:
        return bridged(lambda *x: [_value(self, *x)], arrays, lambda: [()])[0]

    def derivative(
        self, arrays: Sequence[Array], directions: Sequence[Array] | None = None
    ) -> tuple[Array, ...]:
        """The gradient, or its change along the directions."""
        with self.threads():
            state = self.stable_state(*arrays)
            parts = self.gradient(state) if directions is None else self.hessian(state, *directions)
        return tuple(self.scale * part for part in parts)

    def state(self, *arrays: Array) -> State:
        arrays = tuple(map(np.asarray, arrays))
        key = tuple((x.shape, x.dtype, x.tobytes()) for x in arrays)
        state = self._recent.pop(key, None)
        if state is None:
            self.check(arrays)
            state = self.evaluate(*(x.astype(np.result_type(x, float)) for x in arrays))
        # Two points, because a trust region returns to its centre after a rejected step.
        self._recent = dict([*self._recent.items(), (key, state)][-2:])
        return state

    def stable_state(self, *arrays: Array) -> State:
        state = self.state(*arrays)
        if not self.is_stable(state):
            raise UnstablePoint(
                "the reduced model is unstable at this point, so the cost is infinite and has no "
                "derivative; start from a stable one, such as problem.initial_point()"
            )
        return state


@autograd.extend.primitive
def _value(cost: Cost, *arrays: Array) -> float:
    with cost.threads():
        try:
            state = cost.state(*arrays)
            return cost.value(state) if cost.is_stable(state) else np.inf
        except NotFinite:
            raise
        except np.linalg.LinAlgError:
            return np.inf


# Autograd's gradient in a complex array is the conjugate of Pymanopt's.
@autograd.extend.primitive
def _gradient(cost: Cost, *arrays: Array) -> tuple[Array, ...]:
    return tuple(map(np.conj, cost.derivative(arrays)))


@autograd.extend.primitive
def _hessian(cost: Cost, *arrays: Array) -> tuple[Array, ...]:
    """Takes the point's arrays, then the direction's. ``PushedForward`` passes a zero direction."""
    point, directions = arrays[: len(arrays) // 2], arrays[len(arrays) // 2 :]
    if not any(map(np.any, directions)):
        return tuple(map(np.zeros_like, directions))
    return tuple(map(np.conj, cost.derivative(point, directions)))


def _value_rule(positions: Sequence[int], _: float, arguments: tuple, options: dict) -> Callable:
    def rule(weight: float) -> list[Array]:
        gradient = _gradient(*arguments)
        return [anp.multiply(weight, gradient[i - 1]) for i in positions]

    return rule


def _gradient_rule(positions: Sequence[int], _: Any, arguments: tuple, options: dict) -> Callable:
    def rule(directions: Sequence[Array]) -> list[Array]:
        change = _hessian(*arguments, *directions)
        return [change[i - 1] for i in positions]

    return rule


def _hessian_rule(positions: Sequence[int], _: Any, arguments: tuple, options: dict) -> Callable:
    """The Hessian is symmetric, so in the direction it is its own transpose.

    Its derivative in the point is the cost's third, which we lack. But that derivative vanishes
    along a zero direction, and PyTorch's ``hvp`` asks for it there.
    """
    first = len(arguments) // 2 + 1
    if min(positions) < first and any(isbox(x) or np.any(x) for x in arguments[first:]):
        raise ValueError("the H2 error has a gradient and a Hessian, but no third derivative")

    def rule(directions: Sequence[Array]) -> list[Array]:
        change = _hessian(*arguments[:first], *directions)
        return [change[i - first] if i >= first else 0 * change[i - 1] for i in positions]

    return rule


autograd.extend.defvjp_argnums(_value, _value_rule)
autograd.extend.defvjp_argnums(_gradient, _gradient_rule)
autograd.extend.defvjp_argnums(_hessian, _hessian_rule)
