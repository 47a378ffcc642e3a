"""A small modal model of what ADI has not yet captured.

The error is the large system driven by R. Projecting it on the latest columns of Z and a few
more vectors U needs no solve, because AZ = EZa − Rq'. The model estimates the error and ranks
shifts.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ..._common import Array
from ..._matrices import bordered, symmetric_part
from .adi_factor import ADIFactor

# A column must add this many times its own rounding, and this share of its squared length, to
# join the model. Lower sees more of the error, and lets noise pass for poles.
_ABOVE_ROUNDING, _LEAST_SHARE = 1000, 1e-12


class ErrorModel:
    """The squared H2 norm still missing is f*Gf, where f damps each of the ``poles``.

    Args:
        adi: The columns so far.
        probes: Directions to look in besides Z and R; see ``probes``.
        noise: The relative error of its columns.
    """

    def __init__(self, adi: ADIFactor, probes: Array, noise: float) -> None:
        U = np.hstack([adi.model.as_state(adi.R), probes])
        A, B, basis = _project(adi, U, noise)
        is_real = adi.model.is_self_adjoint
        poles, modes = np.linalg.eigh(symmetric_part(A)) if is_real else np.linalg.eig(A)
        # A projection may be unstable where the model is not: mirror it.
        floor = 1e-9 * abs(poles) + 1e-16 * abs(poles).max() + 1e-300
        self.poles = poles - poles.real - np.maximum(abs(poles.real), floor)
        inputs = np.linalg.solve(modes, B)
        cauchy = -1 / (self.poles[:, None] + self.poles.conj())
        gramian = cauchy * (inputs @ inputs.conj().T)
        self._kernel = cauchy.T * _output_weight(adi, U, basis, modes, gramian)
        self._inputs, self._G = inputs, self._kernel * (inputs.conj() @ inputs.T)
        self.energy = float(abs(self._G.sum()))

    @property
    def shares(self) -> Array:
        """The energy of each pole taken alone."""
        return np.diag(self._G).real

    def energies_after(self, damping: Array, groups: list[Array]) -> Array:
        """What each group of poles alone has left, once they are damped by each row of factors."""
        parts = [
            ((damping[..., i].conj() @ self._G[np.ix_(i, i)]) * damping[..., i]).sum(axis=-1)
            for i in groups
        ]
        return abs(np.stack(parts, axis=-1))

    def directions(self, negligible: float) -> Array:
        """An orthonormal basis of the input directions that hold more than this energy."""
        energies, vectors = np.linalg.eigh(
            (self._inputs.conj().T @ self._kernel @ self._inputs).real
        )
        keep = energies >= min(negligible, energies[-1])
        return np.eye(len(keep)) if keep.all() else vectors[:, keep]


def _project(adi: ADIFactor, U: Array, noise: float) -> tuple[Array, Array, Array]:
    """The projected A and R, and the coefficients of an orthonormal basis of [Z, U]."""
    model, k = adi.model, len(adi.gram)
    images = model.weigh(np.hstack([model.E @ U, model.A @ U, adi.R]))
    tested = np.vstack([adi.overlap(images, k), model.processes.inner(U, images)])
    E_on_U, A_on_U, B = np.hsplit(tested, [U.shape[1], 2 * U.shape[1]])
    gram = bordered(adi.gram, E_on_U[:k], E_on_U[k:])
    A_on_Z = gram[:, :k] @ adi.state_matrix(k) - B @ adi.q[len(adi) - k :].T

    # Keep a column only if what it adds stands above its own error.
    errors = np.maximum(
        np.append(_ABOVE_ROUNDING * adi.noise, np.zeros(U.shape[1])), max(_LEAST_SHARE, noise)
    )
    scales = 1 / np.sqrt(
        np.where(np.diag(gram) > 1e-280, np.diag(gram) * np.minimum(errors, 0.01), np.inf)
    )
    factor, pivots, rank, _ = lapack.dpstrf(gram * scales * scales[:, None], tol=1)
    rank = max(rank, 1)
    kept = pivots[:rank] - 1
    basis = np.zeros((len(gram), rank))
    if factor[0, 0] > 0:
        basis[kept] = scales[kept, None] * solve_triangular(factor[:rank, :rank], np.eye(rank))
    return basis.T @ np.hstack([A_on_Z, A_on_U]) @ basis, basis.T @ B, basis


def _output_weight(adi: ADIFactor, U: Array, basis: Array, modes: Array, gramian: Array) -> Array:
    """C'C + 2MZZ'M + MPM in modal coordinates, where P is the error's own Gramian."""
    model = adi.model
    recent = slice(len(adi) - len(adi.gram), None)
    ZMU, UMU = (model.outputs.quadratic(X, U) for X in (adi.Z.array, U))
    C = np.hstack([adi.C[:, recent], model.outputs.linear(U)]) @ basis
    across = np.concatenate([adi.M[:, :, recent], ZMU], axis=2) @ basis
    own = basis.T @ bordered(adi.M[:, recent, recent], ZMU[:, recent], UMU) @ basis
    P = (modes @ gramian @ modes.conj().T).real
    weight = C.T @ C + (2 * across.swapaxes(1, 2) @ across + own @ P @ own).sum(axis=0)
    # The basis knows a mode only so well, so the outputs may see this much of any.
    blur = _LEAST_SHARE * np.trace(weight)
    return modes.conj().T @ weight @ modes + blur * np.eye(len(modes))
