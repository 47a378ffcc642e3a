"""3-D heat at order 10.  python benchmarks/cube.py [solvers] [ranks]

The second section needs the environment that scripts/test-petsc builds.
"""

import subprocess
import sys

import pymanopt_lqo as lqo

from measure import in_new_process, peak_gigabytes, plain_install, run_sections

ON_EACH_RANK = """
import sys
from pymanopt_lqo import petsc
A, B, C, M = petsc.heat_cube(int(sys.argv[1]))
result = petsc.reduce(A, B, C, M, order=10)
if A.comm.rank == 0:
    print(result.time, result.relative_error)
"""


def reduce_cube(points, solver, is_plain=False):
    with plain_install(is_plain):
        result = lqo.reduce(lqo.examples.heat_cube(points), 10, solver=solver)
    return result.time, result.relative_error, peak_gigabytes(), result.solver


def compare(points, *runs):
    times = []
    for run in runs:
        seconds, error, memory, name = in_new_process(reduce_cube, points, *run)
        times.append(seconds)
        print(
            f"  {points}^3, solver={run[0]}: {name}, error {error:.4e}, {seconds:.1f} s = "
            f"{seconds / times[0]:.2f} x the first, peak {memory:.2f} GB",
            flush=True,
        )


def solvers():
    """the default with the extras fast and amg, against each solver by name"""
    compare(48, [None], ["amg"], ["direct", True])
    compare(100, ["amg"], [None])


def ranks():
    """PETSc on one rank and on two, best of two runs"""
    for points in (48, 100):
        times = []
        for count in (1, 2):
            command = ["mpiexec", "-n", str(count), sys.executable, "-c", ON_EACH_RANK, str(points)]
            runs = (subprocess.check_output(command, text=True).split() for _ in range(2))
            seconds, error = min(tuple(map(float, run)) for run in runs)
            times.append(seconds)
            print(f"  {points}^3 on {count}: error {error:.4e}, {seconds:6.1f} s", flush=True)
        print(f"  two ranks are {times[0] / times[1]:.2f} times faster")


if __name__ == "__main__":
    run_sections(solvers, ranks)
