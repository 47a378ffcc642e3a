"""A small stable stand-in for a large system."""

import math
import warnings
from dataclasses import replace

import numpy as np

from .._common import Array, ConvergenceWarning, check_between
from ..projection.focus.focus import Focus
from ..projection.local.choice import SolverChoice
from ..projection.sampled_model import SampledModel
from ..projection.surrogates.builder import FINEST, SmallModel
from .analysis import Analysis, SystemMatrices
from .source import Source
from .system import LQOSystem, analysis_of, bind, check_reducible, zero_output_error
from .transforms.refusal import explaining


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

    Raises:
        ValueError: If the system is unstable, or its response is zero.

    Example:
        >>> surrogate = lqo.Surrogate(lqo.examples.plate(40), tol=1e-5)
        >>> surrogate.converged, surrogate.order < 100
        (True, True)
    """

    def __init__(
        self,
        system: LQOSystem,
        tol: float = 1e-6,
        *,
        solver: SolverChoice = None,
        max_states: int | None = None,
        focus: Focus | None = None,
    ) -> None:
        check_reducible(system, 1)
        check_between("tol", tol)
        self._take(Source.of(analysis_of(system), focus, solver, max_states), tol)
        if not self.converged:
            warnings.warn(not_converged_note(self._model), ConvergenceWarning, stacklevel=2)

    def _take(self, source: Source, tol: float) -> None:
        chain, inner = source.chain, source.chain.inner
        self._refiner = refiner = source.refiner
        with explaining(chain.outer), inner.threads():
            found = refiner.refine(0.9 * tol)
        refiner.release()
        if not found.form.squared_norm:
            raise zero_output_error(source.focus)
        self._source, self._tol = source, tol
        self._factorizations = refiner.model.solver.factorizations + chain.factorizations
        self._model = _with_state_space(found.compressed(tol))
        if isinstance(form := self._model.form, SampledModel):
            matrices = SystemMatrices.of_projection(form.model)
        else:
            matrices = SystemMatrices.of(form, inner.matrices.D, inner.matrices.places)
        matrices = chain.back(matrices._replace(focus=source.focus))
        bind(self, Analysis(matrices, None if chain.steps else form))

    @property
    def relative_error(self) -> float:
        """An estimate of the relative H2 error."""
        return math.hypot(self._model.error, self._model.rounding)

    @property
    def converged(self) -> bool:
        """Whether that is at most ``tol``."""
        return self.relative_error <= max(self._tol, 100 * FINEST)

    @property
    def factorizations(self) -> int:
        """How many large matrices were factorized."""
        return self._factorizations

    def lift(self, states: Array) -> Array:
        """Rebuild the large system's state.

        Args:
            states: A state of the surrogate, or one in each column.

        Returns:
            The same for the large system.

        Example:
            >>> surrogate = lqo.Surrogate(lqo.examples.plate(40), tol=1e-3)
            >>> surrogate.lift(surrogate.B).shape
            (1600, 2)
        """
        columns, k = states.reshape(self.order, -1), self._model.form.order
        columns = np.pad(columns, ((0, max(k - self.order, 0)), (0, 0)))  # for any accelerations
        # The chain adds the kept states as further columns.
        lifted = self._source.chain.lift(self._refiner.lift(self._model, columns[:k]))
        own, added = np.hsplit(lifted, [columns.shape[1]])
        columns = own + added @ columns[k:]
        return columns.reshape(-1, *states.shape[1:])

    def __repr__(self) -> str:
        where = f" in {self.focus}" if self.focus else ""
        return f"{super().__repr__()[:-1]}, relative H2 error {self.relative_error:.1e}{where}>"


def _with_state_space(small: SmallModel) -> SmallModel:
    """The surrogate as the matrices A, B, C and M, if it has a state space."""
    if not (isinstance(small.form, SampledModel) and small.form.model.has_state_space):
        return small
    form = small.form.realization
    own = replace(form, coordinates=np.eye(form.order))
    return replace(small, form=own, coordinates=small.coordinates @ form.coordinates)


def original_of(system: LQOSystem) -> Analysis:
    """Its own, or that of the system that it stands in for."""
    return system._source.chain.outer if isinstance(system, Surrogate) else analysis_of(system)


def surrogate_from(source: Source, tol: float) -> Surrogate:
    """One that shares the work that has been done for a reduction."""
    surrogate = Surrogate.__new__(Surrogate)
    surrogate._take(source, tol)
    return surrogate


def source_of(
    system: LQOSystem,
    focus: Focus | None,
    solver: SolverChoice,
    max_states: int | None,
    known: tuple[complex, ...] | None,
) -> Source:
    """A ``Surrogate`` brings its own."""
    if not isinstance(system, Surrogate):
        return Source.of(analysis_of(system), focus, solver, max_states, known)
    if solver is not None or max_states is not None:
        raise ValueError("a Surrogate keeps the solver and max_states that it was built with")
    return system._source.serving(focus, known)


def rounding_note(error: float) -> str:
    return f"the matrices are so ill-conditioned that rounding alone makes an error of {error:.1e}"


def not_converged_note(model: SmallModel) -> str:
    if model.is_limited_by_rounding:
        return rounding_note(model.rounding)
    return (
        f"the surrogate has not converged: its own relative error is about "
        f"{model.error:.1e} with {len(model.coordinates)} columns; "
        "a higher max_states allows more"
    )
