"""The squared error in a focus, and its derivatives in a reduced model's samples Z and outputs.

With the full model's samples Y and outputs c and m, it is ‖r‖² + Σᵢ ‖Sᵢ‖², for the residuals

    r = ZĈ' − Yc'        Sᵢ = ZM̂ᵢZ' − YmᵢY'

Sᵢ is too large to form, but the derivatives need only its products.
"""

from functools import cached_property

from .._common import Array
from .._matrices import squared_norm, symmetric_part, thin_qr
from ..projection.focus.sampled import OutputBasis
from .samples import Overlap

Parts = tuple[Array, Array, Array]  # for Z, Ĉ and the stack M̂


class SampledError:
    """With Z = QR, the parts of the residuals along Q and beside it are kept apart."""

    def __init__(self, basis: OutputBasis, Y: Array, Z: Array, C: Array, M: Array) -> None:
        self._Q, self.R = Q, R = thin_qr(Z)
        self._model, self._overlap = (Z, C, M), (overlap := Overlap(basis, Y, Q))
        self._gaps = C @ R.T - overlap.c, symmetric_part(R @ M @ R.T) - overlap.G
        self.value = overlap.missed + sum(map(squared_norm, self._gaps))

    @cached_property
    def gradient(self) -> Parts:
        (linear, quadratic), overlap, (_, C, M), R = self._gaps, self._overlap, self._model, self.R
        on_Q = linear.T @ C + 2 * (quadratic @ (RM := R @ M)).sum(axis=0)
        on_F = overlap.basis.C.T @ C + 2 * (overlap.mX @ RM).sum(axis=0)
        return 2 * (self._Q @ on_Q - overlap.F @ on_F), 2 * linear @ R, 2 * R.T @ quadratic @ R

    def gauss_newton(self, dZ: Array, dC: Array, dM: Array) -> Parts:
        """The gradient's formula, with the changes of r and SᵢZ in place of those."""
        (Z, C, M), P = self._model, self.R.T @ self.R
        dr, dS_Z = dZ @ C.T + Z @ dC.T, dZ @ (M @ P) + Z @ (M @ (dZ.T @ Z) + dM @ P)
        return 2 * dr @ C + 4 * (dS_Z @ M).sum(axis=0), 2 * dr.T @ Z, 2 * symmetric_part(Z.T @ dS_Z)

    def hessian(self, dZ: Array, dC: Array, dM: Array) -> Parts:
        (Z, C, M), Y, full = self._model, self._overlap.Y, self._overlap.basis
        r, (S_Z, S_dZ) = (
            Z @ C.T - Y @ full.C.T,
            (Z @ (M @ (Z.T @ X)) - Y @ (full.M @ (Y.T @ X)) for X in (Z, dZ)),
        )
        H_Z, H_C, H_M = self.gauss_newton(dZ, dC, dM)
        H_Z += 2 * r @ dC + 4 * (S_dZ @ M + S_Z @ dM).sum(axis=0)
        return H_Z, H_C + 2 * r.T @ dZ, H_M + 4 * symmetric_part(dZ.T @ S_Z)
