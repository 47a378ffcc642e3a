"""Where to start from: bases (W, V) with W'V = I, and input-normal pairs."""

import numpy as np

from .._common import Array, Point
from ..linalg.dense.lyapunov import gramian_factor
from ..linalg.dense.normal_form import NormalForm
from ..linalg.dense.schur import SchurForm
from ..manifolds.input_normal import normal_pair
from ..manifolds.subspaces import biorthogonalize, orthonormalize, right_divide
from ..projection.first_order import first_order
from ..projection.model import Model
from ..projection.surrogates.subspace import moment_matching
from ..systems.system import LQOSystem, analysis_of
from .h2_error import H2Error
from .projection import Matrices, Projection
from .sylvester import SylvesterSolver


def balanced_bases(system: LQOSystem, order: int) -> tuple[Array, Array]:
    """The bases W and V of square-root balanced truncation."""
    dense = analysis_of(system).dense
    directions = dense.normal_form.balancing.directions[:, :order]
    V = completed(dense.controllability_factor @ directions, order)
    L = dense.observability_factor
    if order > dense.normal_form.balancing.minimal_order:
        return biorthogonalize(dense.observability_weight @ V, V)
    # W spans QV, and only the factor of Q keeps the weak directions.
    return biorthogonalize(L @ orthonormalize(L.T @ V), V)


def interpolating_bases(solver: SylvesterSolver, form: NormalForm) -> tuple[Array, Array]:
    """The spans of K and X for a reduced model: one step of TSIA."""
    error = H2Error(solver, Matrices(form.A, form.B, form.C, form.M), form.schur)
    return biorthogonalize(error.K, error.X)


def truncated_form(system: LQOSystem, order: int) -> NormalForm:
    """Balanced truncation, through the expansion if the system is large."""
    form = analysis_of(system).refiner().refine(1e-7).form
    assert isinstance(form, NormalForm)
    if order > len(form.balancing.values):
        raise ValueError(
            f"order {order} is above the system's minimal order, {form.balancing.minimal_order}"
        )
    return form.truncate(order)


def mirrored_pair(A: Array, B: Array) -> tuple[Array, Array]:
    """The input-normal pair of any model, with its poles mirrored into the left half-plane."""
    form = SchurForm.balanced(A)
    T, poles = form.T.copy(), form.eigenvalues
    decay = np.maximum(abs(poles.real), 1e-6 * abs(poles) + 1e-13 * abs(T).max())
    T[np.diag_indices_from(T)] -= poles.real + np.where(decay > 0, decay, 1)
    return normal_pair(*gramian_factor(SchurForm(T, form.V, form.W), B)[1:])


def cascade(first: Point, second: Point) -> Point:
    """The input-normal pair with the poles of both."""
    (A, B), (A2, B2) = first, second
    return normal_pair(
        np.block([[A, np.zeros((len(A), len(A2)))], [-B2 @ B.T, A2]]), np.vstack([B, B2])
    )


def filled_pair(pair: Point, order: int) -> Point:
    """With further fast poles, if it has fewer states than this."""
    rng = np.random.default_rng(0)
    while len(pair[0]) < order:
        rate = abs(np.linalg.eigvals(pair[0])).max() * rng.uniform(1.5, 2.5)
        direction = rng.standard_normal((1, pair[1].shape[1]))
        pair = cascade(pair, mirrored_pair(np.array([[-rate]]), direction))
    return pair


def krylov_bases(system: LQOSystem, order: int) -> tuple[Array, Array]:
    V = moment_matching(first_order(analysis_of(system).model()), order).V.array
    V = orthonormalize(completed(V, order))
    return galerkin_left_basis(system, V), V


def krylov_model(model: Model, order: int) -> tuple[Matrices, Array]:
    """The Galerkin projection that matches moments at 0, and its basis."""
    space = moment_matching(first_order(model), order)
    (K, E), outputs = space.small.coefficients, space.small.outputs
    A, B = np.linalg.solve(E, -K), np.linalg.solve(E, space.small.loads)
    return Matrices(A, B, outputs.C, outputs.M.stack()), space.V.array


def completed(V: Array, order: int) -> Array:
    """Fill up with arbitrary directions where the reachable space has run out."""
    extra = np.random.default_rng(0).standard_normal((len(V), order - V.shape[1]))
    return orthonormalize(np.hstack([V, extra])) if extra.size else V


def galerkin_left_basis(system: LQOSystem, V: Array) -> Array:
    """The W that gives Â = (V'EV)⁻¹V'AV."""
    W = analysis_of(system).dynamics.times_E(V, transposed=True)
    return right_divide(W, V.T @ W)


def stable_left_basis(system: LQOSystem, V: Array, W: Array | None = None) -> Array:
    """W, by default Galerkin's, if its model is stable; else the one that the paper's H gives."""
    W = galerkin_left_basis(system, V) if W is None else W
    if Projection(system, W, V).schur.is_stable:
        return W
    if analysis_of(system).is_large:
        return galerkin_left_basis(system, V)
    HV = analysis_of(system).dense.paper_weight @ V
    return right_divide(HV, V.T @ HV)


def triangular_pair(pair: Point) -> Point:
    """In this form, later work on the model cannot round away a light damping."""
    return gramian_factor(SchurForm.of(pair[0]), pair[1])[1:]


def pair_of(model: LQOSystem) -> Point:
    """The input-normal pair with a model's poles and inputs. Unstable poles are mirrored."""
    dense = analysis_of(model).dense
    if not dense.schur.is_stable:
        return mirrored_pair(dense.A, dense.B)
    return normal_pair(*gramian_factor(dense.schur, dense.B)[1:])
