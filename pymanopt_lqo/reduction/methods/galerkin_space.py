"""The space in which a Galerkin basis is sought: the surrogate's, with what must be kept."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._common import Array
from ...linalg.sparse.solver import DirectSolver
from ...problems.galerkin_cost import energy_matrix, top_frequency
from ...projection.focus.frequency import FrequencyFocus
from ...projection.focus.sampled import SampledForm
from ...projection.local.second_order import LocalStructure
from ...projection.model import Model, Role
from ...projection.surrogates.builder import Sampled
from ...projection.surrogates.subspace import Subspace
from .method import Target

# A load excites a rigid-body mode, and a direction is new, above this share of its size.
_EXCITED = 1e-8


@dataclass(frozen=True)
class Space:
    """A small dense model whose coordinates are orthonormal in the energy.

    Attributes:
        model: The projection of the user's.
        subspace, coordinates: Its basis is subspace.V · coordinates.
        fixed: How many of the first coordinates must be in every basis.
        rigid: How many rigid-body modes are among those.
        form: The full response.
        top: The frequency at which the energy weighs the stiffness against the mass.
    """

    model: Model
    subspace: Subspace
    coordinates: Array
    fixed: int
    rigid: int
    form: Sampled
    top: float

    @classmethod
    def of(cls, target: Target) -> Space:
        """Once for all orders."""
        if cls not in target.shared:
            target.shared[cls] = _space(target)
        return target.shared[cls]

    @property
    def size(self) -> int:
        return self.coordinates.shape[1]

    def restrict(self, states: Array) -> Array:
        """The coordinates of the user's states; for a structure, of their displacements."""
        subspace, long = self.subspace, np.split(states, self.model.degree)[0]
        own = subspace.model.processes.inner(subspace.V.array, subspace.weights * long)
        return np.linalg.lstsq(self.coordinates, own, rcond=None)[0]

    def lift(self, V: Array) -> Array:
        """The basis of the user's states."""
        long = self.subspace.V.combine(self.subspace.model.processes.agree(self.coordinates @ V))
        return scipy.linalg.block_diag(*[long] * self.model.degree)


def _space(target: Target) -> Space:
    original, form = target.original, target.sampled
    assert isinstance(focus := form.focus, FrequencyFocus)
    rigid = _excited_rigid_modes(original) if focus.span[0] else original.loads[:, :0]
    kept = np.hstack([rigid, _at_rest(original, target)])
    subspace = target.small.subspace or _reached(target, form)
    subspace = subspace.extended(np.asarray, kept, 1) if kept.shape[1] else subspace
    top = original.processes.agree(top_frequency(form))
    _check_stiffness(subspace, focus)
    live = original.processes.agree(subspace.live_directions(top))
    live = np.eye(len(subspace)) if live is None else live
    root = np.linalg.cholesky(live.T @ energy_matrix(subspace.small, top) @ live).T
    first = root @ live.T @ original.processes.inner(subspace.V.array, subspace.weights * kept)
    U, values, _ = np.linalg.svd(first / (np.linalg.norm(first, axis=0) + 1e-300))
    coordinates = live @ scipy.linalg.solve_triangular(root, U)
    fixed = int((values > _EXCITED).sum())
    return Space(
        subspace.small.project(coordinates), subspace, coordinates, fixed, rigid.shape[1], form, top
    )


def _check_stiffness(subspace: Subspace, focus: FrequencyFocus) -> None:
    if subspace.model.degree == 1:
        return
    if (modes := subspace.modes(focus)) is None or modes.has_negative_stiffness:
        raise ValueError(
            "a Galerkin projection needs a stiffness that is positive semidefinite, but this one "
            "has a negative eigenvalue, so the structure is not stable; the default method takes it"
        )
    if not (modes.masses > 0).any():
        raise ValueError("a Galerkin projection needs a structure with a mass")


def _reached(target: Target, form: SampledForm) -> Subspace:
    """The span of the states that the stand-in reaches, strongest first."""
    sizes = np.linalg.norm(form.factor, axis=0) + 1e-300
    _, values, directions = np.linalg.svd(form.factor / sizes, full_matrices=False)
    states = sizes[:, None] * directions[values > 1e-12 * values[0]].T
    blocks = np.split(target.lift(states), target.original.degree)
    return Subspace.empty(target.original).extended(np.asarray, blocks[0], 1)


def _excited_rigid_modes(model: Model) -> Array:
    if not isinstance(model, LocalStructure):
        return model.loads[:, :0]
    shapes = model.matrices.rigid_modes(model.solver if model.solver.is_exact else DirectSolver(8))[
        0
    ]
    for term in model.with_role(Role.MATERIAL):  # it may hold what the stiffness leaves free
        if shapes.size:
            values, vectors = np.linalg.eigh(shapes.T @ (term.matrix @ shapes))
            shapes = (
                shapes @ vectors[:, values <= 1e-12 * (abs(term.matrix.diagonal) @ shapes**2).max()]
            )
    if not shapes.size:
        return shapes
    sizes = np.linalg.norm(abs(shapes).T @ abs(model.loads), axis=0) + 1e-300
    U, values, _ = np.linalg.svd(shapes.T @ model.loads / sizes, full_matrices=False)
    return shapes @ U[:, values > _EXCITED]


def _at_rest(model: Model, target: Target) -> Array:
    """The vectors that a basis must hold for its steady state to be exact."""
    if not target.steady:
        return model.loads[:, :0]
    static = model.factorize(0.0, 1e-12)(model.loads @ target.steady.inputs)
    if model.outputs.influence is None or not model.outputs.seen_blocks()[1, 2]:
        return static
    return np.hstack([static, model.outputs.influence])
