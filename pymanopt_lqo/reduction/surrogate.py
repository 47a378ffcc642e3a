"""A small stable stand-in for a large system."""

from __future__ import annotations

import math
import warnings
from typing import Any

from .._common import Array, ConvergenceWarning, check_between, check_choice, check_count
from .._threads import threads_for
from ..problems.problem import check_reducible, zero_output_error
from ..solvers.factorizations import ShiftedSolver, direct_solver
from ..solvers.multigrid import MultigridSolver
from ..surrogates.refiner import FINEST, Approximation, Approximator
from ..systems.system import LQOSystem


class Surrogate(LQOSystem):
    """A small dense ``LQOSystem`` within ``tol`` of a large one. Build it once and reuse it.

    ``LQOProblem`` treats it as the system it is. ``reduce`` sees through it: the error and the
    basis are those for the large system, and the expansion goes on if an order needs that.

    Args:
        system: A stable system.
        tol: The relative H2 error. If it is not reached, a ``ConvergenceWarning`` says so.
        solver: ``"direct"``, ``"amg"``, or a function ``solver(matrix, tolerance)`` that returns
            ``solve(rhs)``.
        max_states: The most columns of length n to keep. By default 3000, or what fits in 4 GB.

    Attributes:
        relative_error: An estimate of the relative H2 error.
        converged: Whether that is at most ``tol``.
        factorizations: How many shifted matrices were factorized.
    """

    relative_error: float
    converged: bool
    factorizations: int
    _source: Approximator
    _found: Approximation
    _directions: Array

    def __init__(
        self,
        system: LQOSystem,
        tol: float = 1e-6,
        *,
        solver: str | ShiftedSolver | None = None,
        max_states: int | None = None,
    ) -> None:
        check_reducible(system, 1)
        check_between("tol", tol)
        source = approximator_for(system, solver, max_states)
        with system._threads():
            found = source.approximate(0.9 * tol)
        source.release()
        self._adopt(source, found, system.D, tol)
        if not self.converged:
            warnings.warn(not_converged_note(self), ConvergenceWarning, stacklevel=2)

    @classmethod
    def _of(cls, source: Approximator, found: Approximation, D: Array, tol: float) -> Surrogate:
        surrogate = cls.__new__(cls)
        surrogate._adopt(source, found, D, tol)
        return surrogate

    def _adopt(self, source: Approximator, found: Approximation, D: Array, tol: float) -> None:
        """Compress the expansion by balanced truncation, which holds for any C and M."""
        if not found.form.squared_norm:
            raise zero_output_error()
        with threads_for(found.form.order):
            accuracy = max(min(tol, found.error or tol) / 5, 5 * FINEST)
            form, directions = found.form.compress(accuracy)
            error = math.hypot(found.error, found.form.balancing.tails[form.order])
        super().__init__(form.A, form.B, form.C, form.M if len(form.M) else None, D=D)
        vars(self).update(
            relative_error=error,
            converged=error <= max(tol, 100 * FINEST),
            factorizations=source.factorizations,
            _source=source,
            _found=found,
            _directions=directions,
        )

    @property
    def _is_large(self) -> bool:
        return False

    def lift(self, states: Array) -> Array:
        """The large system's states for these states of the surrogate, column by column."""
        columns = self._found.lift(self._directions @ states.reshape(self.order, -1))
        return columns.reshape(-1, *states.shape[1:])

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, relative H2 error {self.relative_error:.1e}>"


def approximator_for(system: LQOSystem, solver: Any, max_states: int | None) -> Approximator:
    if solver is not None and not callable(solver):
        check_choice("solver", solver, ("direct", "amg"))
        solver = direct_solver if solver == "direct" else MultigridSolver()
    if max_states is not None:
        check_count("max_states", max_states)
    return system._approximator(solver, max_states)


def not_converged_note(surrogate: Surrogate) -> str:
    return (
        f"the surrogate has not converged: its own relative error is about "
        f"{surrogate.relative_error:.1e} with {surrogate._found.form.order} columns; "
        "a higher max_states allows more"
    )
