"""How much memory the process may use."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

# By the controller's name in /proc/self/cgroup, which is empty in version 2.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def machine_memory(root: Path = Path("/")) -> float:
    """In GB; 16 where that is not known. A container or a batch job may have a part of it."""
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        return 16.0
    return min([installed, *_group_limits(root)]) / 1e9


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
