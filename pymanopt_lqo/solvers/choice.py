"""Choosing the solver for a large model, among those that are installed."""

import functools
import importlib.util

import numpy as np
import scipy.sparse

from .._common import Array, Matrix, check_choice
from . import supernodal
from .definiteness import is_plainly_definite
from .dynamics import Dynamics
from .factorizations import LU, ShiftedSolver, Solve, direct_solver, shifted
from .fill import check_fits, predicted_fill
from .multigrid import MultigridSolver
from .pencil import meets_tolerance

# The work for each row above which multigrid beats SuperLU, and the extra fast. On cubes these
# are about 26³ and 53³ states.
_SUPERLU_WORK, _FAST_WORK = 8e3, 6.5e4
# Below this many rows any solver will do.
_MODEST = 10_000


def named_solver(solver: str | ShiftedSolver) -> ShiftedSolver:
    if callable(solver):
        return solver
    check_choice("solver", solver, ("direct", "amg"))
    return direct_solver if solver == "direct" else MultigridSolver()


class MultigridOrDirect(MultigridSolver):
    """Goes over to factorizations for good, once a solve has not converged."""

    def __call__(self, matrix: Matrix, tolerance: float) -> Solve:
        iterate = super().__call__(matrix, tolerance) if self.name == "amg" else None
        factors = functools.cache(lambda: LU(matrix))

        def solve(rhs: Array) -> Array:
            if iterate and self.name == "amg":
                X = iterate(rhs)
                missed, size, rounding = (
                    np.linalg.norm(x, axis=0)
                    for x in (matrix @ X - rhs, rhs, matrix.diagonal()[:, None] * X)
                )
                if meets_tolerance(missed, size, rounding, tolerance):
                    return X
            self.name = f"direct ({factors().library})"
            return factors().solve(rhs)

        return solve


def best_solver(dynamics: Dynamics, may_iterate: bool) -> ShiftedSolver:
    """Multigrid for 3-D diffusion, and otherwise factorizations."""
    structure, A = dynamics.structure, dynamics.A
    matrix = structure.stiffness if structure else A
    if not scipy.sparse.issparse(matrix) or matrix.shape[0] < _MODEST:
        return direct_solver
    if structure is None and dynamics.E is not None:
        matrix = shifted(A, dynamics.E, 1.0)
    fill, is_fast = predicted_fill(matrix), supernodal.suits(matrix)
    if (
        may_iterate
        and fill.work > (_FAST_WORK if is_fast else _SUPERLU_WORK)
        and importlib.util.find_spec("pyamg")
        and is_plainly_definite(-A)
        and (abs(A - A.T).sum(axis=1) <= abs(A.diagonal())).all()  # no waves, so real shifts do
        and (dynamics.E is None or dynamics.E.diagonal().min() > 0)
    ):
        return MultigridOrDirect()
    # SuperLU keeps both triangles, with indices, and its order makes about twice the fill.
    check_fits(matrix.shape[0], fill.entries * (8 if is_fast else 32))
    return direct_solver
