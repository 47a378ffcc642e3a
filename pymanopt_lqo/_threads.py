"""Keeping BLAS on one thread where more would slow it down.

The limit is global to the process, and threadpoolctl lets only the Python thread that set it
lift it again. So one thread at a time holds it, and others run under whatever limit they find.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

# Below this size waking the threads costs more than they save. NumPy and SciPy each bring a
# pool whose idle threads spin, so mixing their calls on small matrices is slower still.
_WORTH_THREADS = 1500

_turn = threading.Lock()


class _Holder(threading.local):
    limit: contextlib.ExitStack | None = None


_holder = _Holder()


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _set_limit(limit: contextlib.ExitStack) -> None:
    def counts() -> list[int]:
        return [library.num_threads for library in _blas().lib_controllers]

    before = counts()
    if max(before, default=1) > 1:
        limiter = _blas().limit(limits=1)
        # If someone else's thread is in control, what we saw is theirs to restore.
        if counts() != before:
            limit.enter_context(limiter)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """A context for sparse solves, narrow products and small matrices."""
    if not _turn.acquire(blocking=False):
        yield
        return
    try:
        with contextlib.ExitStack() as _holder.limit:
            _set_limit(_holder.limit)
            yield
    finally:
        _holder.limit = None
        _turn.release()


@contextlib.contextmanager
def users_threads() -> Iterator[None]:
    """A context inside ``one_thread`` for code that knows best, such as a user's solver."""
    limit = _holder.limit
    if limit is not None:
        limit.close()
    try:
        yield
    finally:
        if limit is not None:
            _set_limit(limit)


def threads_for(size: int) -> contextlib.AbstractContextManager[None]:
    """A context for dense work on square matrices of this size."""
    return contextlib.nullcontext() if size >= _WORTH_THREADS else one_thread()
