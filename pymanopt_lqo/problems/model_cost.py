"""``LQOCost`` on any manifold: a user's function says what a point means, and autodiff the rest."""

import contextlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from autograd.tracer import isbox
from pymanopt.manifolds.manifold import Manifold

from .._common import Array, Point
from ..manifolds.pymanopt_support import arrays_of, undecorated
from ..systems.system import LQOSystem
from .backends.bridge import backend_of, bridged, check_precision, in_backend, in_numpy
from .cost import NotFinite, Threads
from .layout import as_arrays
from .lqo_cost import LQOCost
from .manifold_cost import H2Cost
from .projection import Matrices

_HOW_TO_WRITE = (
    "It gets one argument for each array of a point. Write it with autograd.numpy in place of "
    "NumPy and SciPy, and with dense matrices, such as a Surrogate's. For another library, "
    "decorate it with pymanopt.function.jax(manifold) or pymanopt.function.pytorch(manifold)."
)


class _State(NamedTuple):
    arrays: Sequence[Array]
    of_model: Any

    @property
    def schur(self) -> Any:
        return self.of_model.schur


class ModelCost(H2Cost[_State]):
    """cost(*model(*arrays))."""

    def __init__(
        self, cost: LQOCost, manifold: Manifold, model: Callable[..., Any], threads: Threads
    ) -> None:
        if not callable(model):
            raise ValueError(
                "model must be a function from the arrays of a point to (A, B, C, M), "
                f"not {type(model).__name__}"
            )
        super().__init__(manifold, 1, threads)
        self._cost, (self._model, self._declared) = cost, undecorated(model)

    @cached_property
    def backend(self) -> str:
        """That of its decorator, or else of the arrays that it returns."""
        if self._declared in ("autograd", "jax", "pytorch"):
            return self._declared
        # A model that fails here may still work at the user's points, or will fail there again.
        with contextlib.suppress(ValueError), np.errstate(all="ignore"):
            return backend_of(self._returned(self.example))
        return "autograd"

    @cached_property
    def _function(self) -> Any:
        decorator = getattr(pymanopt.function, self.backend)(self.manifold)
        return decorator(lambda *arrays: self._cost(*self._returned(arrays)))

    def _returned(self, arrays: Sequence[Any]) -> list[Any]:
        doing = "as autograd traced it" if any(map(isbox, arrays)) else "at a point"
        try:
            result = self._model(*arrays)
        except np.linalg.LinAlgError:
            raise
        except Exception as error:
            raise ValueError(
                f"model failed {doing}, with {type(error).__name__}: {error}\n{_HOW_TO_WRITE}"
            ) from error
        if not isinstance(result, tuple | list) or len(result) != 4:
            what = (
                f"{len(result)} things"
                if isinstance(result, tuple | list)
                else type(result).__name__
            )
            raise ValueError(
                f"model must return the four matrices (A, B, C, M), where C and M may be None, "
                f"not {what}"
            )
        matrices = as_arrays(*result)
        if any(isinstance(x, np.ndarray) and x.dtype == object for x in matrices):
            raise ValueError(f"model returned objects, not numbers, {doing}. {_HOW_TO_WRITE}")
        check_precision(matrices)
        return matrices

    def _plain(self, arrays: Sequence[Array]) -> list[Array]:
        return in_numpy(self._returned(in_backend(arrays, self.backend)))

    def shapes(self) -> list[tuple[int, ...]]:
        return [np.shape(x) for x in self.example]

    def check(self, arrays: Sequence[Array]) -> None:
        if any(np.isnan(x).any() for x in arrays):
            raise NotFinite("the point has entries that are not finite (NaN)")
        super().check(arrays)

    def evaluate(self, *arrays: Array) -> _State:
        matrices = self._plain(arrays)
        # A long trial step may overflow. That is no fault of the model, and it costs inf.
        if any(x.dtype.kind == "f" and np.isinf(x).any() for x in matrices):
            raise np.linalg.LinAlgError("model returned entries that are not finite (inf)")
        return _State(arrays, self._cost.state(*matrices))

    def value(self, state: _State) -> float:
        return self._cost.value(state.of_model)

    def resolution(self, state: _State) -> float:
        return self._cost.resolution(state.of_model)

    def gradient(self, state: _State) -> tuple[Array, ...]:
        return self._as_tuple(self._function.get_gradient_operator()(*state.arrays))

    def hessian(self, state: _State, *directions: Array) -> tuple[Array, ...]:
        changes = (np.array(dx, x.dtype) for x, dx in zip(state.arrays, directions))
        return self._as_tuple(self._function.get_hessian_operator()(*state.arrays, *changes))

    def _as_tuple(self, derivative: Any) -> tuple[Array, ...]:
        parts = (derivative,) if len(self.example) == 1 else tuple(derivative)
        if not all(np.isfinite(x).all() for x in parts):
            raise NotFinite("model has a derivative that is not finite (NaN or inf) at this point")
        return parts

    def reduced_system(self, point: Point) -> LQOSystem:
        return self._cost.reduced_system(*self._plain(arrays_of(self.manifold, point)))

    def matrices(self, *arrays: Any) -> Matrices:
        """The library of the model can differentiate them."""
        is_plain = backend_of(arrays) == "autograd" and not any(map(isbox, arrays))
        matrices = self._plain(arrays) if is_plain else self._returned(arrays)
        layout = self._cost.layout(matrices)
        return Matrices(*bridged(lambda *x: layout.standard(x), matrices, lambda: layout.shapes))
