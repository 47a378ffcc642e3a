"""The owner of everything that has been computed for one system."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from .._common import Array, Matrix, Operator
from .._matrices import dense, frozen, is_symmetric, symmetric_part
from .._threads import one_thread, threads_for
from ..linalg.dense.normal_form import NormalForm
from ..linalg.forms import QuadraticForms, SumOfSquares
from ..projection.focus.focus import Focus, is_band
from ..projection.focus.sampled import SampledForm
from ..projection.local.choice import SolverChoice, chosen_solver
from ..projection.local.dense import DenseAnalysis
from ..projection.local.dynamics import Dynamics
from ..projection.local.second_order import SecondOrder
from ..projection.model import Model, Role, Stability
from ..projection.outputs import Outputs
from ..projection.surrogates import norms
from ..projection.surrogates.builder import Form, Sampled, SmallModel
from ..projection.surrogates.rational_krylov import exact_model
from ..projection.surrogates.refiner import MOST_COLUMNS, Refiner

# Above this many states a surrogate replaces the Schur form.
LARGE = 1000
# Above this many, what needs dense n × n matrices is refused for sparse input.
DENSE_LIMIT = 5000

Value = TypeVar("Value")
Wrapper = Callable[[Model], Model]


class StateSpace(Protocol):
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
    """A system as plain data.

    C may be sparse. M holds only the quadratic outputs, which are those at ``places``.
    With an ``influence``, a structure's C and M act on (q, q', q'' + influence · u).
    ``focus`` is what a reduced model was made for.
    """

    dynamics: Dynamics
    B: Array
    C: Matrix
    M: tuple[Operator, ...]
    D: Array
    places: tuple[int, ...]
    dt: float | None = None
    names: tuple[str, ...] = ()
    influence: Array | None = None
    focus: Focus | None = None

    @property
    def A(self) -> Matrix:
        return self.dynamics.pencil[0]

    @property
    def E(self) -> Matrix | None:
        return self.dynamics.pencil[1]

    @property
    def is_singular(self) -> bool:
        return self.dynamics.is_singular

    @property
    def structure(self) -> SecondOrder | None:
        """The dynamics, if they are a structure's and the inputs are forces."""
        dynamics, top = self.dynamics, self.B[: len(self.B) // 2]
        return dynamics if isinstance(dynamics, SecondOrder) and not top.any() else None

    @property
    def has_accelerations(self) -> bool:
        return self.C.shape[1] > len(self.B)

    @property
    def is_sampled(self) -> bool:
        """Whether it has accelerations or a material's damping, and so no plain A and C."""
        structure = self.structure
        return self.has_accelerations or bool(structure and structure.materials)

    @classmethod
    def of(cls, model: StateSpace, D: Array, places: tuple[int, ...]) -> SystemMatrices:
        """Copies of a small model's."""
        A, B, C, M = (np.array(x, order="C") for x in (model.A, model.B, model.C, model.M))
        dynamics = Dynamics(A, getattr(model, "E", None), is_singular=None)
        return cls(dynamics, B, C, tuple(symmetric_part(M)), D, places)

    @classmethod
    def of_projection(cls, small: Model, rigid: int = 0) -> SystemMatrices:
        """A structure, with the same kinds of damping; or a first-order system whose E is I.

        The first ``rigid`` unknowns are known to be rigid-body modes.
        """
        B, outputs = small.loads.copy(), small.outputs
        if small.degree == 1:
            dynamics = Dynamics(-small.coefficients[0], None)
        else:
            K, viscous, mass = small.coefficients.copy()
            K[:rigid] = 0
            viscous = symmetric_part(viscous) if is_symmetric(viscous, 1e-9) else viscous
            materials = [*small.with_role(Role.STIFFNESS)[0].dampings]
            for term in small.with_role(Role.MATERIAL):
                materials.append(replace(term.dampings[0], part=term.weight * term.entries))  # type: ignore[call-arg]
            dynamics, B = SecondOrder(K, viscous, mass, tuple(materials)), np.vstack([0 * B, B])
        C, M, D = outputs.C.copy(), outputs.M.separate(), outputs.D.copy()
        names = plain_names(len(D))  # with names, a file holds it as a structure
        return cls(dynamics, B, C, M, D, outputs.places, None, names, outputs.influence)


def plain_names(count: int) -> tuple[str, ...]:
    return tuple(f"y{i + 1}" for i in range(count))


class Analysis:
    """Computes each thing when it is first needed. A copy starts afresh.

    Args:
        matrices: The system.
        form: The same, if they are a surrogate's. It then needs no surrogate at any size.
        operands: For a difference, the two systems.
        wrappers: What stands between the matrices and the surrogates. With any, it counts as large.

    It takes the matrices as those of an ODE in continuous time; ``transforms`` lead there.
    """

    def __init__(
        self,
        matrices: SystemMatrices,
        form: Form | None = None,
        operands: tuple[Analysis, Analysis] | None = None,
        wrappers: tuple[Wrapper, ...] = (),
    ) -> None:
        for matrix in (matrices.B, matrices.C, *matrices.M, matrices.D):
            if not isinstance(matrix, LinearOperator):
                frozen(matrix)
        self.matrices, self.operands, self.order = matrices, operands, len(matrices.B)
        self._exact: tuple[Focus | None, SmallModel] | None = None
        self._form, self.wrappers, self.dynamics = form, wrappers, matrices.dynamics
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
    def input_matrix(self) -> Array:
        """E⁻¹B."""
        return self.dynamics.solve_E(self.matrices.B)

    @cached_property
    def dense_C(self) -> Array:
        return frozen(dense(self.matrices.C))

    @cached_property
    def forms(self) -> QuadraticForms:
        return QuadraticForms.of(self.matrices.M, self.matrices.C.shape[1])

    @cached_property
    def accurate_forms(self) -> QuadraticForms:
        return QuadraticForms.of(self.matrices.M, self.matrices.C.shape[1], is_accurate=True)

    @cached_property
    def form_for_each_output(self) -> tuple[Operator, ...]:
        """With each factor multiplied out. The linear outputs share one zero matrix."""
        given, shape = (
            dict(zip(self.matrices.places, self.matrices.M)),
            (self.matrices.C.shape[1],) * 2,
        )
        zero = frozen(csr_array(shape) if self.dynamics.is_given_sparse else np.zeros(shape))
        for i, form in given.items():
            if isinstance(form, SumOfSquares):
                given[i] = frozen(
                    form.matrix() if self.dynamics.is_given_sparse else dense(form.matrix())
                )
        return tuple(given.get(i, zero) for i in range(len(self.matrices.D)))

    @cached_property
    def dense(self) -> DenseAnalysis:
        if self.order > DENSE_LIMIT and self.dynamics.is_sparse:
            raise ValueError(
                f"this needs dense matrices of size {self.order} x {self.order}; "
                "do it on a Surrogate of the system"
            )
        B, C = self.matrices.B, self.matrices.C
        known = self._form if isinstance(self._form, NormalForm) else None
        return DenseAnalysis(self.dynamics, B, C, self.accurate_forms, known)

    @cached_property
    def squared_norm(self) -> float:
        with self.threads():
            return norms.squared_norm(self.refiner())

    def exact(self, focus: Focus | None) -> SmallModel:
        """The system itself, which must be small. The latest focus is remembered."""
        latest = self._exact
        if latest is None or latest[0] != focus:
            self._exact = latest = focus, exact_model(self.model(), self.dense, focus)
        return latest[1]

    def focused(self, focus: Focus) -> Sampled:
        """The system in this focus: a surrogate's own form, or else the exact one."""
        is_own = isinstance(self._form, SampledForm) and self._form.focus == focus
        return cast(Sampled, self._form if is_own else self.exact(focus).form)

    def model(self, solver: SolverChoice = None, may_iterate: bool = True) -> Model:
        """The affine model, with a solver of its own. A wrapped one needs complex shifts."""
        matrices, B, C = self.matrices, self.matrices.B, self.matrices.C
        blocks = 2 * C.shape[1] // len(B) if matrices.structure else 1
        forms, influence = self.accurate_forms, matrices.influence
        outputs = Outputs(C, forms, matrices.D, matrices.places, blocks, influence)
        chosen = chosen_solver(self.dynamics, solver, B.shape[1], may_iterate and not self.wrappers)
        model = self.dynamics.large_model(B, outputs, chosen)
        for wrapper in self.wrappers:
            model = wrapper(model)
        return model

    def is_projected(self, focus: Focus | None) -> bool:
        """Whether it needs a surrogate. In a band, a structure of any size does."""
        if self.is_large or (self.matrices.structure and is_band(focus)):
            return True
        return self.is_too_stiff

    @cached_property
    def is_too_stiff(self) -> bool:
        """Whether its energy cannot grow, but its Schur form rounds the slowest decay away."""
        if self.dynamics.is_singular or (
            self.dense.schur.is_stable and not self.matrices.structure
        ):
            return False
        return self.dense.is_too_stiff and self.model().stability is Stability.DISSIPATIVE

    def refiner(
        self, solver: SolverChoice = None, max_states: int | None = None, focus: Focus | None = None
    ) -> Refiner:
        """A new source of small models. They are exact unless it is projected or has a solver."""
        model = self.model(solver)
        if not model.has_state_space:
            return Refiner(model, None, max_states, focus)
        if not self.is_large and solver is None:
            if self.is_too_stiff:
                return Refiner(model, None, max_states, focus)
            return Refiner(model, self.dense, self.order if self.is_projected(focus) else 0, focus)
        # The Schur form takes over where it is no larger than what we hold anyway.
        is_modest = not self.dynamics.is_sparse or self.order <= MOST_COLUMNS
        if max_states is None and is_modest and not self.wrappers:
            return Refiner(model, self.dense, max(self.order // 3, 300), focus)
        return Refiner(model, None, max_states, focus)
