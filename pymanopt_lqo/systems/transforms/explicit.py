"""Accelerations as outputs of the state (q, q'):  q'' = mass⁻¹(fu − Kq − Dq').

Only the whole axis and time need that. In a band, s²q serves without the inverse of the mass.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._common import Array, Operator
from ..._matrices import is_zero
from ...linalg.forms import SumOfSquares, congruent
from ...linalg.sparse.factorizations import LU
from ...projection.damping import check_viscous
from ...projection.local.second_order import SecondOrder
from ..analysis import Analysis, SystemMatrices
from .difference import difference

_WAY_OUT = "give focus=Band(low, high) (--band) or a Spectrum, and reduce by the default method"


class Explicit:
    """A ``Transform`` that keeps the states."""

    def __init__(self, outer: Analysis) -> None:
        self.inner = explicit(outer)

    def back(self, model: SystemMatrices) -> SystemMatrices:
        return model

    def lift(self, basis: Array) -> Array:
        return basis


def check_first_order(analysis: Analysis) -> None:
    """Raise if its damping has a meaning only in a band."""
    for side in analysis.operands or ():
        check_first_order(side)
    if structure := analysis.matrices.structure:
        check_viscous(structure.materials)


def explicit(analysis: Analysis) -> Analysis:
    """The same system, with C and M on its state alone."""
    return analysis.remembered(_explicit) if analysis.matrices.has_accelerations else analysis


def _explicit(analysis: Analysis) -> Analysis:
    if analysis.operands:
        return difference(*map(explicit, analysis.operands))
    matrices, structure = analysis.matrices, analysis.matrices.structure
    assert structure and matrices.influence is not None
    if structure.is_singular:
        raise ValueError(
            f"with a singular mass, an acceleration is no function of the state; {_WAY_OUT}"
        )
    structure, n = structure.viscous, len(matrices.influence)
    loads, inertia, mass = matrices.B[n:], structure.mass @ matrices.influence, _Mass(structure)
    # A base motion's load and its inertia cancel, but for their rounding.
    gaps, sizes = (abs(X) / structure.weights[:, None] ** 0.5 for X in (loads + inertia, inertia))
    at_once = mass @ np.where(gaps > 1e-10 * sizes.max(axis=0), loads + inertia, 0)
    forces = scipy.sparse.hstack([scipy.sparse.csr_array(x) for x in structure.matrices[:2]], "csr")
    from_state = -mass @ aslinearoperator(forces)
    on_state, on_acceleration = matrices.C[:, : 2 * n], matrices.C[:, 2 * n :]
    # Only the rows that read an acceleration become full.
    sensors = np.eye(len(matrices.D))[:, abs(on_acceleration).sum(axis=1) > 0]
    forms = tuple(_on_state(M, from_state, at_once) for M in matrices.M)
    return Analysis(
        matrices._replace(
            C=on_state
            + csr_array(sensors) @ csr_array((from_state.T @ (on_acceleration.T @ sensors)).T)
            if sensors.size
            else on_state,
            M=forms,
            D=matrices.D + on_acceleration @ at_once,
            influence=None,
        )
    )


class _Mass(LinearOperator):
    """The inverse of a structure's mass."""

    def __init__(self, structure: SecondOrder) -> None:
        super().__init__(float, structure.mass.entries.shape)
        self._structure, self._factors = structure, LU(structure.mass.entries)

    def __reduce__(self) -> tuple[object, ...]:
        return _Mass, (self._structure,)

    def _matmat(self, X: Array) -> Array:
        return self._factors.solve(X)

    def _rmatmat(self, X: Array) -> Array:
        return self._factors.solve(X, transposed=True)

    def _rmatvec(self, x: Array) -> Array:  # SciPy 1.13 does not fall back on the above
        return self._rmatmat(x.reshape(-1, 1))


def _on_state(M: Operator, from_state: LinearOperator, at_once: Array) -> Operator:
    """Each output acts on one quantity, so M has a block for the state or for the acceleration."""
    n = len(at_once)
    if isinstance(M, SumOfSquares) and is_zero(M.rows[:, 2 * n :]):
        return SumOfSquares(M.rows[:, : 2 * n])
    state, last = (
        scipy.sparse.eye_array(3 * n, k, k=j, format="csr") for k, j in ((2 * n, 0), (n, -2 * n))
    )
    if not np.any(M @ (last @ np.random.default_rng(0).standard_normal(n))):
        return congruent(M, state)
    if np.any(M @ (last @ at_once)):
        raise ValueError(
            f"a force acts at once on an acceleration that an output squares; {_WAY_OUT}"
        )
    return congruent(M, aslinearoperator(last) @ from_state)
