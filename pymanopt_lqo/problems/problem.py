"""H2-optimal reduction as a Pymanopt problem."""

import copy
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds import Grassmann, Stiefel
from pymanopt.manifolds.manifold import Manifold

from .._common import Array, ConvergenceWarning, Point, check_choice
from ..linalg.dense.normal_form import NormalForm
from ..manifolds.biorthogonal_grassmann import BiorthogonalGrassmann
from ..manifolds.h_weighted_stiefel import HWeightedStiefel
from ..manifolds.input_normal import InputNormal
from ..manifolds.pymanopt_support import arrays_of
from ..manifolds.subspaces import orthonormalize
from ..optimizers.watched import seeded
from ..projection.focus.focus import Focus, check_focus
from ..projection.focus.frequency import Band, FrequencyFocus
from ..projection.surrogates.builder import SmallModel
from ..projection.surrogates.refiner import NEEDED_ERROR
from ..systems.analysis import Analysis
from ..systems.surrogate import Surrogate, not_converged_note
from ..systems.system import (
    LQOSystem,
    analysis_of,
    check_reducible,
    check_system,
    system_of,
    users_system,
)
from ..systems.transforms.chain import Chain
from ..systems.transforms.refusal import explaining
from . import starts
from .backends.bridge import bridged
from .dissipative import check_no_transform, galerkin_analysis
from .focused_cost import FocusedCost
from .galerkin_cost import GalerkinCost, basis_for, energy_matrix, top_frequency
from .inner_start import inner_start
from .input_normal_cost import InputNormalCost
from .laguerre import LaguerreSylvester
from .manifold_cost import CostProblem, H2Cost
from .projection import Matrices
from .projection_costs import GrassmannCost, StiefelCost
from .samples import Goal
from .sylvester import DenseSylvester, SparseSylvester, SylvesterSolver

_COSTS: dict[type, Callable[..., H2Cost]] = {
    BiorthogonalGrassmann: GrassmannCost,
    HWeightedStiefel: StiefelCost,
    InputNormal: InputNormalCost,
}


