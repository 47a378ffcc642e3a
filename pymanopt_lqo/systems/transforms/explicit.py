"""Accelerations as outputs of the state (q, q'):  q'' = mass⁻¹(fu − Kq − Dq').

Only the whole axis and time need that. In a band, s²q serves without the inverse of the mass.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._common import Array, Operator
from ...linalg.sparse.factorizations import LU
from ...projection.damping import check_viscous
from ...projection.local.second_order import SecondOrder
from ..analysis import Analysis, SystemMatrices
from .difference import difference

_WAY_OUT = "give focus=Band(low, high) (--band) or a Spectrum, and use the reduced model"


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
    has_accelerations = analysis.matrices.C.shape[1] > analysis.order
    return analysis.remembered(_explicit) if has_accelerations else analysis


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
    # A base motion's load and its inertia cancel.
    at_once = mass @ np.where(abs(loads + inertia) > 1e-12 * abs(inertia), loads + inertia, 0)
    forces = scipy.sparse.hstack([scipy.sparse.csr_array(x) for x in structure.matrices[:2]], "csr")
    from_state = -mass @ aslinearoperator(forces)
    on_state, on_acceleration = np.hsplit(matrices.C, [2 * n])
    forms = tuple(_on_state(M, from_state, at_once) for M in matrices.M)
    return Analysis(
        matrices._replace(
            C=on_state + (from_state.T @ on_acceleration.T).T,
            M=forms,
            D=matrices.D + on_acceleration @ at_once,
            influence=None,
        )
    )


class _Mass(LinearOperator):
    """Its inverse."""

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
    state, last = (
        scipy.sparse.eye_array(3 * n, k, k=j, format="csr") for k, j in ((2 * n, 0), (n, -2 * n))
    )
    if not np.any(M @ (last @ np.random.default_rng(0).standard_normal(n))):
        if not isinstance(M, LinearOperator):
            return M[: 2 * n, : 2 * n]
        through = aslinearoperator(state)
    elif np.any(M @ (last @ at_once)):
        raise ValueError(
            f"a force acts at once on an acceleration that an output squares; {_WAY_OUT}"
        )
    else:
        through = aslinearoperator(last) @ from_state
    return through.T @ aslinearoperator(M) @ through
