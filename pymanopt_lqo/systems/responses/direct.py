"""A system's response by plain solves with its own matrices. No transform has a part in it."""

from typing import NamedTuple

import numpy as np

from ..._common import Array, Matrix
from ...linalg.dense.resolvent import times_samples
from ...linalg.forms import QuadraticForms
from ...projection.first_order import first_order
from ...projection.local.choice import SolverChoice
from ...projection.local.second_order import MOST_DENSE_UNKNOWNS, SecondOrder
from ...projection.model import Model
from ..analysis import Analysis

# Outputs are known no better than this share of their terms.
_ROUNDING = 1e-9


class Responses(NamedTuple):
    """With X = (sE − A)⁻¹B at k points: CX + D, and X*MᵢX for the quadratic outputs alone."""

    linear: Array
    quadratic: Array

    @classmethod
    def of(cls, C: Matrix, M: QuadraticForms, D: Array, X: Array) -> "Responses":
        """The responses of an n × k × m array of states."""
        X = np.asarray(X, complex)
        return cls(times_samples(C, X).swapaxes(0, 1) + D, M.at(X))


def solved(
    analysis: Analysis, points: Array, solver: SolverChoice = None
) -> tuple[Responses, Responses]:
    """One factorization for each point. Also gives what rounding may have left in the responses."""
    is_real, matrices = not np.iscomplexobj(points), analysis.matrices
    model, parts, noises = analysis.model(solver, may_iterate=is_real), [], []
    if structure := matrices.structure:
        model = structure.with_modal_matrix.large_model(matrices.B, model.outputs, model.solver)
    else:
        model = first_order(model)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (matrices.C.shape[1], 1))
    for point in points:
        try:
            X = _states(model, point)
        except np.linalg.LinAlgError:
            raise at_a_pole(point) from None
        parts.append(Responses.of(matrices.C, model.outputs.M, matrices.D, X))
        sizes = _sizes(X[:, 0], structure)
        terms = abs(matrices.C) @ sizes, model.outputs.M.terms(sizes, signs)
        noises.append([_ROUNDING * x[None] for x in terms])
    return Responses(*map(np.concatenate, zip(*parts))), Responses(
        *map(np.concatenate, zip(*noises))
    )


def _sizes(X: Array, structure: SecondOrder | None) -> Array:
    """What each entry's rounding scales with. A structure's nodal line gets that of the rest."""
    if not structure:
        return abs(X)
    roots = structure.weights[:, None] ** 0.5
    blocks = abs(X).reshape(-1, len(roots), X.shape[1])
    typical = np.sqrt(((blocks * roots) ** 2).mean(axis=1, keepdims=True)) / roots
    return (blocks + typical).reshape(X.shape)


def is_solvable(analysis: Analysis) -> bool:
    """Modal damping stands in the way, if its matrix is too large to form."""
    structure = analysis.matrices.structure
    return not (structure and structure.modal_damping and analysis.order > 2 * MOST_DENSE_UNKNOWNS)


def _states(model: Model, point: complex) -> Array:
    """All that the outputs act on."""
    solve = model.factorize(point, 1e-11)
    solve = model.refined(solve, point) if model.degree == 2 else solve
    return model.outputs.states(np.array([point]), solve(model.loads + 0 * point)[:, None])


def gaps(found: Responses, exact: Responses, noise: Responses) -> tuple[Array, Array]:
    """For each point and output, the norms of the linear and the quadratic gap beyond rounding."""
    linear, quadratic = (np.maximum(abs(x - y) - z, 0) for x, y, z in zip(found, exact, noise))
    return np.linalg.norm(linear, axis=2), np.linalg.norm(quadratic, axis=(2, 3))


def misfit(found: Responses, exact: Responses, noise: Responses) -> float:
    """The largest gap of any output, over that output's largest response."""
    sizes = np.linalg.norm(exact.linear, axis=2), np.linalg.norm(exact.quadratic, axis=(2, 3))
    pairs = zip(gaps(found, exact, noise), sizes)
    return max(float((gap / (size.max(axis=0) + 1e-300)).max(initial=0)) for gap, size in pairs)


def at_a_pole(point: complex) -> ValueError:
    return ValueError(
        f"the response is infinite at {point.imag:g} rad/s, where the system has a pole"
    )
