"""The public cost: the error of any reduced model, as a function of its matrices."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array
from ..linalg.dense.normal_form import NormalForm
from ..linalg.dense.schur import SchurForm
from ..projection.focus.focus import Focus
from ..projection.focus.sampled import NODES
from ..projection.local.dynamics import Dynamics
from ..projection.surrogates.builder import Sampled
from ..projection.surrogates.norms import aligned
from ..systems.analysis import SystemMatrices
from ..systems.source import Source
from ..systems.system import (
    LQOSystem,
    analysis_of,
    check_reducible,
    users_system,
    zero_output_error,
)
from ..systems.transforms.refusal import explaining
from ..systems.weights import with_weights
from .cost import Cost
from .full_model import accurate_model, focus_for
from .layout import Layout, as_arrays, check_entries
from .model_errors import InDiscreteTime, InFocus, ModelError, OnWholeAxis
from .projection import Matrices
from .samples import Goal, Samples

# The share of a sampled response that is left out, to save time.
_NEGLECT = 1e-13


class _State(NamedTuple):
    layout: Layout
    error: ModelError

    @property
    def schur(self) -> SchurForm:
        return self.error.schur


class LQOCost(Cost[_State]):
    """The squared relative H2 error of any reduced model (A, B, C, M). An unstable one costs inf.

    ``cost(A, B, C, M)`` can be differentiated twice inside autograd, JAX and PyTorch functions, in
    double precision. The model may have any order and any coordinates. It has E = I, and the
    system's D and time step.

    M is a stack or a list with one r × r matrix for each output, or only for those that have a
    quadratic part; or a single matrix, if there is one such output. Only its symmetric part counts.
    C and M may be None, and so may an entry of the list.

    Args:
        system: A stable system. A large one is replaced by a surrogate, once. You may pass your
            own ``Surrogate``.
        focus: A ``Band``, ``Spectrum`` or ``Horizon`` to measure the error in. By default that of
            a ``Surrogate``.
        output_weights: ``"equal"`` makes each output count alike, or one positive factor for each.
            The reduced model keeps the system's units.

    Attributes:
        output_weights: The factors, as an array.

    Raises:
        ValueError: If the system is unstable, or a reduced matrix has a wrong shape, a NaN or
            single precision.

    Example:
        >>> cost = lqo.LQOCost(lqo.LQOSystem(-1, 1, 1))
        >>> round(cost(-1, 1, 0.5, None), 12), cost(1, 1, 0.5, None)
        (0.25, inf)
    """

    def __init__(
        self,
        system: LQOSystem,
        focus: Focus | None = None,
        output_weights: str | ArrayLike | None = None,
    ) -> None:
        check_reducible(system, 1)
        analysis, focus = analysis_of(system), focus_for(system, focus)
        self._focus = focus
        with explaining(analysis), analysis.threads():
            source = Source.of(analysis, focus, None, None)
            owners = source.chain.owners
            refiner, self.output_weights = with_weights(source.refiner, owners, output_weights)
            found = accurate_model(refiner)
            if not found.form.squared_norm:
                raise zero_output_error(focus)
            found = found.compressed(found.error)
        super().__init__(found.form.squared_norm)
        self._form, self._floor, self._rows = found.form, found.error**2, len(owners)
        matrices, self._D = analysis.matrices, source.chain.at_once()[:, 0]
        self._places, self._dt, self._names = matrices.places, matrices.dt, matrices.names
        self._error_kinds: dict[tuple[tuple[int, ...], int], Callable[[Matrices], ModelError]] = {}

    def __call__(self, A: Any, B: Any, C: Any = None, M: Any = None) -> Any:  # type: ignore[override]
        return super().__call__(*as_arrays(A, B, C, M))

    def euclidean_gradient(self, A: Any, B: Any, C: Any = None, M: Any = None) -> tuple[Array, ...]:
        """The gradient, in closed form.

        Returns:
            Four arrays, with the shapes of A, B, C and M. That for None is empty.

        Raises:
            ValueError: If the model is unstable.

        Example:
            >>> lqo.LQOCost(lqo.LQOSystem(-1, 1, 1)).euclidean_gradient(-1, 1, [0.5], None)[2]
            array([-1.])
        """
        return self.derivative(as_arrays(A, B, C, M))

    def euclidean_hessian(
        self, A: Any, B: Any, C: Any, M: Any, dA: Any, dB: Any, dC: Any, dM: Any
    ) -> tuple[Array, ...]:
        """The change of the gradient along (dA, dB, dC, dM), in closed form. None stands for 0.

        Returns:
            Four arrays, as for the gradient.

        Example:
            >>> cost = lqo.LQOCost(lqo.LQOSystem(-1, 1, 1))
            >>> cost.euclidean_hessian(-1, 1, [0.5], None, 0, 0, [1], None)[2]
            array([2.])
        """
        return self.derivative(as_arrays(A, B, C, M), as_arrays(dA, dB, dC, dM))

    def gauss_newton(
        self, A: Any, B: Any, C: Any, M: Any, dA: Any, dB: Any, dC: Any, dM: Any
    ) -> tuple[Array, ...]:
        """The part of that Hessian product which does not vanish with the error.

        The cost is ‖e‖², for the difference e of two responses, and this is 2 J'J times the
        direction, where J is the Jacobian of e. It is never negative. It is zero along a change of
        coordinates, so add a damping before you solve with it.

        Returns:
            Four arrays, as for the gradient.

        Example:
            >>> cost = lqo.LQOCost(lqo.LQOSystem(-1, 1, 1))
            >>> cost.gauss_newton(-1, 1, [0.5], None, 0, 0, [1], None)[2]
            array([2.])
        """
        with self.threads():
            layout, error = self.stable_state(*as_arrays(A, B, C, M))
            product = error.gauss_newton(self._change(layout, as_arrays(dA, dB, dC, dM)))
        return tuple(self.scale * part for part in self._outer(layout, product))

    def reduced_system(self, A: Any, B: Any, C: Any = None, M: Any = None) -> LQOSystem:
        """The model with these matrices, as the cost takes it.

        Returns:
            An ``LQOSystem`` with the system's D, time step and output names, and this focus.

        Example:
            >>> lqo.LQOCost(lqo.LQOSystem(-1, 1, 1, D=3)).reduced_system(-2, 1, 1, None).D
            array([[3.]])
        """
        self.check(arrays := [np.asarray(x) for x in as_arrays(A, B, C, M)])
        layout = self.layout(arrays)
        A, B, C, M = layout.standard([x.astype(float) for x in arrays])
        forms = {i: form for i, form in zip(layout.places, M) if i in self._places or form.any()}
        outputs = C, tuple(forms.values()), self._D, tuple(forms), self._dt, self._names
        return users_system(SystemMatrices(Dynamics(A, None), B, *outputs, focus=self._focus))

    def layout(self, arrays: Sequence[Any]) -> Layout:
        return Layout([x.shape for x in arrays], len(self._D), self._D.shape[1], self._places)

    def check(self, arrays: Sequence[Array]) -> None:
        check_entries(arrays, "the reduced ")

    def evaluate(self, *arrays: Array) -> _State:
        layout = self.layout(arrays)
        if (key := (layout.places, layout.order)) not in self._error_kinds:
            self._error_kinds[key] = self._error_kind(*key)
        return _State(layout, self._error_kinds[key](self._inner(layout, layout.standard(arrays))))

    def _error_kind(self, places: tuple[int, ...], order: int) -> Callable[[Matrices], ModelError]:
        kind: Callable[[Matrices], ModelError]
        form = aligned(self._form, self._places, places, self._rows)
        if isinstance(form, NormalForm):
            kind = functools.partial(OnWholeAxis, form)
        else:
            goal = Goal(cast(Sampled, form), neglect=_NEGLECT)
            kind = functools.partial(InFocus, goal, Samples(goal, order))
        return functools.partial(InDiscreteTime, kind) if self._dt else kind

    def _weighted(self, layout: Layout, model: Matrices) -> Matrices:
        weights = self.output_weights[:, None]
        C, M = model.C[: len(weights)], model.M
        return model._replace(C=weights * C, M=weights[list(layout.places), :, None] * M)

    def _inner(self, layout: Layout, model: Matrices) -> Matrices:
        """Constraints add outputs for the products of input and state, which the model lacks."""
        model = self._weighted(layout, model)
        lacking = np.zeros((self._rows - len(model.C), layout.order))
        return model._replace(C=np.vstack([model.C, lacking]))

    def _outer(self, layout: Layout, derivative: Matrices) -> tuple[Array, ...]:
        return layout.as_given(self._weighted(layout, derivative))

    def _change(self, layout: Layout, directions: Sequence[Array]) -> Matrices:
        check_entries(arrays := [np.asarray(x) for x in directions], "d")
        return self._inner(layout, layout.direction([x.astype(float) for x in arrays]))

    def value(self, state: _State) -> float:
        """The surrogate's own error is added, so that no model seems better than it can tell."""
        return float(self.scale * state.error.value + self._floor)

    def resolution(self, state: _State) -> float:
        """The least change of the value that rounding, and a focus's quadrature, let through."""
        rounding, value = super().resolution(state), self.value(state)
        quadrature = 0 if isinstance(self._form, NormalForm) else 10.0**-NODES
        return rounding * (rounding + value**0.5) + quadrature * value

    def gradient(self, state: _State) -> tuple[Array, ...]:
        return self._outer(state.layout, state.error.gradient)

    def hessian(self, state: _State, *directions: Array) -> tuple[Array, ...]:
        layout, error = state
        return self._outer(layout, error.hessian(self._change(layout, directions)))