class LQOProblem(CostProblem):
    """Minimize the squared relative H2 error. A point with an unstable model costs ``inf``.

    Gradient, Hessian and preconditioner are in closed form. ``problem.cost(point)`` also works
    inside a ``pymanopt.function.autograd`` function, to add a penalty.

    Args:
        system: A stable system, or a ``Surrogate`` of a large one.
        manifold: A ``BiorthogonalGrassmann``, ``HWeightedStiefel`` or ``InputNormal``. Or
            Pymanopt's ``Grassmann(n, k)`` or ``Stiefel(n, k)``, for the Galerkin projection on k
            columns. Then n counts a structure's unknowns, or a dissipative system's states.
        focus: A ``Band``, ``Spectrum`` or ``Horizon`` to measure the error in. It needs
            ``InputNormal``, or a Galerkin projection. Unlike ``reduce``, this leaves the model
            free outside the focus. By default that of a ``Surrogate``.
        sylvester: ``"dense"`` (one Schur form), ``"sparse"`` (one LU per reduced pole) or the
            paper's ``"laguerre"``. By default sparse for a large sparse system, else dense.
        precondition: Whether to give optimizers the preconditioner.
        laguerre: ``alpha``, ``terms`` and ``tolerance`` of the Laguerre solver.

    Attributes:
        h2_cost: The cost object. It and its ``euclidean_gradient`` and ``euclidean_hessian``
            take the arrays of a point as separate arguments.

    Raises:
        ValueError: If the manifold does not fit the system, or the system is unstable.

    Example:
        >>> problem = lqo.LQOProblem(lqo.examples.plate(8), lqo.InputNormal(5, 2))
        >>> found = pymanopt.optimizers.TrustRegions(verbosity=0).run(
        ...     problem, initial_point=problem.initial_point()
        ... )
        >>> problem.reduced_system(found.point).is_stable()
        True
    """

    def __init__(
        self,
        system: LQOSystem,
        manifold: Manifold,
        *,
        focus: Focus | None = None,
        sylvester: str | None = None,
        precondition: bool = True,
        **laguerre: Any,
    ) -> None:
        focus = system.focus if focus is None and isinstance(system, Surrogate) else focus
        make_cost = next((_COSTS[kind] for kind in _COSTS if isinstance(manifold, kind)), None)
        if make_cost is None and isinstance(manifold, Grassmann | Stiefel):
            if sylvester is not None or laguerre:
                raise ValueError("a Galerkin projection has no Sylvester solver")
            self.system, self._chain = system, Chain(analysis_of(system), (), focus)
            super().__init__(projection := _galerkin_cost(system, manifold, focus), precondition)
            self._order = projection.model.degree * projection.shapes()[0][1]
            return
        if make_cost is None:
            names = ", ".join(kind.__name__ for kind in (*_COSTS, Grassmann, Stiefel))
            raise ValueError(f"the manifold must be one of {names}, not {manifold}")
        check_reducible(system, manifold.r)
        self._order = manifold.r
        self.system, self._chain = system, _chain(system, manifold, focus)
        if self._chain.steps:
            system, focus = system_of(self._chain.inner), self._chain.focus
        _check_fit(system, manifold)
        if isinstance(manifold, BiorthogonalGrassmann):
            manifold = _with_stable_random_points(manifold, system)
        with explaining(self._chain.outer), analysis_of(system).threads():
            if focus is None:
                cost = make_cost(system, manifold, sylvester_solver(system, sylvester, **laguerre))
            elif sylvester is not None or laguerre or not isinstance(manifold, InputNormal):
                raise ValueError(
                    "a focus needs the manifold InputNormal, and has no Sylvester solver"
                )
            else:
                cost = FocusedCost(analysis_of(system).model(), manifold, _goal(system, focus))
        super().__init__(cost, precondition)

    def initial_point(self, method: str | LQOSystem = "bt") -> Point:
        """A point with a stable model.

        Args:
            method: ``"bt"`` for balanced truncation, which for a Galerkin projection means the
                leading directions of the response; ``"krylov"`` for a Krylov space; or a reduced
                model of this order, from any method or tool. ``InputNormal`` takes a stable one
                as it is, with the best outputs. The other manifolds come near it.

        Returns:
            A point of ``manifold``.

        Raises:
            ValueError: If the model has another order, or other inputs or outputs.

        Example:
            >>> system = lqo.examples.plate(8)
            >>> known = lqo.reduce(system, 4, method="tsia")
            >>> problem = lqo.LQOProblem(system, lqo.InputNormal(4, 2))
            >>> error = problem.cost(problem.initial_point(known.system)) ** 0.5
            >>> bool(error < 1.001 * known.relative_error)
            True
        """
        cost = self.h2_cost
        with cost.threads():
            if isinstance(method, str):
                check_choice("the initial point", method, ("bt", "krylov"))
                return cost.krylov_point() if method == "krylov" else cost.balanced_point()
            check_system("the initial point's model", method)
            return cost.point_from_model(inner_start(method, self._chain, self._order))

    def reduced_system(self, point: Point) -> LQOSystem:
        """The reduced model at a point.

        Args:
            point: A point of ``manifold``, such as the ``point`` of an optimizer's result.

        Returns:
            An ``LQOSystem``; for the Galerkin projection of a structure, a ``Structure``.

        Example:
            >>> problem = lqo.LQOProblem(lqo.examples.plate(8), lqo.InputNormal(4, 2))
            >>> problem.reduced_system(problem.initial_point()).order
            4
        """
        model = self.h2_cost.reduced_system(point)
        return users_system(self._chain.back(analysis_of(model).matrices))

    def reduced_matrices(self, point: Point) -> Matrices:
        """The reduced model's matrices, for a penalty in a ``pymanopt.function.autograd`` function.

        A penalty should not depend on the coordinates of the states, since the manifolds do not fix
        them. In a focus on ``InputNormal``, C and M are differentiated once, by differences.

        Args:
            point: A point of ``manifold``, whose arrays autograd may be tracing.

        Returns:
            ``A``, ``B``, ``C`` and ``M``, as a named tuple. M is a stack, with one matrix for each
            output that has a quadratic part.

        Raises:
            ValueError: For a system in discrete time or with a singular E.

        Example:
            >>> problem = lqo.LQOProblem(lqo.examples.plate(8), lqo.InputNormal(4, 2))
            >>> problem.reduced_matrices(problem.initial_point()).M.shape
            (1, 4, 4)
        """
        if self._chain.steps:
            raise ValueError("reduced_matrices needs a system in continuous time with a regular E")
        arrays = arrays_of(self.manifold, point)
        return Matrices(*bridged(self.h2_cost.matrices, arrays, lambda: self._matrix_shapes))

    @functools.cached_property
    def _matrix_shapes(self) -> list[tuple[int, ...]]:
        with seeded():
            arrays = arrays_of(self.manifold, self.manifold.random_point())
        return [np.shape(x) for x in self.h2_cost.matrices(*arrays)]

    def target_basis(self, point: Point, target: str) -> Array:
        """Where ``GAAI`` steps to on the Grassmann pair; see ``GrassmannCost.target_basis``."""
        if not isinstance(self.h2_cost, GrassmannCost):
            raise ValueError("only the Grassmann pair has target bases")
        return self.h2_cost.target_basis(point, target)


