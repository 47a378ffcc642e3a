"""Choosing the solver for a large model, among those that are installed."""

import functools
import importlib.util

import numpy as np
import scipy.sparse

from .._common import Array, Matrix, check_choice
from .._matrices import is_symmetric
from . import supernodal
from .definiteness import is_plainly_definite
from .dynamics import Dynamics
from .factorizations import LU, ShiftedSolver, Solve, direct_solver, shifted
from .fill import Sweep, check_fits, fits
from .multigrid import MultigridSolver, unknowns_per_node
from .pencil import meets_tolerance

# The work for each entry above which multigrid beats SuperLU, and the extra fast. On cubes these
# are about 26³ and 53³ states.
_SUPERLU_WORK, _FAST_WORK = 1.15e3, 9.4e3
# For each predicted entry. SuperLU keeps both triangles, with indices, and its order fills more.
_SUPERLU_BYTES = 32
# The predicted fill may be so many times too low.
_DOUBT = 2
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
    """Factorizations, unless multigrid suits the model and is faster, or they may not fit."""
    structure, A = dynamics.structure, dynamics.A
    matrix = structure.stiffness if structure else A
    if not scipy.sparse.issparse(matrix) or matrix.shape[0] < _MODEST:
        return direct_solver
    if structure is None and dynamics.E is not None:
        matrix = shifted(A, dynamics.E, 1.0)
    sweep, is_fast = Sweep.of(matrix), supernodal.suits(matrix)
    size = _factor_bytes(sweep, matrix, is_fast)
    if may_iterate and importlib.util.find_spec("pyamg"):
        is_slow = sweep.work > (_FAST_WORK if is_fast else _SUPERLU_WORK)
        is_wanted = not fits(_DOUBT * size) or (is_slow and is_plainly_definite(-A))
        if is_wanted and _suits_multigrid(dynamics):
            return MultigridOrDirect() if fits(size) else MultigridSolver()
    if not is_fast:  # rslab counts its own entries before it factorizes
        check_fits(matrix.shape[0], size)
    return direct_solver


def _factor_bytes(sweep: Sweep, matrix: Matrix, is_fast: bool) -> float:
    """A bound, if even that fits with ease."""
    if fits(_DOUBT * (most := _SUPERLU_BYTES * sweep.most_entries)):
        return most
    return sweep.entries() * ((8 if is_symmetric(matrix) else 16) if is_fast else _SUPERLU_BYTES)


def _suits_multigrid(dynamics: Dynamics) -> bool:
    """Whether real shifts will do, and leave a matrix like that of diffusion or of a solid."""
    structure, A, E = dynamics.structure, dynamics.A, dynamics.E
    if structure:
        return structure.has_energy and unknowns_per_node(structure.stiffness) > 0
    has_no_waves = (abs(A - A.T).sum(axis=1) <= -A.diagonal()).all()
    return bool(has_no_waves and (E is None or E.diagonal().min() > 0))
