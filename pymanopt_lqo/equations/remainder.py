"""A small modal model of what the expansion has not yet captured.

The remainder is the large system driven by R. Projecting it on the latest columns of Z and on R
needs no solve, because AZ = EZa − Rq'. The model estimates the error and ranks shifts.
"""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._common import Array
from .series import Series, bordered


class Remainder:
    """The squared H2 norm still missing is f*Gf, where f damps each of the ``poles``.

    Args:
        series: The expansion so far.
        noise: The relative error of its columns.
    """

    def __init__(self, series: Series, noise: float) -> None:
        A, B, basis = _project(series, noise)
        poles, modes = np.linalg.eig(A)
        # A projection may be unstable where the model is not: mirror it.
        floor = 1e-9 * abs(poles) + 1e-16 * abs(poles).max() + 1e-300
        self.poles = -np.maximum(abs(poles.real), floor) + 1j * poles.imag
        self._inputs = np.linalg.solve(modes, B)
        cauchy = -1 / (self.poles[:, None] + self.poles.conj())
        gramian = cauchy * (self._inputs @ self._inputs.conj().T)
        self._kernel = cauchy.T * _output_weight(series, basis, modes, gramian)
        self._G = self._kernel * (self._inputs.conj() @ self._inputs.T)
        self.energy = float(self.energy_after(np.ones(len(poles))))

    @property
    def shares(self) -> Array:
        """The energy of each pole taken alone."""
        return np.diag(self._G).real

    def energy_after(self, damping: Array) -> Array:
        """The energy left once the poles are damped by each row of factors."""
        return abs(((damping.conj() @ self._G) * damping).sum(axis=-1))

    def directions(self, negligible: float) -> Array:
        """An orthonormal basis of the input directions that hold more than this energy."""
        energies, vectors = np.linalg.eigh(
            (self._inputs.conj().T @ self._kernel @ self._inputs).real
        )
        keep = energies >= min(negligible, energies[-1])
        return np.eye(len(keep)) if keep.all() else vectors[:, keep]


def _project(series: Series, noise: float) -> tuple[Array, Array, Array]:
    """The projected A and R, and the coefficients of an orthonormal basis of [Z, R]."""
    pencil, R, k = series.pencil, series.R, len(series.gram)
    images = pencil.weigh(np.hstack([R, pencil.times_E(R), pencil.times_A(R)]))
    tested = np.vstack([series.overlap(images, k), pencil.inner(R, images)])
    B, E_on_R, A_on_R = np.hsplit(tested, 3)
    gram = bordered(series.gram, E_on_R[:k], E_on_R[k:])
    A_on_Z = gram[:, :k] @ series.state_matrix(k) - B @ series.q[len(series) - k :].T

    # Keep a column only if what it adds stands above its own error.
    errors = np.maximum(np.append(1000 * series.noise, np.zeros(R.shape[1])), max(1e-12, noise))
    scales = 1 / np.sqrt(np.maximum(np.diag(gram) * np.minimum(errors, 0.01), 1e-300))
    factor, pivots, rank, _ = lapack.dpstrf(gram * scales * scales[:, None], tol=1)
    rank = max(rank, 1)
    kept = pivots[:rank] - 1
    basis = np.zeros((len(gram), rank))
    if factor[0, 0] > 0:
        basis[kept] = scales[kept, None] * solve_triangular(factor[:rank, :rank], np.eye(rank))
    return basis.T @ np.hstack([A_on_Z, A_on_R]) @ basis, basis.T @ B, basis


def _output_weight(series: Series, basis: Array, modes: Array, gramian: Array) -> Array:
    """C'C + 2MZZ'M + MPM in modal coordinates, where P is the remainder's own Gramian."""
    pencil, R = series.pencil, series.R
    recent = slice(len(series) - len(series.gram), None)
    MR = pencil.M @ R
    ZMR = series.overlap(MR)
    C = np.hstack([series.C[:, recent], pencil.inner(pencil.C_transposed, R)]) @ basis
    across = np.concatenate([series.M[:, :, recent], ZMR], axis=2) @ basis
    own = (
        basis.T @ bordered(series.M[:, recent, recent], ZMR[:, recent], pencil.inner(R, MR)) @ basis
    )
    P = (modes @ gramian @ modes.conj().T).real
    weight = C.T @ C + (2 * across.swapaxes(1, 2) @ across + own @ P @ own).sum(axis=0)
    return modes.conj().T @ weight @ modes
