"""A steel block in a band.  python benchmarks/solid.py [million] [ranks]

The second section needs the environment that scripts/test-petsc builds.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

import pymanopt_lqo as lqo

import structures
from measure import in_new_process, peak_gigabytes, plain_install, run_sections

ORDER, BAND, SMALL = 6, lqo.Band(0, 3000, "Hz"), (96, 18, 14)


def reduce_block(cells, band=BAND, order=ORDER, is_plain=False):
    system = structures.block(cells)[0].system("velocity")
    with plain_install(is_plain):
        result = lqo.reduce(system, order, focus=band)
    assert result.converged
    return system.order, result.solver, result.relative_error, result.time, peak_gigabytes()


def million():
    """with the solver that is chosen for it, with the extra fast and without"""
    for is_plain in (False, True):
        found = in_new_process(reduce_block, (192, 36, 23), lqo.Band(0, 1000, "Hz"), 10, is_plain)
        print("  {} states, {}: error {:.4e}, {:.0f} s, peak {:.1f} GB".format(*found), flush=True)


def on_each_rank(cells, focus=BAND, damping=None, **options):
    """For brevity each rank assembles the whole, and keeps its rows."""
    from petsc4py import PETSc

    from pymanopt_lqo import petsc

    block, places = structures.block(cells)
    B = PETSc.Vec().createMPI(places.size, bsize=3)
    coordinates, rows = B.duplicate(), slice(*B.getOwnershipRange())
    B.array[:], coordinates.array[:] = block.load[rows, 0], places.ravel()[rows]

    def shared_out(matrix):
        own = matrix[rows].sorted_indices()
        csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
        return PETSc.Mat().createAIJ((B.sizes, B.sizes), bsize=3, csr=csr)

    mass, viscous, K, surface = map(
        shared_out, (block.mass, block.damping(), block.stiffness, block.surface)
    )
    K.setNearNullSpace(PETSc.NullSpace().createRigidBody(coordinates))
    return petsc.reduce_structure(
        mass, damping or viscous, K, B, M_velocity=surface, order=ORDER, focus=focus, **options
    )


def report():
    from mpi4py import MPI

    result = on_each_rank(SMALL)
    if MPI.COMM_WORLD.rank == 0:
        print(result.time, result.relative_error)


def ranks():
    """PETSc on one rank and on two, beside the direct solver"""
    print("  {} states, {}: error {:.4e}, {:.1f} s".format(*reduce_block(SMALL)))
    code, times = "import solid; solid.report()", []
    for count in (1, 2):
        command = ["mpiexec", "-n", str(count), sys.executable, "-c", code]
        printed = subprocess.check_output(command, text=True, cwd=Path(__file__).parent)
        seconds, error = np.array(printed.split(), float)
        times.append(seconds)
        print(f"  on {count}: error {error:.4e}, {seconds:.1f} s", flush=True)
    print(f"  two ranks are {times[0] / times[1]:.2f} times faster")


if __name__ == "__main__":
    run_sections(million, ranks)
