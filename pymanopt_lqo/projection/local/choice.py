"""Choosing the solver for a large model, among those that are installed."""

import importlib.util
from typing import TypeAlias

import scipy.sparse

from ..._common import Matrix, check_choice
from ..._matrices import is_symmetric
from ...linalg.sparse import supernodal
from ...linalg.sparse.fill import Sweep, fits
from ...linalg.sparse.multigrid import MultigridSolver
from ...linalg.sparse.solver import CheckedSolver, DirectSolver, ShiftedSolver, Solver
from .dynamics import Dynamics

SolverChoice: TypeAlias = str | ShiftedSolver | None

# The work for each entry above which multigrid beats SuperLU, and the extra fast. On cubes these
# are about 26³ and 53³ states.
_SUPERLU_WORK, _FAST_WORK = 1.15e3, 9.4e3
# For each predicted entry. SuperLU keeps both triangles, with indices, and its order fills more.
_SUPERLU_BYTES = 32
# For each entry of one triangle, at the peak of rslab's factorization.
_FAST_BYTES = 18
# The predicted fill may be so many times too low.
_DOUBT = 2
# Below this many rows any solver will do.
_MODEST = 10_000


def check_solver(choice: object) -> None:
    if choice is not None and not callable(choice):
        check_choice("solver", choice, ("direct", "amg"))


def chosen_solver(model: Dynamics, choice: SolverChoice, inputs: int, may_iterate: bool) -> Solver:
    """By default factorizations, unless multigrid suits and is faster, or they may not fit."""
    if callable(choice):
        return CheckedSolver(choice)
    if choice == "amg":
        return CheckedSolver(MultigridSolver())
    if choice or not scipy.sparse.issparse(matrix := model.pattern()) or matrix.shape[0] < _MODEST:
        return DirectSolver(inputs)
    sweep, is_fast = Sweep.of(matrix), supernodal.suits(matrix)
    size = _factor_bytes(sweep, matrix, is_fast)
    if may_iterate and importlib.util.find_spec("pyamg"):
        is_slow = sweep.work > (_FAST_WORK if is_fast else _SUPERLU_WORK)
        is_wanted = not fits(_DOUBT * size) or (is_slow and model.is_diffusion())
        if is_wanted and model.suits_multigrid():
            return CheckedSolver(MultigridSolver(), DirectSolver(inputs) if fits(size) else None)
    # rslab counts its own entries before it factorizes.
    return DirectSolver(inputs, 0 if is_fast else size)


def direct_solver(model: Dynamics, choice: SolverChoice = None) -> DirectSolver:
    """For inverse iteration, whose nearly singular matrices only a factorization can take."""
    solver = chosen_solver(model, "direct" if choice == "direct" else None, 1000, False)
    assert isinstance(solver, DirectSolver)
    return solver


def _factor_bytes(sweep: Sweep, matrix: Matrix, is_fast: bool) -> float:
    """The bytes of the factors: an upper bound if even that fits with ease, else a prediction."""
    if fits(_DOUBT * (most := _SUPERLU_BYTES * sweep.most_entries)):
        return most
    triangles = 1 if is_symmetric(matrix) else 2
    return sweep.entries() * (triangles * _FAST_BYTES if is_fast else _SUPERLU_BYTES)
