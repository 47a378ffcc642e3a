"""The system whose output is the difference of two others'."""

from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._common import Operator
from ..._matrices import frozen
from ...projection.local.dynamics import Dynamics
from ..analysis import Analysis, SystemMatrices


def difference(first: Analysis, second: Analysis) -> Analysis:
    """It remembers its operands, whose norms and responses are better taken one by one."""
    a, b = first.matrices, second.matrices
    check_alike(a, b)
    places = tuple(sorted({*a.places, *b.places}))
    mine, theirs = first.form_for_each_output, second.form_for_each_output
    matrices = SystemMatrices(
        _SideBySide(a, b),
        np.vstack([a.B, b.B]),
        scipy.sparse.hstack([csr_array(a.C), csr_array(-b.C)], format="csr"),
        tuple(_block_diagonal(mine[i], -theirs[i]) for i in places),
        a.D - b.D,
        places,
        a.dt,
        a.names,
    )
    return Analysis(matrices, operands=(first, second))


class _SideBySide(Dynamics):
    """A and E are made only on demand, since an operand may have none."""

    def __init__(self, first: SystemMatrices, second: SystemMatrices) -> None:
        self._sides = first, second
        self.is_given_sparse = any(x.dynamics.is_given_sparse for x in self._sides)

    def __reduce__(self) -> tuple[object, ...]:
        return _SideBySide, self._sides

    @cached_property
    def pencil(self) -> tuple[Operator, Operator | None]:  # type: ignore[override]
        a, b = self._sides
        masses = [scipy.sparse.eye_array(len(x.B)) if x.E is None else x.E for x in (a, b)]
        E = None if a.E is None and b.E is None else frozen(_block_diagonal(*masses))
        return frozen(_block_diagonal(a.A, b.A)), E

    @property
    def is_sparse(self) -> bool:
        if any(x.structure and x.structure.dampings for x in self._sides):
            return any(x.dynamics.is_sparse for x in self._sides)
        return super().is_sparse

    @cached_property
    def is_singular(self) -> bool:
        return any(x.is_singular for x in self._sides)


def check_alike(a: SystemMatrices, b: SystemMatrices) -> None:
    if a.D.shape != b.D.shape:
        raise ValueError(
            "systems to compare need the same numbers of outputs and inputs, "
            f"but have {a.D.shape} and {b.D.shape}"
        )
    if a.dt != b.dt:
        raise ValueError(f"systems to compare need the same dt, but have {a.dt} and {b.dt}")


def _block_diagonal(first: Operator, second: Operator) -> Operator:
    if isinstance(first, LinearOperator) or isinstance(second, LinearOperator):
        n, k = first.shape[0], second.shape[0]
        top = aslinearoperator(scipy.sparse.eye_array(n, n + k, format="csr"))
        bottom = aslinearoperator(scipy.sparse.eye_array(k, n + k, k=n, format="csr"))
        return top.T @ aslinearoperator(first) @ top + bottom.T @ aslinearoperator(second) @ bottom
    if scipy.sparse.issparse(first) or scipy.sparse.issparse(second):
        return scipy.sparse.block_diag([scipy.sparse.coo_array(x) for x in (first, second)], "csr")
    return scipy.linalg.block_diag(first, second)
