"""The limits of containers and batch jobs, on made-up file trees."""

import gzip
import os
import subprocess
import sys
import types

import numpy as np
import psutil
import pytest

import pymanopt_lqo as lqo
from pymanopt_lqo._memory import machine_memory

pytestmark = pytest.mark.skipif(not hasattr(os, "sysconf"), reason="needs a POSIX system")


def memory_with(root, groups, limits):
    files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return machine_memory(root)


@pytest.mark.parametrize(
    "groups, limits",
    [
        ("0::/", {"memory.max": 250_000_000}),
        ("0::/job/step", {"job/memory.max": 250_000_000, "job/step/memory.max": "max"}),
        ("0::/job/step", {"job/memory.max": 500_000_000, "job/step/memory.max": 250_000_000}),
        ("3:cpu:/\n4:memory:/job\n0::/", {"memory/job/memory.limit_in_bytes": 250_000_000}),
        ("4:memory:/not/mounted", {"memory/memory.limit_in_bytes": 250_000_000}),
    ],
)
def test_the_tightest_limit_counts(groups, limits, tmp_path):
    assert memory_with(tmp_path, groups, limits) == 0.25


@pytest.mark.parametrize(
    "groups, limits",
    [
        ("0::/", {"memory.max": "max"}),
        ("0::/mine", {"other/memory.max": 1000}),
        ("4:memory:/", {"memory/memory.limit_in_bytes": 2**63 - 4096}),
        ("garbled", {}),
    ],
)
def test_without_a_limit_it_is_what_is_installed(groups, limits, tmp_path):
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    assert machine_memory(tmp_path) == installed
    assert memory_with(tmp_path, groups, limits) == installed


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_a_limit_on_the_address_space_counts():
    script = """
import psutil, resource
from pymanopt_lqo._memory import machine_memory
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8, -1))
print(machine_memory())
"""
    assert float(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(0.1, 0.1)


def test_a_system_without_posix_is_asked_too(monkeypatch, tmp_path):
    monkeypatch.delattr(psutil, "RLIMIT_AS", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(total=96e9))
    assert machine_memory(tmp_path) == 96


@pytest.mark.parametrize(
    "start", [b"", b"%%MatrixMarket matrix array real general\n", b"1 1 2.0\n"]
)
def test_a_gzip_is_measured_before_it_is_parsed(tmp_path, start):
    (tmp_path / "K.gz").write_bytes(gzip.compress(start) + 600 * gzip.compress(b"\n" * 10**7))
    with pytest.raises(ValueError, match="expands to more than.*memory_limit"):
        lqo.read_matrix(tmp_path / "K.gz", memory_limit=0.1)


def test_running_out_of_memory_is_not_called_damage(monkeypatch, tmp_path):
    def fail(*arguments, **options):
        raise MemoryError

    (tmp_path / "K.txt").write_text("1 1 2.0\n")
    monkeypatch.setattr(np, "loadtxt", fail)
    with pytest.raises(ValueError, match="memory ran out"):
        lqo.read_matrix(tmp_path / "K.txt")
