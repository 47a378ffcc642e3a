"""Keeping BLAS on one thread where more would slow it down."""

import contextlib
import functools
import threading
from typing import Any

from threadpoolctl import ThreadpoolController

# Below this size waking the threads costs more than they save. NumPy and SciPy each bring a
# pool whose idle threads spin, so mixing their calls on small matrices is slower still.
_WORTH_THREADS = 1500


class _OneThread:
    """The limit is global to the process, so only the outermost use sets and restores it."""

    def __init__(self) -> None:
        self._lock, self._depth = threading.Lock(), 0

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._depth:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._depth += 1

    def __exit__(self, *exception: Any) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                self._limit.restore_original_limits()


_one_thread = _OneThread()


def threads_for(size: int) -> contextlib.AbstractContextManager[Any]:
    """A context for dense work on square matrices of this size."""
    return contextlib.nullcontext() if size >= _WORTH_THREADS else _one_thread
