"""Type names, the warning class, checks of arguments and text tables, for every layer."""

import importlib
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, sparray, spmatrix
from scipy.sparse.linalg import LinearOperator

Array: TypeAlias = np.ndarray
Matrix: TypeAlias = Array | csr_array
Operator: TypeAlias = Matrix | LinearOperator
MatrixLike: TypeAlias = ArrayLike | sparray | spmatrix  # what a user may pass
Point: TypeAlias = Any  # whatever a Pymanopt manifold makes of it
Tangent: TypeAlias = Any

EPS = float(np.finfo(float).eps)


class ConvergenceWarning(RuntimeWarning):
    """A computation stopped short of the accuracy that was asked for.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", lqo.ConvergenceWarning)
        ...     lqo.reduce(lqo.examples.plate(8), 5, max_iterations=0)
        Traceback (most recent call last):
        pymanopt_lqo._common.ConvergenceWarning: input-normal: not converged: ...
    """


def check_count(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return ``value`` if it is a whole number in the given range."""
    count = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None
    if count is None or count < least or (most is not None and count > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}")
    return count


def check_between(name: str, value: object, low: float = 0, high: float = np.inf) -> float:
    """Return ``value`` if it is a number strictly between ``low`` and ``high``."""
    if not isinstance(value, Real) or not low < float(value) < high:
        span = f"above {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be a finite number {span}, not {value!r}")
    return float(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise unless ``value`` is one of the strings in ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A table as text, with two spaces between its columns."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows)]
    return "\n".join("".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def by_columns(columns: Mapping[str, Sequence[str]]) -> str:
    """A table as text, from each column's title and its cells."""
    return aligned([tuple(columns), *zip(*columns.values())])


def unused(name: str, taken: set[str]) -> str:
    """The name, with underscores added until it is not among those taken. Then it is taken too."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module}: install pymanopt-lqo with its extra [{extra}]"
        ) from error
