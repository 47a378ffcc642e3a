"""Shifted solves by algebraic multigrid, for 3-D meshes on which an LU gives out."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..._common import Array, Matrix, import_extra
from ..._matrices import is_symmetric
from .factorizations import Solve

_MOST_STEPS = 300


class MultigridSolver:
    """Conjugate gradients, or BiCGSTAB, preconditioned by a V-cycle of PyAMG."""

    complex_shifts = False
    setup_cost = 10

    def __init__(self) -> None:
        import_extra("pyamg", "amg")
        self._rigid: Array | None = None

    def __call__(self, matrix: Matrix, tolerance: float) -> Solve:
        matrix = scipy.sparse.csr_matrix(matrix)
        matrix.indices, matrix.indptr = (
            x.astype(np.int32) for x in (matrix.indices, matrix.indptr)
        )
        block = unknowns_per_node(matrix) if is_symmetric(matrix) else 0
        if block <= 1:
            return _solver(matrix, tolerance, _MOST_STEPS)
        if self._rigid is None:
            translations = _translations(matrix.shape[0], block)
            self._rigid = np.hstack([translations, _rotations(matrix, translations)])
        return _solver(matrix, tolerance, 4 * _MOST_STEPS, self._rigid, block)


def unknowns_per_node(matrix: Matrix) -> int:
    """Of a solid or a single field, if they go node by node; 0 for a shell, say.

    They show in this: inside the body, a translation takes no force.
    """
    diagonal = matrix.diagonal()
    for block in (3, 2, 1):
        if len(diagonal) % block == 0:
            forces = abs(matrix @ _translations(len(diagonal), block)).max(axis=1)
            if np.mean(forces < 0.01 * diagonal) > 0.5:
                return block
    return 0


def _translations(rows: int, block: int) -> Array:
    return np.tile(np.eye(block), (rows // block, 1))


def _rotations(matrix: scipy.sparse.csr_matrix, translations: Array) -> Array:
    """We have no coordinates. But seen from close by, the softest shapes are rigid rotations."""
    block = translations.shape[1]
    solve = _solver(matrix, 1e-3, _MOST_STEPS // 3, translations, block)
    X = np.random.default_rng(0).standard_normal((matrix.shape[0], 2 * block - 3))
    for _ in range(2):
        X = np.linalg.qr(solve(matrix.diagonal()[:, None] * X))[0]
    return X / abs(X).max(axis=0)


def _solver(
    matrix: scipy.sparse.csr_matrix,
    tolerance: float,
    steps: int,
    rigid: Array | None = None,
    block: int = 1,
) -> Solve:
    symmetric = is_symmetric(matrix)
    hierarchy = import_extra("pyamg", "amg").smoothed_aggregation_solver(
        matrix if block == 1 else matrix.tobsr((block, block)),
        rigid,
        symmetry="symmetric" if symmetric else "nonsymmetric",
        # The default weight estimates a spectral radius from a random vector.
        smooth=("jacobi", {"weighting": "local"}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        improve_candidates=None,
        max_coarse=500,
        coarse_solver="splu",
    )
    for level in hierarchy.levels[:-1]:
        # PyAMG leaves small blocks, which make a cycle twice as slow.
        level.A, level.P, level.R = level.A.tocsr(), level.P.tocsr(), level.R.tocsr()
    cycle = hierarchy.aspreconditioner()
    krylov = scipy.sparse.linalg.cg if symmetric else scipy.sparse.linalg.bicgstab

    def solve_column(b: Array) -> Array:
        size = np.linalg.norm(b) or 1.0  # BiCGSTAB's breakdown test is absolute
        return size * krylov(matrix, b / size, rtol=tolerance, maxiter=steps, M=cycle)[0]

    return lambda rhs: np.column_stack([solve_column(b) for b in rhs.T])
