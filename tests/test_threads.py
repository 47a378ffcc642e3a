"""BLAS threads, in a new process: the other tests hold BLAS to one thread."""

import os
import subprocess
import sys

PRELUDE = """
import threading
from concurrent.futures import ThreadPoolExecutor

from scipy.sparse.linalg import LinearOperator, splu
from threadpoolctl import threadpool_info, threadpool_limits

import pymanopt_lqo as lqo

def counts():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}

def spying(spy):
    plate = lqo.examples.plate(12)
    M = LinearOperator(plate.A.shape, lambda x: (spy(), x)[1], dtype=float)
    return lqo.LQOSystem(plate.A, plate.B, plate.C, M)

"""


def run(code):
    command, env = [sys.executable, "-c", PRELUDE + code], os.environ | {"OMP_NUM_THREADS": "2"}
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, env=env)
    assert done.returncode == 0, done.stderr


def test_overlapping_reductions_give_the_threads_back():
    run("""
first_in, second_in, first_out = (threading.Event() for _ in range(3))
armed, before = [], counts()
first = spying(lambda: armed and (first_in.set(), second_in.wait(5)))
second = spying(lambda: armed and (second_in.set(), first_out.wait(5)))
armed.append(True)
with ThreadPoolExecutor(2) as pool:
    a = pool.submit(lqo.reduce, first, 3, solver="direct")
    first_in.wait(5)
    b = pool.submit(lqo.reduce, second, 3, solver="direct")
    a.result(), first_out.set(), b.result()
    assert counts() == before, counts()
    with threadpool_limits(1):  # the pool's threads are alive, but no longer in control
        assert counts() == {1}
""")


def test_a_users_solver_has_the_users_threads_and_the_rest_has_one():
    run("""
in_solver, elsewhere = [], []
def solver(matrix, tolerance):
    in_solver.append(counts())
    factors = splu(matrix.tocsc())
    return lambda rhs: (in_solver.append(counts()), factors.solve(rhs))[1]

system = spying(lambda: len(in_solver) > 1 and len(elsewhere) < 5 and elsewhere.append(counts()))
with threadpool_limits(2):
    lqo.reduce(system, 3, solver=solver)
    assert counts() == {2}
assert set().union(*in_solver) == {2} and set().union(*elsewhere) == {1}
""")
