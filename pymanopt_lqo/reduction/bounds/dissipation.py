"""The norm in which a model loses energy, and how much its outputs can make of a state in it."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..._common import Array, Matrix
from ..._matrices import dense, is_symmetric
from ...linalg.sparse.definiteness import has_positive_minors
from ...projection.damping import LossFactor
from ...projection.local.choice import direct_solver
from ...systems.analysis import Analysis

# The power method's steps, and the chance that its random start makes its bound too low. More steps
# give a closer bound, for a solve each.
_STEPS, _CHANCE = 24, 1e-12
# The factor by which rounding in the solves is allowed for.
_ROUNDING = 1.01


class NoProof(Exception):
    """No bound can be proved, for the reason in the message."""


class Dissipation:
    """G = −(A + A'), or the symmetric part of a structure's damping. It must be definite.

    A structure with a loss factor of its whole stiffness has G = K. Its state (q, v) has the
    squared length rate² q'Gq + v'Gv, and an acceleration a adds a'Ga / rate².

    Attributes:
        scales: Those factors of the blocks.
    """

    def __init__(self, analysis: Analysis, rate: float = 1) -> None:
        self._analysis, self.scales, self._eta = analysis, np.ones(1), 0.0
        if structure := analysis.matrices.structure:
            if not structure.has_energy:
                raise NoProof("the mass or the stiffness is not symmetric")
            if structure.modal_damping:
                raise NoProof("modal damping is no matrix, so a projection has no residual")
            self._eta = sum(
                x.eta for x in structure.materials if isinstance(x, LossFactor) and x.part is None
            )
            damping = (structure.K if self._eta else structure.D).entries
            blocks = 2 + (analysis.matrices.influence is not None)
            self.scales = rate ** (2.0 - 2 * np.arange(blocks))
            self.G: Matrix = (damping + damping.T) / 2
            name = "the stiffness" if self._eta else "the damping"
        else:
            A, E = analysis.dynamics.A, analysis.dynamics.E
            if E is not None and not is_symmetric(E):
                raise NoProof("E is not symmetric")
            self.G, name = -(A + A.T), "-(A + A')"
        try:
            if has_positive_minors(self.G):
                self._factors = direct_solver(analysis.dynamics).factors(self.G)
                if self._factors.is_definite():
                    return
        except np.linalg.LinAlgError:
            pass
        raise NoProof(f"{name} is not positive definite")

    def error_gains(self, omega: Array) -> Array:
        """The squared length of the state's error at each frequency, for a residual of length 1."""
        if len(self.scales) == 1:
            return np.full(len(omega), 4.0)
        return np.polyval(self.scales[::-1], omega**2) / (self._eta or omega) ** 2

    def dual_length(self, R: Array) -> float:
        """√tr(R'G⁻¹R)."""
        return _ROUNDING * math.sqrt(abs(np.vdot(R, self._factors.solve(R))))

    def slowest_rate(self) -> float:
        """For a first-order system: an estimate, by inverse iteration."""
        x, times_E = np.ones((self.G.shape[0], 1)), self._analysis.dynamics.times_E
        for _ in range(4):
            x = self._factors.solve(force := times_E(x / np.linalg.norm(x)))
        return float(np.vdot(x, force) / np.vdot(x, times_E(x))) / 2

    def _solve(self, X: Array) -> Array:
        parts = np.split(X, len(self.scales))
        return np.vstack(
            [self._factors.solve(x) / c if x.any() else x for x, c in zip(parts, self.scales)]
        )

    @cached_property
    def _linear_gain(self) -> float:
        """The most that ‖Cx‖ can be at length 1."""
        C = dense(self._analysis.matrices.C)
        return _ROUNDING * math.sqrt(abs(np.linalg.eigvalsh(C @ self._solve(C.T))).max())

    @cached_property
    def _quadratic_gain(self) -> float:
        """The most that the x'Mᵢx of all outputs together can be at length 1."""
        return math.hypot(*map(self._largest_eigenvalue, self._analysis.matrices.M))

    def _largest_eigenvalue(self, M: Matrix) -> float:
        """A bound on |μ| in Mv = μGv, by the power method.

        The start G⁻¹√d g has a part along v whose variance v' diag(d) v is at least 1, where d
        holds the rows' absolute sums. But for ``_CHANCE`` it is at least that large.
        """
        diagonal = self.G.diagonal() ** 0.5
        sums = diagonal * (abs(self.G) @ (1 / diagonal))
        roots = np.sqrt(np.kron(self.scales, sums))[:, None]
        x = self._solve(roots * np.random.default_rng(0).standard_normal(roots.shape))
        growth = -math.log(_CHANCE)
        for _ in range(_STEPS):
            x = self._solve(force := np.asarray(M @ x))
            if not (length := math.sqrt(abs(np.vdot(force, x)))):
                return 0.0
            x, growth = x / length, growth + math.log(length)
        return _ROUNDING * math.exp(growth / _STEPS)

    def output_errors(self, missing: float, known: float) -> tuple[float, float, float]:
        """If the states that are known and those that are missing have these lengths.

        They are the linear outputs' error, and the quadratic ones' from one cross term and from
        the missing states alone.
        """
        gain = self._quadratic_gain
        return self._linear_gain * missing, gain * missing * known, gain * missing**2
