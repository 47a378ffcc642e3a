"""The cost for each manifold whose points we can read without a ``model``."""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pymanopt.manifolds import Grassmann, Stiefel
from pymanopt.manifolds.manifold import Manifold

from .._common import Point, check_choice
from ..linalg.dense.normal_form import NormalForm
from ..manifolds.biorthogonal_grassmann import BiorthogonalGrassmann
from ..manifolds.h_weighted_stiefel import HWeightedStiefel
from ..manifolds.input_normal import InputNormal
from ..manifolds.subspaces import orthonormalize
from ..projection.focus.focus import Focus, check_focus
from ..projection.focus.frequency import Band, FrequencyFocus
from ..projection.surrogates.builder import SmallModel
from ..systems.analysis import Analysis
from ..systems.system import LQOSystem, analysis_of, check_reducible, system_of
from ..systems.transforms.chain import Chain
from ..systems.transforms.refusal import explaining
from . import starts
from .dissipative import check_no_transform, galerkin_analysis
from .focused_cost import FocusedCost
from .full_model import accurate_model
from .galerkin_cost import GalerkinCost, basis_for, energy_matrix, top_frequency
from .input_normal_cost import InputNormalCost
from .laguerre import LaguerreSylvester
from .manifold_cost import H2Cost
from .projection_costs import GrassmannCost, StiefelCost
from .samples import Goal
from .sylvester import DenseSylvester, SparseSylvester, SylvesterSolver

_COSTS: dict[type, Callable[..., H2Cost]] = {
    BiorthogonalGrassmann: GrassmannCost,
    HWeightedStiefel: StiefelCost,
    InputNormal: InputNormalCost,
}


class OwnCost(NamedTuple):
    """A cost for the system at the end of the chain, and the order of its models."""

    cost: H2Cost
    chain: Chain
    order: int


def check_manifold(manifold: Manifold) -> None:
    if not isinstance(manifold, kinds := (*_COSTS, Grassmann, Stiefel)):
        raise ValueError(
            f"the manifold must be one of {', '.join(x.__name__ for x in kinds)}, not {manifold}; "
            "for any other, say what a point means, with model=lambda *point: (A, B, C, M)"
        )


def own_cost(
    system: LQOSystem,
    manifold: Manifold,
    focus: Focus | None,
    sylvester: str | None,
    **laguerre: Any,
) -> OwnCost:
    make_cost = next((_COSTS[kind] for kind in _COSTS if isinstance(manifold, kind)), None)
    if make_cost is None:
        if sylvester is not None or laguerre:
            raise ValueError("a Galerkin projection has no Sylvester solver")
        projection = _galerkin_cost(system, manifold, focus)
        order = projection.model.degree * projection.shapes()[0][1]
        return OwnCost(projection, Chain(analysis_of(system), (), focus), order)
    check_reducible(system, manifold.r)
    chain = _chain(system, manifold, focus)
    if chain.steps:
        system, focus = system_of(chain.inner), chain.focus
    _check_fit(system, manifold)
    if isinstance(manifold, BiorthogonalGrassmann):
        manifold = _with_stable_random_points(manifold, system)
    with explaining(chain.outer), analysis_of(system).threads():
        if focus is None:
            cost = make_cost(system, manifold, sylvester_solver(system, sylvester, **laguerre))
        elif sylvester is not None or laguerre or not isinstance(manifold, InputNormal):
            raise ValueError(
                "a focus needs the manifold InputNormal or a model=, and has no Sylvester solver"
            )
        else:
            form = _full_model(analysis_of(system), focus).form
            assert not isinstance(form, NormalForm)
            goal = Goal(form, constant_rows=chain.constant_rows)
            cost = FocusedCost(analysis_of(system).model(), manifold, goal)
    return OwnCost(cost, chain, manifold.r)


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
    return accurate_model(analysis.refiner(focus=focus))


def _galerkin_cost(system: LQOSystem, manifold: Manifold, focus: Focus | None) -> GalerkinCost:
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
