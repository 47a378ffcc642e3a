"""The guards around rslab."""

import importlib.metadata
import os
import subprocess
import sys

import pytest
import scipy.sparse

from pymanopt_lqo.linalg.sparse import fill, supernodal

pytest.importorskip("rslab")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /proc")

FACTORIZED = """
import os, signal, numpy as np, pymanopt_lqo as lqo
from pymanopt_lqo.linalg.sparse import supernodal
A = lqo.examples.heat_cube(20).A
B, before = np.ones((A.shape[0], 8)), len(os.listdir("/proc/self/task"))
factors = supernodal.Supernodal(A)
factors.solve(B)
"""


def run(script, **environment):
    command = [sys.executable, "-c", FACTORIZED + script]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize(
    ("version", "is_used"), [("1.13.2", False), ("1.20.0", True), ("2.0.0", False)]
)
def test_only_known_versions_are_used(monkeypatch, version, is_used):
    monkeypatch.setattr(importlib.metadata, "version", lambda _: version)
    assert supernodal.is_installed.__wrapped__() == is_used


@on_linux
def test_a_forked_child_can_solve_and_reduce():
    script = """
supernodal._LEAST_ENTRIES = 0
if not (child := os.fork()):
    signal.alarm(100)
    result = lqo.reduce(lqo.examples.heat_cube(14), 4, solver="direct")
    print(np.allclose(A @ factors.solve(B), B), result.converged, flush=True)
    os._exit(0)
os.waitpid(child, 0)
"""
    assert run(script) == "True True"


@on_linux
def test_each_of_its_two_pools_follows_omp_num_threads():
    script = 'print(len(os.listdir("/proc/self/task")) - before)'
    assert int(run(script, OMP_NUM_THREADS="1")) <= 2 < int(run(script, OMP_NUM_THREADS="3"))


def test_the_peak_must_fit_and_not_only_the_factors(monkeypatch):
    line = scipy.sparse.diags_array([-1, 2.5, -1], offsets=[-1, 0, 1], shape=(20, 20))
    cube = scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line)
    size = 8 * supernodal.Supernodal(cube).nnz
    monkeypatch.setattr(fill, "machine_memory", lambda: 1.3 * size / 1e9)
    with pytest.raises(MemoryError, match="would take"):
        supernodal.Supernodal(cube)
