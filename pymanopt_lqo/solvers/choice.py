"""Choosing the solver for a large model, among those that are installed."""

import functools
import importlib.util
from typing import Protocol, TypeAlias

import numpy as np
import scipy.sparse

from .._common import Array, Matrix, check_choice
from .._matrices import is_symmetric
from . import supernodal
from .factorizations import LU
from .fill import Sweep, fits
from .multigrid import MultigridSolver
from .solver import CheckedSolver, DirectSolver, ShiftedSolver, Solve, Solver, meets_tolerance

SolverChoice: TypeAlias = str | ShiftedSolver | None

# The work for each entry above which multigrid beats SuperLU, and the extra fast. On cubes these
# are about 26³ and 53³ states.
_SUPERLU_WORK, _FAST_WORK = 1.15e3, 9.4e3
# For each predicted entry. SuperLU keeps both triangles, with indices, and its order fills more.
_SUPERLU_BYTES = 32
# The predicted fill may be so many times too low.
_DOUBT = 2
# Below this many rows any solver will do.
_MODEST = 10_000


class Candidate(Protocol):
    """What the choice asks of a model."""

    def pattern(self) -> Matrix:
        """A matrix like those that will be factorized."""

    def suits_multigrid(self) -> bool:
        """Whether real shifts will do, and leave a matrix like that of diffusion or of a solid."""

    def is_diffusion(self) -> bool: ...


def check_solver(choice: object) -> None:
    if choice is not None and not callable(choice):
        check_choice("solver", choice, ("direct", "amg"))


def chosen_solver(model: Candidate, choice: SolverChoice, inputs: int, may_iterate: bool) -> Solver:
    """By default factorizations, unless multigrid suits and is faster, or they may not fit."""
    if callable(choice):
        return CheckedSolver(choice, is_users=True)
    if choice == "amg":
        return CheckedSolver(MultigridSolver(), is_users=False)
    if choice or not scipy.sparse.issparse(matrix := model.pattern()) or matrix.shape[0] < _MODEST:
        return DirectSolver(inputs)
    sweep, is_fast = Sweep.of(matrix), supernodal.suits(matrix)
    size = _factor_bytes(sweep, matrix, is_fast)
    if may_iterate and importlib.util.find_spec("pyamg"):
        is_slow = sweep.work > (_FAST_WORK if is_fast else _SUPERLU_WORK)
        is_wanted = not fits(_DOUBT * size) or (is_slow and model.is_diffusion())
        if is_wanted and model.suits_multigrid():
            multigrid = MultigridOrDirect() if fits(size) else MultigridSolver()
            return CheckedSolver(multigrid, is_users=False)
    # rslab counts its own entries before it factorizes.
    return DirectSolver(inputs, 0 if is_fast else size)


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


def direct_solver(model: Candidate, choice: SolverChoice = None) -> DirectSolver:
    """For inverse iteration, whose nearly singular matrices only a factorization can take."""
    solver = chosen_solver(model, "direct" if choice == "direct" else None, 1000, False)
    assert isinstance(solver, DirectSolver)
    return solver


def _factor_bytes(sweep: Sweep, matrix: Matrix, is_fast: bool) -> float:
    """A bound, if even that fits with ease."""
    if fits(_DOUBT * (most := _SUPERLU_BYTES * sweep.most_entries)):
        return most
    return sweep.entries() * ((8 if is_symmetric(matrix) else 16) if is_fast else _SUPERLU_BYTES)
