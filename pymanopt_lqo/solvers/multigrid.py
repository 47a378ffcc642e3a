"""Shifted solves by algebraic multigrid, for 3-D meshes on which an LU gives out."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .._common import Array, Matrix, import_extra
from .._matrices import is_symmetric
from .factorizations import Solve


class MultigridSolver:
    """Conjugate gradients, or BiCGSTAB, preconditioned by a V-cycle of PyAMG."""

    complex_shifts = False
    setup_cost = 10

    def __init__(self) -> None:
        import_extra("pyamg", "amg")

    def __call__(self, matrix: Matrix, tolerance: float) -> Solve:
        matrix = scipy.sparse.csr_matrix(matrix)
        matrix.indices, matrix.indptr = (
            x.astype(np.int32) for x in (matrix.indices, matrix.indptr)
        )
        symmetric = is_symmetric(matrix)
        hierarchy = import_extra("pyamg", "amg").smoothed_aggregation_solver(
            matrix,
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
            # PyAMG leaves 1 × 1 blocks, which make a cycle twice as slow.
            level.A, level.P, level.R = level.A.tocsr(), level.P.tocsr(), level.R.tocsr()
        cycle = hierarchy.aspreconditioner()
        krylov = scipy.sparse.linalg.cg if symmetric else scipy.sparse.linalg.bicgstab

        def solve_column(b: Array) -> Array:
            size = np.linalg.norm(b) or 1.0  # BiCGSTAB's breakdown test is absolute
            return size * krylov(matrix, b / size, rtol=tolerance, maxiter=300, M=cycle)[0]

        return lambda rhs: np.column_stack([solve_column(b) for b in rhs.T])
