"""Sums over the processes that share a model."""

from typing import TypeVar

import numpy as np

from ..._common import Array

Value = TypeVar("Value")


class Processes:
    """This class stands for a single one.

    Tall arrays hold the rows that this process owns. Everything else is small, and the same on all.
    """

    rank = 0

    def total(self, part: Array) -> Array:
        return part

    def agree(self, value: Value) -> Value:
        """The first process's value, so that rounding cannot send them different ways."""
        return value

    def everywhere(self, holds: Array) -> bool:
        return not self.total(np.array([(~holds).sum()], float)).item()

    def inner(self, X: Array, Y: Array) -> Array:
        """X'Y, where Y may be a stack."""
        return self.total(X.T @ Y)

    def random_vector(self, rows: int) -> Array:
        return np.random.default_rng(self.rank).standard_normal((rows, 1))
