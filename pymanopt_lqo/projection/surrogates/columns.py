"""A growing set of long vectors. They stay in one array, because narrow products are slow."""

from __future__ import annotations

import numpy as np

from ..._common import Array

# The first store has room for so many. The pages of those not in use cost no memory.
_FIRST_COLUMNS = 128


class Columns:
    """The leading columns of a store that longer sets share. No set changes another."""

    def __init__(self, store: Array, count: int, used: list[int] | None = None) -> None:
        self._store, self.array = store, store[:, :count]
        self._used = used or [count]  # the length of the longest set, which they all share

    @classmethod
    def none(cls, rows: int) -> Columns:
        return cls(np.empty((rows, 0), order="F"), 0)

    def __reduce__(self) -> tuple[object, ...]:
        return Columns, (self.array, len(self))

    def __len__(self) -> int:
        return self.array.shape[1]

    def grown(self, count: int) -> tuple[Columns, Array]:
        """A set with more columns, and those columns, for the caller to fill."""
        k, store, used = len(self), self._store, self._used
        if k + count > store.shape[1] or (count and used[0] > k):
            store = np.empty((len(store), max(2 * k, k + count, _FIRST_COLUMNS)), order="F")
            store[:, :k], used = self.array, [k]
        used[0] = max(used[0], k + count)
        return Columns(store, k + count, used), store[:, k : k + count]

    def leading(self, count: int) -> Columns:
        return Columns(self._store, count, self._used)

    def combine(self, coefficients: Array) -> Array:
        return self.array @ coefficients
