"""How much memory the process may use."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

# By the controller's name in /proc/self/cgroup, which is empty in version 2.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def machine_memory(root: Path = Path("/")) -> float:
    """In GB. A container, a batch job or ``ulimit -v`` may leave a part of it."""
    return min([psutil.virtual_memory().total, *_group_limits(root), *_address_space()]) / 1e9


def _address_space() -> Iterator[int]:
    """The bytes that are left of a limit on it."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            yield max(limit - process.memory_info().vms, 0)


def _group_limits(root: Path) -> Iterator[int]:
    """Those of Linux's control groups that hold the process, in bytes."""
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controller, path = line.split(":", 2)
            if name := _LIMIT_FILES.get(controller):
                group = Path(path.lstrip("/"))
                for folder in (group, *group.parents):
                    with contextlib.suppress(OSError, ValueError):  # not mounted, or "max"
                        yield int((root / "sys/fs/cgroup" / controller / folder / name).read_text())