def sylvester_solver(system: LQOSystem, name: str | None, **laguerre: Any) -> SylvesterSolver:
    analysis = analysis_of(system)
    if name is None:
        name = "sparse" if analysis.is_large and analysis.dynamics.is_sparse else "dense"
    check_choice("sylvester", name, ("dense", "sparse", "laguerre"))
    matrices = analysis.input_matrix, system.C, analysis.forms
    if name == "laguerre":
        return LaguerreSylvester(analysis.dynamics, *matrices, **laguerre)
    if laguerre:
        raise ValueError(f"{', '.join(laguerre)}: not an option of the {name} Sylvester solver")
    if name == "sparse":
        return SparseSylvester(analysis.dynamics, *matrices)
    return DenseSylvester(analysis.dense.stable_schur, *matrices)


def _chain(system: LQOSystem, manifold: Manifold, focus: Focus | None) -> Chain:
    analysis = analysis_of(system)
    check_focus(focus)
    if analysis.matrices.is_singular and not isinstance(manifold, InputNormal):
        raise ValueError("a singular E needs the manifold InputNormal")
    chain = Chain.of(analysis, focus)
    if chain.inner.wrappers and focus is None:
        raise ValueError("give LQOProblem a Surrogate of a large system with a singular E")
    return chain


def _full_model(analysis: Analysis, focus: Focus) -> SmallModel:
    """Its response in the focus, from a surrogate if it needs one."""
    if not analysis.is_projected(focus):
        return analysis.exact(focus)
    found = analysis.refiner(focus=focus).accurate()
    if found.error > NEEDED_ERROR:
        warnings.warn(not_converged_note(found), ConvergenceWarning, stacklevel=4)
    return found


def _goal(system: LQOSystem, focus: Focus) -> Goal:
    matrices, form = analysis_of(system).matrices, _full_model(analysis_of(system), focus).form
    assert not isinstance(form, NormalForm)
    return Goal(form, fits_feedthrough=not matrices.structure and matrices.is_singular)


def _galerkin_cost(system: LQOSystem, manifold: Manifold, focus: Focus | None) -> GalerkinCost:
    check_reducible(system, 1)
    check_focus(focus)
    if focus is not None and not isinstance(focus, FrequencyFocus):
        raise ValueError("a Galerkin projection takes a Band or a Spectrum, but no Horizon")
    shape, analysis = manifold.zero_vector(None).shape, analysis_of(system)
    analysis = galerkin_analysis(system) if shape[0] == system.order else analysis
    check_no_transform(analysis, focus)
    Chain.of(analysis, focus)  # which refuses a loss factor without a band
    model, focus = analysis.model("direct"), focus or Band(0, math.inf)
    if len(shape) != 2 or shape[0] != len(model.loads):
        noun = "unknowns" if model.degree == 2 else "states"
        raise ValueError(
            f"the manifold is {manifold}, but the system has {len(model.loads)} {noun}"
        )
    with explaining(analysis), analysis.threads():
        found = _full_model(analysis, focus)
        assert not isinstance(form := found.form, NormalForm)
        top = top_frequency(form)

    def snapshots(reduced: LQOSystem | None) -> Point:
        """The leading directions of the response, in the energy's norm."""
        X = np.split(found.lift(basis_for(form, reduced, shape[1])), model.degree)[0]
        mix = np.linalg.eigh(X.T @ (energy_matrix(model, top) @ X))[1][:, ::-1]
        return orthonormalize(starts.completed(X @ mix[:, : shape[1]], shape[1]))

    return GalerkinCost(manifold, Goal(form, neglect=1e-12), model, top, snapshots)


def _check_fit(system: LQOSystem, manifold: Manifold) -> None:
    if isinstance(manifold, InputNormal):
        noun, expected, actual = "inputs", manifold.m, system.n_inputs
    else:
        noun, expected, actual = "states", manifold.n, system.order
    if expected != actual:
        raise ValueError(f"the manifold is for {expected} {noun}, but the system has {actual}")


def _with_stable_random_points(
    manifold: BiorthogonalGrassmann, system: LQOSystem
) -> BiorthogonalGrassmann:
    """Pymanopt's optimizers start from ``random_point``, where the cost must be finite."""
    if (bound := manifold.admissible_left_basis) is not None:
        if isinstance(bound, functools.partial) and bound.args[0] is system:
            return manifold
        manifold = copy.copy(manifold)  # it already serves another system
    manifold.admissible_left_basis = functools.partial(starts.stable_left_basis, system)
    return manifold
