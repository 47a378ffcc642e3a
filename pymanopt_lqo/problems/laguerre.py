"""The paper's Sylvester solver: expand both matrix exponentials in Laguerre functions.

    exp(At) = Σ Aᵢ φᵢ(t),   A₀ = √(2α)(αI − A)⁻¹,   Aᵢ = (A + αI)(A − αI)⁻¹Aᵢ₋₁

The φᵢ are orthonormal, so AX + XÂ' + F = 0 has the solution X = Σ Aᵢ F Âᵢ'.
"""

import warnings
from collections.abc import Iterator

import numpy as np

from .._common import Array, ConvergenceWarning, check_between, check_count
from ..linalg.dense.schur import SchurForm
from ..linalg.forms import Forms
from ..linalg.sparse.arnoldi import ritz_values
from ..linalg.sparse.factorizations import LU, shifted
from ..projection.local.dynamics import Dynamics
from .sylvester import SylvesterSolver, resolvent

_MAX_TERMS = 2000
_MAX_STORED_ENTRIES = 5e7


class LaguerreSylvester(SylvesterSolver):
    """X ≈ F F̂' and K ≈ −G Ĝ', with the large factors F and G computed once.

    Args:
        dynamics: The operator E⁻¹A.
        B, C, M: The rest of the system.
        alpha: The time scale α. By default it minimizes the rate of convergence at
            estimates of the extreme eigenvalues.
        terms: N. By default the first N at which the expansions of B, C' and MB have fallen
            to ``tolerance``, but at most 2000.
        tolerance: If N terms do not reach it, a ``ConvergenceWarning`` says so.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        B: Array,
        C: Array,
        M: Forms,
        *,
        alpha: float | None = None,
        terms: int | None = None,
        tolerance: float = 1e-10,
    ) -> None:
        super().__init__(B, C, M)
        self._dynamics = dynamics
        self.alpha = _best_alpha(dynamics) if alpha is None else check_between("alpha", alpha)
        self._factors = LU(shifted(dynamics.A, dynamics.E, self.alpha))
        check_between("tolerance", tolerance, 0, 1)
        fewest, most = (1, _MAX_TERMS) if terms is None else (check_count("terms", terms),) * 2
        outputs = np.hstack([C.T, *(M @ B)])
        F = []
        for (term, tail), (_, adjoint_tail) in zip(self._expand(B), self._expand(outputs, True)):
            F.append(term)
            tail = max(tail, adjoint_tail)
            if len(F) == most or (len(F) >= fewest and tail <= tolerance):
                break
        self.terms, self._F = len(F), np.hstack(F)
        if not tail <= tolerance:
            warnings.warn(
                f"the Laguerre expansion has not converged: {self.terms} terms with alpha = "
                f"{self.alpha:.3g} leave {tail:.1e}, above the tolerance {tolerance:.1e}; "
                "use more terms or an exact Sylvester solver",
                ConvergenceWarning,
                stacklevel=2,
            )
        # X lies in the range of F, so MX needs only an orthonormal basis of that.
        U, values, _ = np.linalg.svd(self._F, full_matrices=False)
        self._range = U[:, values > 1e-15 * values[0]]
        sources = np.hstack([C.T, *(M @ self._range)])
        fits = sources.size * self.terms <= _MAX_STORED_ENTRIES
        series = zip(range(self.terms), self._expand(sources, True))
        self._G = np.hstack([term for _, (term, _) in series]) if fits else None

    def _expand(self, start: Array, transposed: bool = False) -> Iterator[tuple[Array, float]]:
        """Each Aᵢ · start, with the share of ``start`` that is still unexpanded."""
        rest, root = start, np.sqrt(2 * self.alpha)
        sizes = np.maximum(np.linalg.norm(start, axis=0), 1e-300)
        while True:
            term = root * resolvent(self._dynamics, self._factors, rest, transposed)
            rest = rest - root * term
            yield term, float((np.linalg.norm(rest, axis=0) / sizes).max())

    def _small_terms(self, small: SchurForm) -> Array:
        """The stack of all Âᵢ."""
        assert small.V is not None and small.W is not None
        identity = np.eye(len(small.T))
        inverse = small.V @ np.linalg.solve(self.alpha * identity - small.T, small.W.T)
        terms, power = np.sqrt(2 * self.alpha) * inverse[None], identity - 2 * self.alpha * inverse
        while len(terms) < self.terms:
            terms, power = np.concatenate([terms, power @ terms]), power @ power
        return terms[: self.terms]

    def solve_X(self, small: SchurForm, B_hat: Array) -> Array:
        return self._F @ np.hstack(list(self._small_terms(small) @ B_hat)).T

    def solve_K(self, small: SchurForm, C_hat: Array, M_hat: Array, X: Array, MX: Array) -> Array:
        if self._G is None:
            return super().solve_K(small, C_hat, M_hat, X, MX)
        sources = np.vstack([C_hat, *(2 * self._range.T @ X @ M_hat)])
        return -self._G @ (sources @ self._small_terms(small)).reshape(-1, X.shape[1])

    def solve(self, small: SchurForm, F: Array, adjoint: bool = False) -> Array:
        """Any other right-hand side, as for a Hessian, takes N solves with the one LU."""
        X = np.zeros_like(F)
        for small_term, (term, _) in zip(self._small_terms(small), self._expand(F, adjoint)):
            X += term @ (small_term if adjoint else small_term.T)
        return X


def _best_alpha(dynamics: Dynamics) -> float:
    start = np.random.default_rng(0).standard_normal((dynamics.A.shape[0], 1))
    factors = LU(dynamics.A)
    outer, _ = ritz_values(dynamics.apply, start, 20)
    inverses, _ = ritz_values(lambda v: resolvent(dynamics, factors, v, False), start, 20)
    poles = np.concatenate([outer, 1 / inverses])
    poles = -abs(poles.real) + 1j * poles.imag
    alphas = np.geomspace(abs(poles).min(), abs(poles).max(), 200)[:, None]
    return float(alphas[abs((poles + alphas) / (poles - alphas)).max(axis=1).argmin(), 0])
