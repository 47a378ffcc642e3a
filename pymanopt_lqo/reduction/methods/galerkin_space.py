"""The space in which a Galerkin basis is sought: the surrogate's, with what must be kept."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._common import Array
from ..._matrices import symmetric_part
from ...linalg.sparse.matrix import LocalMatrix
from ...linalg.sparse.processes import Processes
from ...linalg.sparse.solver import DirectSolver
from ...problems.galerkin_cost import top_frequency
from ...projection.first_order import FirstOrderModel
from ...projection.focus.frequency import Band, FrequencyFocus
from ...projection.focus.sampled import SampledForm
from ...projection.local.second_order import LocalStructure
from ...projection.model import LargeModel, Outputs
from ...projection.structure import StructureModel
from ...projection.surrogates.subspace import Subspace
from ...systems.system import analysis_of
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

    model: LargeModel
    subspace: Subspace
    coordinates: Array
    fixed: int
    rigid: int
    form: SampledForm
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
        long = np.split(states, self.model.degree)[0]
        inner, subspace = self.subspace.model.processes.inner, self.subspace
        return np.linalg.solve(self.coordinates, inner(subspace.V.array, subspace.weights * long))

    def lift(self, V: Array) -> Array:
        """The basis of the user's states."""
        long = self.subspace.V.combine(self.subspace.model.processes.agree(self.coordinates @ V))
        return scipy.linalg.block_diag(*[long] * self.model.degree)


def _space(target: Target) -> Space:
    original, focus = target.original, target.focus or Band(0, math.inf)
    assert isinstance(focus, FrequencyFocus)
    form = analysis_of(target.system).focused(focus)
    rigid = _excited_rigid_modes(original) if focus.span[0] else original.loads[:, :0]
    kept = np.hstack([rigid, _at_rest(original, target)])
    subspace = target.subspace or _reached(target, form)
    subspace = subspace.extended(np.asarray, kept, 1) if kept.shape[1] else subspace
    top = original.processes.agree(top_frequency(form))
    energy = symmetric_part(np.tensordot([x for x, _ in original.at(top)], subspace.matrices, 1))
    root = np.linalg.cholesky(energy).T
    first = root @ original.processes.inner(subspace.V.array, subspace.weights * kept)
    U, values, _ = np.linalg.svd(first / (np.linalg.norm(first, axis=0) + 1e-300))
    coordinates = scipy.linalg.solve_triangular(root, U)
    fixed = int((values > _EXCITED).sum())
    model = _dense_model(subspace, coordinates)
    return Space(model, subspace, coordinates, fixed, rigid.shape[1], form, top)


def _reached(target: Target, form: SampledForm) -> Subspace:
    """The span of the states that the stand-in reaches, strongest first."""
    sizes = np.linalg.norm(form.factor, axis=0) + 1e-300
    _, values, directions = np.linalg.svd(form.factor / sizes, full_matrices=False)
    states = sizes[:, None] * directions[values > 1e-12 * values[0]].T
    blocks = np.split(target.lift(form.coordinates @ states), target.original.degree)
    return Subspace.empty(target.original).extended(np.asarray, blocks[0], 1)


def _excited_rigid_modes(model: LargeModel) -> Array:
    if not isinstance(model, LocalStructure):
        return model.loads[:, :0]
    shapes = model.matrices.rigid_modes(model.solver if model.solver.is_exact else DirectSolver(8))[
        0
    ]
    for term in model.terms[1:-1]:  # a viscoelastic part may hold what the stiffness leaves free
        if term.dampings and shapes.size:
            values, vectors = np.linalg.eigh(shapes.T @ (term.matrix @ shapes))
            shapes = (
                shapes @ vectors[:, values <= 1e-12 * (abs(term.matrix.diagonal) @ shapes**2).max()]
            )
    if not shapes.size:
        return shapes
    sizes = np.linalg.norm(abs(shapes).T @ abs(model.loads), axis=0) + 1e-300
    U, values, _ = np.linalg.svd(shapes.T @ model.loads / sizes, full_matrices=False)
    return shapes @ U[:, values > _EXCITED]


def _at_rest(model: LargeModel, target: Target) -> Array:
    """With these in the basis, the steady state is exact."""
    if not target.steady:
        return model.loads[:, :0]
    static = model.factorize(0.0, 1e-12)(model.loads @ target.steady.inputs)
    if model.outputs.influence is None or 2 not in model.squared_blocks:
        return static
    return np.hstack([static, model.outputs.influence])


def _dense_model(subspace: Subspace, T: Array) -> LargeModel:
    original = subspace.model
    matrices = [
        LocalMatrix(symmetric_part(A) if term.matrix.is_symmetric else A)
        for term, A in zip(original.terms, T.T @ subspace.matrices @ T)
    ]
    blocks = np.einsum("ij,ab->iabj", T, np.eye(subspace.blocks)).reshape(subspace.C.shape[1], -1)
    influence = (
        None if original.outputs.influence is None else np.linalg.solve(T, subspace.influence)
    )
    outputs = Outputs((subspace.C @ blocks).T, blocks.T @ subspace.M @ blocks, influence)
    rest = T.T @ subspace.load, outputs, DirectSolver(1), Processes()
    if original.degree == 1:
        return FirstOrderModel(matrices[0], matrices[1], *rest)
    terms = tuple(term._replace(matrix=A) for term, A in zip(original.terms, matrices))
    return StructureModel(terms, *rest)
