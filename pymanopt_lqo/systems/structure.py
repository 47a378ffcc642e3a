"""A structure,  mass · q'' + damping · q' + stiffness · q = loads · u,  and its outputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._common import Array, Matrix, MatrixLike, check_between, check_choice
from .._matrices import as_matrix, dense
from ..analysis import Analysis
from ..focus.frequency import Band
from ..models.second_order import SecondOrder
from .blocks import checked_structure
from .checks import FormLike, FormsLike, port_matrix, split_outputs, square_matrix, with_outputs
from .system import LQOSystem, analysis_of, bind

_QUANTITIES = ("displacement", "velocity")


@dataclass(frozen=True, eq=False)
class Output:
    """One output of a ``Structure``:  y = Cw + w'Mw.

    Args:
        C: A row with one entry per unknown, or None.
        M: A square matrix or ``LinearOperator``, or None.
        of: What w is: ``"displacement"`` or ``"velocity"``.
    """

    C: MatrixLike | None = None
    M: FormLike = None
    of: str = "displacement"

    def __post_init__(self) -> None:
        check_choice("of", self.of, _QUANTITIES)
        if self.C is None and self.M is None:
            raise ValueError("an Output needs C, M or both")


class Structure(LQOSystem):
    """An ``LQOSystem`` with the state x = (q, q'), which keeps its own matrices.

    The mass may be singular. An unknown with 1e36 on the stiffness's diagonal, or with no entry in
    any matrix, is held at rest.

    Args:
        mass, stiffness: n × n, dense or sparse.
        damping: A viscous matrix, a list of them that add up, or None.
        loads: The forces, n × m, or a list of such arrays. Each column is an input.
        outputs: For each name, an ``Output``, or ``"energy"`` for the kinetic plus strain energy.
    """

    def __init__(
        self,
        mass: MatrixLike,
        stiffness: MatrixLike,
        damping: MatrixLike | Sequence[MatrixLike] | None = None,
        loads: MatrixLike | Sequence[MatrixLike] | None = None,
        outputs: Mapping[str, Output | str] | None = None,
    ) -> None:
        if loads is None:
            raise ValueError("a Structure needs loads: the forces, with one column per input")
        dynamics, B = _checked_dynamics(mass, damping, stiffness, _listed(loads), "loads")
        if not isinstance(outputs, Mapping) or {type(name) for name in outputs} != {str}:
            raise ValueError('outputs must map names to outputs, as in {"energy": "energy"}')
        rows, forms = zip(*(_on_state(dynamics, *item) for item in outputs.items()))
        matrices = with_outputs(dynamics, B, np.array(rows), list(forms), None)
        bind(self, Analysis(matrices._replace(names=tuple(outputs))))

    @property
    def _matrices(self) -> tuple[Matrix, Matrix, Matrix]:
        dynamics = analysis_of(self).dynamics
        assert isinstance(dynamics, SecondOrder)
        return dynamics.matrices

    @property
    def stiffness(self) -> Matrix:
        """Dense or CSR, as given."""
        return self._matrices[0]

    @property
    def damping(self) -> Matrix:
        """The viscous matrix, which is zero if there was none."""
        return self._matrices[1]

    @property
    def mass(self) -> Matrix:
        """Dense or CSR, as given."""
        return self._matrices[2]

    @property
    def loads(self) -> Array:
        """Dense, n × m."""
        return self.B[self.order // 2 :]


def from_second_order(
    mass: MatrixLike,
    damping: MatrixLike,
    stiffness: MatrixLike,
    B: MatrixLike,
    C: MatrixLike | None,
    M: FormsLike,
    D: MatrixLike | None,
) -> Structure:
    """See ``LQOSystem.from_second_order``."""
    dynamics, B = _checked_dynamics(mass, damping, stiffness, [B], "B")
    n = len(B) // 2
    if C is not None and (C := dense(as_matrix("C", C))).shape[1] != 2 * n:
        C = np.pad(port_matrix("C", C, n, axis=1), ((0, 0), (0, n)))
    if M is not None:
        M = [
            _form_on_state(dynamics, "M", form, 0)
            if isinstance(form, str) or (form is not None and np.shape(form) == (n, n))
            else form
            for form in split_outputs(M)
        ]
    bind(structure := Structure.__new__(Structure), Analysis(with_outputs(dynamics, B, C, M, D)))
    return structure


def _listed(loads: Any) -> list[MatrixLike]:
    """A list of arrays is a list of loads. A list of numbers or of lists is one array."""
    is_list = isinstance(loads, list | tuple) and any(getattr(x, "ndim", 0) for x in loads)
    return list(loads) if is_list else [loads]


def _checked_dynamics(
    mass: MatrixLike,
    damping: MatrixLike | Sequence[MatrixLike] | None,
    stiffness: MatrixLike,
    loads: Sequence[MatrixLike],
    name: str,
) -> tuple[SecondOrder, Array]:
    K = square_matrix("stiffness", stiffness)
    parts = [as_matrix("damping", x, K.shape) for x in split_outputs(damping) if x is not None]
    forces = np.hstack([port_matrix(name, x, K.shape[0], axis=0) for x in loads])
    viscous = sum(parts[1:], parts[0]) if parts else 0 * K
    return checked_structure(
        K, viscous, as_matrix("mass", mass, K.shape), np.vstack([0 * forces, forces])
    )


def _on_state(dynamics: SecondOrder, name: str, output: object) -> tuple[Array, FormLike]:
    """Its row of C and its M."""
    row = np.zeros((2, len(dynamics.weights)))
    if isinstance(output, str):
        return row.ravel(), _form_on_state(dynamics, f"the output {name!r}", output, 0)
    if not isinstance(output, Output):
        raise ValueError(f'the output {name!r} must be an Output or "energy", not {output!r}')
    block = _QUANTITIES.index(output.of)
    if output.C is not None:
        row[block] = dense(as_matrix(f"C of the output {name!r}", output.C, (1, row.shape[1])))
    return row.ravel(), _form_on_state(dynamics, f"M of the output {name!r}", output.M, block)


def _form_on_state(dynamics: SecondOrder, name: str, form: FormLike, block: int) -> FormLike:
    """From one on q, for block 0, or on q'."""
    K, _, mass = dynamics.matrices
    if form is None:
        return None
    if isinstance(form, str):
        check_choice(name, form, ("energy",))
        return dynamics.blocks([[K, None], [None, mass]]) / 2
    if isinstance(form, LinearOperator):
        if form.shape != K.shape:
            raise ValueError(f"{name} must have shape {K.shape}, but has shape {form.shape}")
        n = K.shape[0]
        part = aslinearoperator(scipy.sparse.eye_array(n, 2 * n, k=block * n, format="csr"))
        return part.T @ form @ part
    both = as_matrix(name, form, K.shape), scipy.sparse.csr_array(K.shape)
    return dynamics.blocks([[both[block], None], [None, both[1 - block]]])


def rayleigh_damping(mass: MatrixLike, stiffness: MatrixLike, ratio: float, band: Band) -> Matrix:
    """α · mass + β · stiffness, with this ratio of critical damping at both ends of the band.

    A mode at ω gets the ratio (α/ω + βω)/2, which is a little less inside the band.
    """
    K = square_matrix("stiffness", stiffness)
    check_between("ratio", ratio)
    if not isinstance(band, Band) or not 0 < band.low < band.high < np.inf:
        raise ValueError(
            f"Rayleigh damping needs a Band between two positive, finite frequencies, not {band!r}"
        )
    low, high = band.span
    return 2 * ratio / (low + high) * (low * high * as_matrix("mass", mass, K.shape) + K)
