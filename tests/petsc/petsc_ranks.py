"""What each rank does for test_petsc.py. It writes its findings to FOLDER/rankN.npz."""

import sys
from pathlib import Path

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

import pymanopt_lqo as lqo  # noqa: E402
from pymanopt_lqo import petsc  # noqa: E402
from pymanopt_lqo.petsc.distributed import KspSolver  # noqa: E402

case, folder, rank = sys.argv[1], Path(sys.argv[2]), PETSc.COMM_WORLD.rank
A, B, C, M = petsc.heat_cube(12)
E = None
if case == "files":
    A, B, C, M, E = (folder / name for name in "ABCME")
elif case == "unstable":
    A.shift(50)
elif case == "sbaij":
    A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    A = A.convert("sbaij")
elif case == "floating part":
    # Its last two states exchange heat only with each other, and no input or output sees them.
    pair = [A.size[0] - 2, A.size[0] - 1]
    A.zeroRowsColumns(pair, -1.0)
    if rank == A.comm.size - 1:
        A.setValues(pair, pair, [-1.0, 1, 1, -1])
        C.array[-2:] = 0
    A.assemble()
elif case == "uneven":
    viewer = PETSc.Viewer().createBinary(str(folder / "A"))
    A = PETSc.Mat().create()
    A.setSizes([(100 if rank else 12**3 - 100, 12**3)] * 2)
    A, (B, C, M) = A.load(viewer), (folder / name for name in "BCM")
elif case == "singular":
    E = M.copy()
    E.zeroRows([0], diag=0)
elif case == "lone failure" and rank == 1:
    KspSolver.factorize = lambda *arguments: 1 / 0
focus = lqo.Band(10, 300) if case.endswith("in a band") else None
if case.startswith("solid"):
    sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
    import solid

    dampings = {
        "modal": lqo.ModalDamping(0.02),
        "lossy": lqo.LossFactor(0.04),
        "layered": lqo.Viscoelastic(M, lambda s: 1j),
    }
    damping = next((dampings[word] for word in case.split() if word in dampings), None)
    result = solid.on_each_rank((20, 3, 2), focus and solid.BAND, damping)
elif case.startswith("family"):
    h, g = lqo.Parameter("h", 1e3, 1e6, log=True), lqo.Parameter("g", 1, 2)
    goal = {"tol": 1e-2, "focus": focus}
    if "structure" in case:
        outputs = {"C": [g * C, C], "M": [None, g * M], "M_velocity": [None, M]}
        damping = lqo.LossFactor(0.05 * g)
        result = petsc.reduce_structure(g * M, damping, -A + h * M, B, **outputs, **goal)
    else:
        result = petsc.reduce(A - h * M, B + g * C, C, g**2 * M, **goal)
else:
    result = petsc.reduce(
        A, B, C, M, E, order=5, focus=focus, method="krylov" if case == "krylov" else None
    )
lqo.save(result.system, folder / f"model{rank}.npz")
np.savez(folder / f"rank{rank}.npz", error=result.relative_error, basis=result.basis)
