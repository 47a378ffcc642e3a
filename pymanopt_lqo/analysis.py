"""The owner of everything that has been computed for one system."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from ._common import Array, Matrix, Operator
from ._matrices import frozen, symmetric_part
from ._threads import one_thread, threads_for
from .equations.dense import DenseAnalysis
from .equations.normal_form import NormalForm
from .focus.focus import Focus
from .focus.form import FocusedForm
from .solvers.choice import best_solver
from .solvers.dynamics import Dynamics, QuadraticForms
from .solvers.factorizations import ShiftedSolver, direct_solver
from .solvers.invertibility import is_invertible
from .solvers.local_pencil import LocalPencil
from .solvers.pencil import Pencil
from .surrogates import norms
from .surrogates.builder import Form
from .surrogates.refiner import MOST_COLUMNS, Refiner

# Above this many states a surrogate replaces the Schur form.
LARGE = 1000
# Above this many, what needs dense n × n matrices is refused for sparse input.
DENSE_LIMIT = 5000

Value = TypeVar("Value")
Wrapper = Callable[[Pencil, Dynamics], Pencil]


class Model(Protocol):
    """A small model's matrices, with M as a stack."""

    @property
    def A(self) -> Array: ...
    @property
    def B(self) -> Array: ...
    @property
    def C(self) -> Array: ...
    @property
    def M(self) -> Array: ...


class SystemMatrices(NamedTuple):
    """A system as plain data. M holds only the quadratic outputs, which are those at ``places``."""

    A: Matrix
    B: Array
    C: Array
    M: tuple[Operator, ...]
    E: Matrix | None
    D: Array
    places: tuple[int, ...]
    dt: float | None = None
    is_singular: bool = False

    @classmethod
    def of(cls, model: Model, D: Array, places: tuple[int, ...]) -> SystemMatrices:
        """Copies of a small model's."""
        A, B, C, M = (np.array(x, order="C") for x in (model.A, model.B, model.C, model.M))
        E = getattr(model, "E", None)
        is_singular = E is not None and not is_invertible(E)
        return cls(A, B, C, tuple(symmetric_part(M)), E, D, places, None, is_singular)

    def frozen(self) -> SystemMatrices:
        """The same, with every entry read-only."""
        for matrix in (self.A, self.B, self.C, *self.M, self.E, self.D):
            if matrix is not None and not isinstance(matrix, LinearOperator):
                frozen(matrix)
        return self

    def form_for_each_output(self) -> tuple[Operator, ...]:
        """The linear outputs share one zero matrix."""
        given, shape = dict(zip(self.places, self.M)), self.A.shape
        if len(given) == len(self.C):
            return self.M
        zero = frozen(np.zeros(shape) if isinstance(self.A, np.ndarray) else csr_array(shape))
        return tuple(given.get(i, zero) for i in range(len(self.C)))


class Analysis:
    """Computes each thing when it is first needed. A copy starts afresh.

    Args:
        matrices: The system.
        form: The same, if they are a surrogate's. It then needs no surrogate at any size.
        operands: For a difference, the two systems.
        wrappers: What stands between the matrices and the surrogates. With any, it counts as large.
        dynamics: Another system's with the same A and E, to share its factorizations.

    It takes the matrices as those of an ODE in continuous time; ``transforms`` lead there.
    """

    def __init__(
        self,
        matrices: SystemMatrices,
        form: Form | None = None,
        operands: tuple[Analysis, Analysis] | None = None,
        wrappers: tuple[Wrapper, ...] = (),
        dynamics: Dynamics | None = None,
    ) -> None:
        self.matrices, self.operands, self.order = matrices.frozen(), operands, len(matrices.B)
        self._focused: FocusedForm | None = None
        self._form, self.wrappers, self._shared = form, wrappers, dynamics
        self.is_large = bool(wrappers) or (self.order > LARGE and form is None)
        self._remembered: dict[tuple[Hashable, ...], Any] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return Analysis, (self.matrices, self._form, self.operands, self.wrappers)

    def remembered(self, compute: Callable[..., Value], *arguments: Hashable) -> Value:
        """``compute(self, *arguments)``, once: for what the layers above work out."""
        key = (compute, *arguments)
        if key not in self._remembered:
            self._remembered[key] = compute(self, *arguments)
        return self._remembered[key]

    def threads(self) -> AbstractContextManager[None]:
        """The context to work in. Sparse solves gain nothing from BLAS threads."""
        return one_thread() if self.dynamics.is_sparse else threads_for(self.order)

    @cached_property
    def dynamics(self) -> Dynamics:
        matrices = self.matrices
        return self._shared or Dynamics(matrices.A, matrices.E, matrices.is_singular)

    @cached_property
    def input_matrix(self) -> Array:
        """E⁻¹B."""
        return self.dynamics.solve_E(self.matrices.B)

    @cached_property
    def forms(self) -> QuadraticForms:
        return QuadraticForms(self.matrices.M)

    @cached_property
    def form_for_each_output(self) -> tuple[Operator, ...]:
        return self.matrices.form_for_each_output()

    @cached_property
    def dense(self) -> DenseAnalysis:
        if self.order > DENSE_LIMIT and self.dynamics.is_sparse:
            raise ValueError(
                f"this needs dense matrices of size {self.order} x {self.order}; "
                "do it on a Surrogate of the system"
            )
        B, C = self.matrices.B, self.matrices.C
        known = self._form if isinstance(self._form, NormalForm) else None
        return DenseAnalysis(self.dynamics, B, C, self.forms.careful(), known)

    @cached_property
    def squared_norm(self) -> float:
        with self.threads():
            return norms.squared_norm(self.refiner())

    def focused(self, focus: Focus) -> FocusedForm:
        """The system itself, which must be small. The latest focus is remembered."""
        if isinstance(self._form, FocusedForm) and self._form.focus == focus:
            return self._form
        form = self._focused
        if form is None or form.focus != focus:
            form = self._focused = FocusedForm.of(self.dense, focus)
        return form

    def rounding(self, focus: Focus | None) -> float:
        """The relative error that it leaves in a small system's form."""
        if self._form is not None:
            return 0.0
        return self.dense.rounding if focus is None else self.focused(focus).rounding(self.dense)

    def pencil(self, solver: ShiftedSolver | None = None) -> Pencil:
        B, C = self.matrices.B, self.matrices.C
        pencil: Pencil = LocalPencil(
            self.dynamics, B, C, self.forms.careful(), solver or direct_solver
        )
        for wrapper in self.wrappers:
            pencil = wrapper(pencil, self.dynamics)
        return pencil

    def refiner(
        self,
        solver: ShiftedSolver | None = None,
        max_states: int | None = None,
        focus: Focus | None = None,
    ) -> Refiner:
        """A new source of small models. For a small system it is exact, unless given a solver."""
        if not self.is_large and solver is None:
            return Refiner(self.pencil(), self._get_dense, 0, focus)
        may_iterate = not self.wrappers  # their poles take complex shifts
        pencil = self.pencil(solver or best_solver(self.dynamics, may_iterate))
        # The Schur form takes over where it is no larger than what we hold anyway.
        is_modest = not self.dynamics.is_sparse or self.order <= MOST_COLUMNS
        if max_states is None and is_modest and not self.wrappers:
            return Refiner(pencil, self._get_dense, max(self.order // 3, 300), focus)
        return Refiner(pencil, None, max_states, focus)

    def _get_dense(self) -> DenseAnalysis:
        return self.dense
