"""The limits of containers and batch jobs, on made-up file trees."""

import os

import pytest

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
