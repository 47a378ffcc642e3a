"""Choosing the bridge by the arrays. A library is imported only once its arrays are seen."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from ..._common import Array
from .derivatives import Function

# The shapes of a function's results. Only JAX asks, as it traces without values.
Shapes = Callable[[], Sequence[tuple[int, ...]]]

_LIBRARIES = {"jax": "jax", "jaxlib": "jax", "torch": "pytorch", "tensorflow": "tensorflow"}
_DOUBLE_PRECISION = {
    "jax": 'call jax.config.update("jax_enable_x64", True) before you make any array',
    "pytorch": "use dtype=torch.float64, or torch.set_default_dtype(torch.float64)",
    "autograd": "use dtype=float",
}


def backend_of(arrays: Sequence[Any]) -> str:
    """By its name in ``pymanopt.function``. NumPy's arrays count as autograd's."""
    modules = {kind.__module__.partition(".")[0] for x in arrays for kind in type(x).__mro__}
    found = {_LIBRARIES[module] for module in modules & _LIBRARIES.keys()}
    if len(found) > 1:
        raise ValueError(f"arrays of {' and '.join(sorted(found))} cannot be mixed")
    if "tensorflow" in found:
        raise ValueError("TensorFlow cannot trace the H2 error; use autograd, JAX or PyTorch")
    return found.pop() if found else "autograd"


def check_precision(arrays: Sequence[Any]) -> None:
    for kind in (str(getattr(array, "dtype", "")).removeprefix("torch.") for array in arrays):
        if "complex" in kind:
            raise ValueError(f"the reduced model must be real, but an array is of type {kind}")
        if "float" in kind and kind != "float64":
            raise ValueError(
                f"an array is of type {kind}, but the H2 error needs double precision (float64): "
                "single precision would round a small error away; "
                + _DOUBLE_PRECISION[backend_of(arrays)]
            )


def bridged(function: Function, arrays: Sequence[Any], shapes: Shapes) -> Sequence[Any]:
    """``function(*arrays)``, such that the library of these arrays can differentiate it."""
    if (backend := backend_of(arrays)) == "autograd":
        return function(*arrays)
    check_precision(arrays)
    if backend == "jax":
        from .jax_bridge import in_jax

        return in_jax(function, arrays, shapes)
    from .torch_bridge import in_torch

    return in_torch(function, arrays)


def in_backend(arrays: Sequence[Array], backend: str) -> Sequence[Any]:
    """NumPy's arrays, as a function in this backend needs them."""
    if backend == "autograd":
        return arrays
    convert = (
        import_module("jax.numpy").asarray if backend == "jax" else import_module("torch").tensor
    )
    return [convert(np.array(x)) for x in arrays]


def in_numpy(arrays: Sequence[Any]) -> list[Array]:
    return [x.numpy(force=True) if backend_of([x]) == "pytorch" else np.asarray(x) for x in arrays]
