"""The Gauss-Newton matrix of the error in a focus, on the input-normal manifold.

A tangent vector D moves the sample X̂(s) by R(s) D v(s), with R = (s − Â)⁻¹ and v = I − B̂'X̂.
The outputs absorb the part of that move which lies in the span of the samples themselves. A
constant term also absorbs the part along the inputs.
"""

import numpy as np
import scipy.linalg

from .._common import Array
from .._matrices import triangular_factor
from ..linalg.dense.normal_form import NormalForm
from ..linalg.dense.resolvent import Resolvent
from ..linalg.dense.schur import solve_sylvester
from ..projection.focus.focus import Focus, as_rows, input_samples

# Modes serve up to this condition number for each state. Many real poles exceed it.
_MOST_CONDITION = 100


class GaussNewton:
    """Terms of the rm × rm matrix, for D by rows, on the focus's sketch.

    ``rows_with_constant`` are the linear outputs that have a constant term.
    """

    def __init__(
        self, focus: Focus, model: NormalForm, restraint: float, rows_with_constant: Array
    ) -> None:
        self._model, self._resolvent = model, Resolvent(model.schur)
        self._C_with_constant = model.C[rows_with_constant]
        self._points, self._weights = points, weights = focus.sketch(model.schur.eigenvalues)
        (r, m), X = model.B.shape, self._resolvent.solve(points, model.B)
        samples = X
        if len(rows_with_constant):
            samples = np.concatenate([X, input_samples(m, len(points))])
        Q, root = scipy.linalg.qr(
            np.vstack([as_rows(samples, weights), restraint**0.5 * np.eye(r, len(samples))]),
            mode="economic",
            check_finite=False,
        )
        Q = np.ascontiguousarray(Q[:-r].T).view(complex).reshape(samples.shape)
        v = np.eye(m) - np.einsum("ij,ink->njk", model.B, X)
        self._root, vQ = root[:r, :r], np.einsum("njk,ank->nja", v, Q.conj())
        self._vQ, self._vQ_of_inputs = (x.reshape(len(points), -1) for x in np.split(vQ, [r], 2))

    def of_error(self, damping: float) -> Array:
        """The damping is on how far D moves the pair's orthonormal functions, which has no unit."""
        model, (r, m) = self._model, self._model.B.shape
        outputs = np.hstack([model.C.T, *(2**0.5 * model.M @ self._root.T)])
        moved, absorbed = self._by_modes(outputs) or self._by_substitution(outputs)
        if len(self._C_with_constant):
            linear = triangular_factor(self._C_with_constant).T
            along_inputs = self._moves(linear, self._vQ_of_inputs)[1].reshape(r * m, -1)
            absorbed = absorbed + along_inputs @ along_inputs.T
        # On the imaginary axis v is unitary, and off it nearly so.
        unit = solve_sylvester(model.schur, model.schur, np.eye(r), adjoint=True)
        return np.kron(moved + damping * unit, np.eye(m)) - absorbed

    def _by_substitution(self, outputs: Array) -> tuple[Array, Array]:
        """The Gram matrices of the moves and of what is absorbed of them."""
        moves, absorbed = self._moves(triangular_factor(outputs.T).T, self._vQ)
        flat, absorbed = (
            moves.reshape(len(moves), -1).view(float),
            absorbed.reshape(self._model.B.size, -1),
        )
        return flat @ flat.T, absorbed @ absorbed.T

    def _by_modes(self, outputs: Array) -> tuple[Array, Array] | None:
        """The same where R is diagonal, so the sums over points and over outputs come apart."""
        (r, m), (poles, X) = self._model.B.shape, np.linalg.eig(self._model.A)
        if not np.linalg.cond(X, 1) < _MOST_CONDITION * r:
            return None
        back, seen = np.linalg.inv(X).T, X.T @ outputs
        gains = np.sqrt(self._weights) / (self._points - poles[:, None])
        along = (gains @ self._vQ).reshape(r * m, r)
        hermitian, bilinear = seen @ seen.conj().T, seen @ seen.T
        moved = back @ (hermitian * (gains @ gains.conj().T)) @ back.conj().T

        def turned(outputs: Array, inputs: Array, turn: Array) -> Array:
            """Each block of ``inputs`` times its entry of ``outputs``, times kron(turn', I)."""
            blocks = outputs[:, None, :, None] * inputs.reshape(r, m, r, m)
            return np.tensordot(blocks, turn, (2, 1)).swapaxes(2, 3)

        # Re z Re w = Re (z w̄ + z w) / 2
        both = turned(hermitian, along @ along.conj().T, back.conj())
        both += turned(bilinear, along @ along.T, back)
        return moved.real, (back @ both.reshape(r, -1)).real.reshape(r * m, -1) / 2

    def of_steady_state(self, inputs: Array) -> Array:
        """What it costs to mend the change that D makes at s = 0."""
        model, (r, m) = self._model, self._model.B.shape
        X = -np.linalg.solve(model.A, model.B)
        Q, R = np.linalg.qr(np.linalg.solve(self._root.T, X @ inputs))
        inputs = inputs @ np.linalg.inv(R)
        outputs = np.hstack([model.C.T, *(2**0.5 * model.M @ X @ inputs)])
        left, right = -np.linalg.solve(model.A.T, outputs), (np.eye(m) - model.B.T @ X) @ inputs
        change = np.einsum("io,jk->ijok", left, right) - self._moves(outputs, self._vQ)[1] @ Q
        return change.reshape(r * m, -1) @ change.reshape(r * m, -1).T

    def _moves(self, outputs: Array, vQ: Array) -> tuple[Array, Array]:
        """The weighted R'O, and the part of O'RDv along each orthonormal sample, by D's entries."""
        points, (r, m) = self._points, self._model.B.shape
        moves = self._resolvent.solve_transposed(
            points, np.repeat(outputs[:, None] + 0j, len(points), axis=1)
        )
        moves *= np.sqrt(self._weights)[:, None]
        absorbed = (moves.swapaxes(1, 2).reshape(-1, len(points)) @ vQ).real
        return moves, absorbed.reshape(r, outputs.shape[1], m, -1).swapaxes(1, 2)
