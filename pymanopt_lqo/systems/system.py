"""The linear system with quadratic outputs."""

from __future__ import annotations

import math
import warnings
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._common import Array, ConvergenceWarning, Matrix, check_choice
from .._matrices import is_zero
from .._threads import threads_for
from ..equations.dense import DenseAnalysis
from ..solvers.dynamics import Dynamics, QuadraticForms
from ..solvers.factorizations import ShiftedSolver, direct_solver
from ..solvers.pencil import LocalPencil
from ..surrogates.refiner import MOST_COLUMNS, Approximator, squared_h2_distance, squared_h2_norm
from .checks import checked_matrices
from .second_order import first_order_matrices
from .simulation import Signal, response

# Above this many states the expansion replaces the Schur form.
LARGE = 1000
# Above this many, what needs dense n × n matrices is refused for sparse input.
_DENSE_LIMIT = 5000


class LQOSystem:
    """E x' = Ax + Bu,  yᵢ = Cᵢx + x'Mᵢx + Dᵢu. Immutable: the matrices are copied.

    Args:
        A: n × n, dense or sparse. Norms and reduction need it stable.
        B: n × m.
        C: p × n, or None.
        M: One n × n matrix per output (a single output's may stand alone), or None. Each may
            be dense, sparse, a ``LinearOperator`` or None, and is symmetrized.
        E: n × n and invertible, or None for the identity.
        D: p × m, or None.

    Attributes:
        A, E: Dense or CSR, as given. E is None for the identity.
        B, C, D: Dense, with zeros for what was absent.
        M: A tuple with one matrix per output.
    """

    A: Matrix
    B: Array
    C: Array
    M: tuple[Matrix, ...]
    E: Matrix
    D: Array
    _operands: tuple[LQOSystem, LQOSystem] | None = None

    def __init__(
        self, A: Any, B: Any, C: Any = None, M: Any = None, E: Any = None, D: Any = None
    ) -> None:
        vars(self).update(checked_matrices(A, B, C, M, E, D))

    @staticmethod
    def from_second_order(
        mass: Any, damping: Any, stiffness: Any, B: Any, C: Any = None, M: Any = None, D: Any = None
    ) -> LQOSystem:
        """The structure  mass · q'' + damping · q' + stiffness · q = Bu, with x = (q, q').

        C and M may act on q alone or on all of x. ``M="energy"`` is the kinetic plus the
        potential energy.
        """
        return LQOSystem(**first_order_matrices(mass, damping, stiffness, B, C, M, D))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"an LQOSystem is immutable: make a new one to change {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return LQOSystem, (self.A, self.B, self.C, self.M, self.E, self.D)

    def __repr__(self) -> str:
        counts = {"state": self.order, "input": self.n_inputs, "output": self.n_outputs}
        parts = [f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items()]
        terms = {"linear": self.C.any(), "quadratic": len(self._forms), "feedthrough": self.D.any()}
        parts[-1] += f" ({' + '.join(name for name in terms if terms[name]) or 'zero'})"
        parts.append("sparse" if scipy.sparse.issparse(self.A) else "dense")
        return f"<{type(self).__name__}: {', '.join(parts)}{'' if self.E is None else ', with E'}>"

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.B)

    @property
    def n_inputs(self) -> int:
        return self.B.shape[1]

    @property
    def n_outputs(self) -> int:
        return len(self.C)

    def __sub__(self, other: LQOSystem) -> LQOSystem:
        """The system whose output is the difference of the two outputs."""
        if not isinstance(other, LQOSystem):
            return NotImplemented
        if self.D.shape != other.D.shape:
            raise ValueError(
                "systems to subtract need the same numbers of outputs and inputs, "
                f"but have {self.D.shape} and {other.D.shape}"
            )
        masses = [scipy.sparse.eye_array(s.order) if s.E is None else s.E for s in (self, other)]
        difference = LQOSystem(
            _block_diagonal(self.A, other.A),
            np.vstack([self.B, other.B]),
            np.hstack([self.C, -other.C]),
            [_block_diagonal(mine, -theirs) for mine, theirs in zip(self.M, other.M)],
            None if self.E is None and other.E is None else _block_diagonal(*masses),
            self.D - other.D,
        )
        vars(difference)["_operands"] = (self, other)
        return difference

    def h2_norm(self) -> float:
        """√(tr CPC' + Σᵢ tr PMᵢPMᵢ). A nonzero D, which has no H2 norm, is left out and warns."""
        if self.D.any():
            warnings.warn("D has no finite H2 norm; this is the norm without D", stacklevel=2)
        return math.sqrt(self._squared_norm)

    def gramians(self) -> tuple[Array, Array]:
        """P and Q with AP + PA' + BB' = 0 and A'Q + QA + C'C + Σᵢ MᵢPMᵢ = 0.

        A and B stand for E⁻¹A and E⁻¹B.
        """
        with self._threads():
            Z, L = self._dense.controllability_factor, self._dense.observability_factor
            return Z @ Z.T, L @ L.T

    def poles(self) -> Array:
        """All eigenvalues of E⁻¹A, rightmost first."""
        with self._threads():
            return np.sort_complex(self._dense.schur.eigenvalues)[::-1]

    def is_stable(self) -> bool:
        """Whether every pole lies in the open left half-plane."""
        with self._threads():
            return self._dense.schur.is_stable

    def lyapunov_weight(self, kind: str = "paper") -> Array:
        """A positive definite H with A'H + HA < 0, for ``HWeightedStiefel``.

        Args:
            kind: ``"paper"`` solves A'H + HA + I = 0. ``"observability"`` is the Gramian Q plus
                a trace of that, and gives far more accurate models.
        """
        check_choice("kind", kind, ("paper", "observability"))
        with self._threads():
            return getattr(self._dense, f"{kind}_weight").copy()

    def simulate(self, u: Any, times: Any) -> Array:
        """The outputs from rest at ``times[0]``, one row per time and one column per output.

        A large system is simulated through a surrogate whose relative H2 error is 1e-7,
        or 1e-5 where that would take many states.

        Args:
            u: A function of time, a constant, or samples at ``times``, one row each, that are
                joined by straight lines. A single value drives every input.
            times: Increasing times.
        """
        signal = Signal(u, times, self.n_inputs)
        if self._operands:
            return self._operands[0].simulate(u, times) - self._operands[1].simulate(u, times)
        if not self._is_large and not self.is_stable():
            full = self._dense
            return response(full.A, full.B, full.C, full.M, self.D, signal)
        with self._threads():
            found = self._approximator().accurate()
        if not found.form.squared_norm:
            return signal.samples @ self.D.T
        if found.error > 1e-5:
            message = f"the simulation ran on a surrogate with an H2 error of {found.error:.1e}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        with threads_for(found.form.order):
            form, _ = found.form.compress(found.error / 10)
            return response(form.A, form.B, form.C, form.M, self.D, signal)

    # What follows is shared within the package, and is not public.

    @property
    def _is_large(self) -> bool:
        return self.order > LARGE

    def _pencil(self, solver: ShiftedSolver | None = None) -> LocalPencil:
        return LocalPencil(self._dynamics, self.B, self.C, self._forms, solver or direct_solver)

    def _threads(self) -> AbstractContextManager[Any]:
        """Sparse solves and narrow products gain nothing from BLAS threads."""
        return threads_for(0 if self._dynamics.is_sparse else self.order)

    @cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics(self.A, self.E)

    @cached_property
    def _input_matrix(self) -> Array:
        return self._dynamics.solve_E(self.B)

    @cached_property
    def _forms(self) -> QuadraticForms:
        return QuadraticForms(() if all(map(is_zero, self.M)) else self.M)

    @cached_property
    def _dense(self) -> DenseAnalysis:
        if self.order > _DENSE_LIMIT and self._dynamics.is_sparse:
            raise ValueError(
                f"this needs dense matrices of size {self.order} x {self.order}; "
                "do it on a Surrogate of the system"
            )
        return DenseAnalysis(self._dynamics.to_dense(), self._input_matrix, self.C, self._forms)

    @cached_property
    def _squared_norm(self) -> float:
        with self._threads():
            if self._operands:
                return squared_h2_distance(*(side._approximator() for side in self._operands))
            return squared_h2_norm(self._approximator())

    def _approximator(
        self, solver: ShiftedSolver | None = None, max_states: int | None = None
    ) -> Approximator:
        """A small system is expanded only if a solver is named."""
        if not self._is_large and solver is None:
            return Approximator(self._pencil(), lambda: self._dense, max_states=0)
        pencil = self._pencil(solver)
        # The Schur form takes over where it is no larger than what we hold anyway.
        is_dense = not self._dynamics.is_sparse
        if max_states is None and (is_dense or self.order <= MOST_COLUMNS):
            columns = max(self.order // 3, 300) if is_dense else self.order
            return Approximator(pencil, lambda: self._dense, columns)
        return Approximator(pencil, None, max_states)


def _block_diagonal(first: Matrix, second: Matrix) -> Matrix:
    if isinstance(first, LinearOperator) or isinstance(second, LinearOperator):
        n, k = first.shape[0], second.shape[0]
        top = aslinearoperator(scipy.sparse.eye_array(n, n + k, format="csr"))
        bottom = aslinearoperator(scipy.sparse.eye_array(k, n + k, k=n, format="csr"))
        return top.T @ aslinearoperator(first) @ top + bottom.T @ aslinearoperator(second) @ bottom
    if scipy.sparse.issparse(first) or scipy.sparse.issparse(second):
        return scipy.sparse.block_diag([scipy.sparse.coo_array(x) for x in (first, second)], "csr")
    return scipy.linalg.block_diag(first, second)
