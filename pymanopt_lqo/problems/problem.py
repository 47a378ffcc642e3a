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
from ..analysis import Analysis
from ..equations.laguerre import LaguerreSylvester
from ..equations.sylvester import DenseSylvester, SparseSylvester, SylvesterSolver
from ..focus.focus import Focus, check_focus
from ..focus.frequency import Band, FrequencyFocus
from ..focus.sampled import SampledForm
from ..manifolds.biorthogonal_grassmann import BiorthogonalGrassmann
from ..manifolds.h_weighted_stiefel import HWeightedStiefel
from ..manifolds.input_normal import InputNormal
from ..manifolds.subspaces import orthonormalize
from ..surrogates.builder import SmallModel
from ..surrogates.refiner import NEEDED_ERROR
from ..systems.structure import users_system
from ..systems.surrogate import not_converged_note
from ..systems.system import LQOSystem, analysis_of, check_reducible, system_of
from ..transforms.chain import Chain
from ..transforms.refusal import explaining
from . import starts
from .cost import CostProblem, H2Cost
from .dissipative import check_no_transform, galerkin_analysis
from .focused_cost import FocusedCost, Goal
from .galerkin_cost import GalerkinCost, energy_matrix, top_frequency
from .input_normal_cost import InputNormalCost
from .projection_costs import GrassmannCost, StiefelCost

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
            free outside the focus.
        sylvester: ``"dense"`` (one Schur form), ``"sparse"`` (one LU per reduced pole) or the
            paper's ``"laguerre"``. By default sparse for a large sparse system, else dense.
        precondition: Whether to give optimizers the preconditioner.
        laguerre: ``alpha``, ``terms`` and ``tolerance`` of the Laguerre solver.

    Attributes:
        h2_cost: The cost object. It and its ``euclidean_gradient`` and ``euclidean_hessian``
            take the arrays of a point as separate arguments.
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
        make_cost = next((_COSTS[kind] for kind in _COSTS if isinstance(manifold, kind)), None)
        if make_cost is None and isinstance(manifold, Grassmann | Stiefel):
            if sylvester is not None or laguerre:
                raise ValueError("a Galerkin projection has no Sylvester solver")
            self.system, self._chain = system, Chain(analysis_of(system), (), focus)
            super().__init__(_galerkin_cost(system, manifold, focus), precondition)
            return
        if make_cost is None:
            names = ", ".join(kind.__name__ for kind in (*_COSTS, Grassmann, Stiefel))
            raise ValueError(f"the manifold must be one of {names}, not {manifold}")
        check_reducible(system, manifold.r)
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
                cost = FocusedCost(system, manifold, _goal(system, focus))
        super().__init__(cost, precondition)

    def initial_point(self, method: str = "bt") -> Point:
        """A stable point from balanced truncation (``"bt"``) or a Krylov space (``"krylov"``)."""
        check_choice("the initial point", method, ("bt", "krylov"))
        with analysis_of(self.h2_cost.system).threads():
            return (
                self.h2_cost.krylov_point() if method == "krylov" else self.h2_cost.balanced_point()
            )

    def reduced_system(self, point: Point) -> LQOSystem:
        """The reduced model at a point."""
        model = self.h2_cost.reduced_system(point)
        return users_system(self._chain.back(analysis_of(model).matrices))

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
        return SmallModel(form := analysis.focused(focus), 0, np.asarray, form.coordinates)
    found = analysis.refiner(focus=focus).accurate()
    if found.error > NEEDED_ERROR:
        warnings.warn(not_converged_note(found), ConvergenceWarning, stacklevel=4)
    return found


def _goal(system: LQOSystem, focus: Focus) -> Goal:
    matrices, form = analysis_of(system).matrices, _full_model(analysis_of(system), focus).form
    assert isinstance(form, SampledForm)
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
        assert isinstance(form := found.form, SampledForm)
        top = top_frequency(form)

    def snapshots() -> Point:
        """The leading directions of the response, in the energy's norm."""
        X = np.split(found.combine(found.coordinates @ form.factor.T), model.degree)[0]
        mix = np.linalg.eigh(X.T @ (energy_matrix(model, top) @ X))[1][:, ::-1]
        return orthonormalize(starts.completed(X @ mix[:, : shape[1]], shape[1]))

    return GalerkinCost(
        system_of(analysis), manifold, Goal(form, neglect=1e-12), model, top, snapshots
    )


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
