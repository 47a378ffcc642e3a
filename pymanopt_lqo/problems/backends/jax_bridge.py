"""A function as a JAX primitive. Unlike a custom rule, that works in both modes and any order."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from ..._common import Array
from .derivatives import Function, PulledBack, PushedForward

_call = Primitive("pymanopt_lqo")
_call.multiple_results = True


def in_jax(function: Function, arrays: Sequence[Any], shapes: Callable) -> Sequence[Any]:
    return _call.bind(
        *(jnp.asarray(x, "float64") for x in arrays), function=function, shapes=shapes
    )


def _on_numpy(function: Function, arrays: Sequence[Any]) -> list[Array]:
    return [np.asarray(y, float) for y in function(*map(np.asarray, arrays))]


def _evaluated(*arrays: Any, function: Function, shapes: Callable) -> list[Any]:
    return [jnp.asarray(y) for y in _on_numpy(function, arrays)]


def _abstract(*arrays: Any, function: Function, shapes: Callable) -> list[Any]:
    return [jax.core.ShapedArray(shape, np.float64) for shape in shapes()]


def _compiled(*arrays: Any, function: Function, shapes: Callable) -> list[Any]:
    results = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes()]
    return jax.pure_callback(lambda *x: _on_numpy(function, x), results, *arrays)


def _forward(arrays: Any, changes: Any, *, function: Function, shapes: Callable) -> tuple[Any, Any]:
    pushed, changes = PushedForward(function, len(arrays)), map(ad.instantiate_zeros, changes)
    return in_jax(function, arrays, shapes), in_jax(pushed, [*arrays, *changes], shapes)


def _transposed(weights: Any, *arrays: Any, function: PushedForward, shapes: Callable) -> list[Any]:
    """JAX transposes only the linear call that ``_forward`` makes."""
    point, changes = arrays[: function.count], arrays[function.count :]
    gradients = in_jax(
        PulledBack(function.function, function.count),
        [*point, *map(ad.instantiate_zeros, weights)],
        lambda: [np.shape(x) for x in point],
    )
    wanted = (G if ad.is_undefined_primal(x) else None for G, x in zip(gradients, changes))
    return [*(None for _ in point), *wanted]


def _batched(arrays: Any, axes: Any, *, function: Function, shapes: Callable) -> tuple[Any, Any]:
    count = next(x.shape[axis] for x, axis in zip(arrays, axes) if axis is not None)
    members = (
        [x if axis is None else jnp.take(x, i, axis) for x, axis in zip(arrays, axes)]
        for i in range(count)
    )
    results = [jnp.stack(ys) for ys in zip(*(in_jax(function, x, shapes) for x in members))]
    return results, [0] * len(results)


_call.def_impl(_evaluated)
_call.def_abstract_eval(_abstract)
mlir.register_lowering(_call, mlir.lower_fun(_compiled, multiple_results=True))
ad.primitive_jvps[_call] = _forward
ad.primitive_transposes[_call] = _transposed
batching.primitive_batchers[_call] = _batched
