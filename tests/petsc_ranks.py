"""What each rank does for test_petsc.py. It writes its findings to FOLDER/rankN.npz."""

import sys
from pathlib import Path

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

import pymanopt_lqo as lqo  # noqa: E402
from pymanopt_lqo import petsc  # noqa: E402
from pymanopt_lqo.petsc.pencil import PetscPencil  # noqa: E402

case, folder, rank = sys.argv[1], Path(sys.argv[2]), PETSc.COMM_WORLD.rank
A, B, C, M = petsc.heat_cube(12)
E = None
if case == "files":
    A, B, C, M, E = (folder / name for name in "ABCME")
elif case == "unstable":
    A.shift(50)
elif case == "singular":
    E = M.copy()
    E.zeroRows([0], diag=0)
elif case == "lone failure" and rank == 1:
    PetscPencil.factorize = lambda *arguments: 1 / 0
result = petsc.reduce(A, B, C, M, E, order=5, method="krylov" if case == "krylov" else None)
lqo.save(result.system, folder / f"model{rank}.npz")
np.savez(folder / f"rank{rank}.npz", error=result.relative_error, basis=result.basis)
