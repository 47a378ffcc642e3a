"""A small stable stand-in for a large system."""

import math
import warnings

from .._common import Array, ConvergenceWarning, check_between, check_choice, check_count
from ..analysis import Analysis
from ..focus.focus import Focus, check_focus
from ..solvers.factorizations import ShiftedSolver, direct_solver
from ..solvers.multigrid import MultigridSolver
from ..surrogates.builder import FINEST, SmallModel
from ..surrogates.refiner import Refiner
from .system import LQOSystem, analysis_of, bind, check_reducible, small_analysis, zero_output_error


class Surrogate(LQOSystem):
    """A small dense ``LQOSystem`` within ``tol`` of a large one. Build it once and reuse it.

    ``LQOProblem`` treats it as the system it is. ``reduce`` sees through it: the error and the
    basis are those for the large system, and it is refined if an order needs that. Threads may
    share it. A copy or a pickle takes the large system along, and gives the same results.

    Args:
        system: A stable system.
        tol: The relative H2 error. If it is not reached, a ``ConvergenceWarning`` says so.
        solver: ``"direct"``, ``"amg"``, or a function ``solver(matrix, tolerance)`` that returns
            ``solve(rhs)``.
        max_states: The most columns of length n to keep. By default 3000, or what fits in 4 GB.
        focus: What ``tol`` refers to. Outside it the surrogate means nothing, and may be unstable.
            ``reduce`` reuses the work if it is given the same focus.
    """

    def __init__(
        self,
        system: LQOSystem,
        tol: float = 1e-6,
        *,
        solver: str | ShiftedSolver | None = None,
        max_states: int | None = None,
        focus: Focus | None = None,
    ) -> None:
        check_reducible(system, 1)
        check_focus(focus)
        self._tol = check_between("tol", tol)
        self._refiner = refiner = _new_refiner(analysis_of(system), solver, max_states, focus)
        with analysis_of(system).threads():
            found = refiner.refine(0.9 * tol)
        refiner.release()
        if not found.form.squared_norm:
            raise zero_output_error()
        self._model, self._factorizations = found.compressed(tol), refiner.factorizations
        bind(self, small_analysis(self._model.form, system.D, analysis_of(system).matrices.places))
        if not self.converged:
            warnings.warn(not_converged_note(self._model), ConvergenceWarning, stacklevel=2)

    @property
    def relative_error(self) -> float:
        """An estimate of the relative H2 error."""
        return math.hypot(self._model.error, self._model.rounding)

    @property
    def focus(self) -> Focus | None:
        return self._refiner.focus

    @property
    def converged(self) -> bool:
        """Whether that is at most ``tol``."""
        return self.relative_error <= max(self._tol, 100 * FINEST)

    @property
    def factorizations(self) -> int:
        """How many shifted matrices were factorized."""
        return self._factorizations

    def lift(self, states: Array) -> Array:
        """The large system's states for these states of the surrogate, column by column."""
        columns = self._refiner.lift(self._model, states.reshape(self.order, -1))
        return columns.reshape(-1, *states.shape[1:])

    def __repr__(self) -> str:
        where = f" in {self.focus}" if self.focus else ""
        return f"{super().__repr__()[:-1]}, relative H2 error {self.relative_error:.1e}{where}>"


def refiner_of(
    system: LQOSystem,
    solver: str | ShiftedSolver | None,
    max_states: int | None,
    focus: Focus | None,
) -> Refiner | None:
    """The source of the surrogates to reduce a system through, or None if it needs none."""
    if isinstance(system, Surrogate):
        if solver is not None or max_states is not None:
            raise ValueError("a Surrogate keeps the solver and max_states that it was built with")
        return system._refiner.serving(focus)
    analysis = analysis_of(system)
    needs_one = analysis.is_large or solver is not None
    return _new_refiner(analysis, solver, max_states, focus) if needs_one else None


def _new_refiner(
    analysis: Analysis,
    solver: str | ShiftedSolver | None,
    max_states: int | None,
    focus: Focus | None,
) -> Refiner:
    if solver is not None and not callable(solver):
        check_choice("solver", solver, ("direct", "amg"))
        solver = direct_solver if solver == "direct" else MultigridSolver()
    if max_states is not None:
        check_count("max_states", max_states)
    return analysis.refiner(solver, max_states, focus)


def rounding_note(error: float) -> str:
    return f"the matrices are so ill-conditioned that rounding alone makes an error of {error:.1e}"


def not_converged_note(model: SmallModel) -> str:
    if model.rounding > model.error:
        return rounding_note(model.rounding)
    return (
        f"the surrogate has not converged: its own relative error is about "
        f"{model.error:.1e} with {len(model.coordinates)} columns; "
        "a higher max_states allows more"
    )
