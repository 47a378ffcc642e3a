"""Checking the parts of a structure,  mass · q'' + damping · q' + stiffness · q = loads · u."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from .._common import Array, Matrix, MatrixLike, check_between
from .._matrices import as_matrix, check_constant, dense, is_zero
from ..projection.damping import Damping, ImaginaryPart, Material, ModalDamping, amount_of, summed
from ..projection.focus.frequency import Band
from ..projection.local.second_order import SecondOrder
from ..projection.parameters import Varying, as_sum
from .analysis import SystemMatrices
from .blocks import checked_structure
from .checks import FormsLike, port_matrix, split_outputs, square_matrix, with_outputs
from .outputs import form_on_state, on_state

DampingLike: TypeAlias = "MatrixLike | Damping | Sequence[MatrixLike | Damping] | None"


@dataclass(frozen=True, eq=False)
class BaseMotion:
    """A load: the supports move as one rigid body, and the input is their acceleration.

    The unknowns are then relative to the base, and feel the force −mass · influence.

    Args:
        influence: How far each unknown moves when the base moves by 1. For a shaker that is 1 on
            the translations along its axis, and 0 elsewhere. Each column is an input.

    Example:
        >>> sensor = {"top": lqo.Output(1, of="acceleration")}
        >>> mount = lqo.Structure(1, 100, lqo.ModalDamping(0.05), lqo.BaseMotion(1), sensor)
        >>> abs(mount.frequency_response([0, 10]).linear).round(2).ravel()
        array([ 1.  , 10.05])
    """

    influence: MatrixLike


def structure_matrices(
    mass: MatrixLike, stiffness: MatrixLike, damping: DampingLike, loads: object, outputs: Any
) -> SystemMatrices:
    """From the arguments of ``Structure``."""
    dynamics, B, influence = checked_dynamics(
        mass, damping, stiffness, listed_loads(loads), "loads"
    )
    blocks = blocks_for(outputs)
    rows, forms = zip(*(on_state(dynamics, blocks, *item) for item in outputs.items()))
    C = scipy.sparse.vstack(rows, format="csr")
    matrices = with_outputs(dynamics, B, C, list(forms), None, C.shape[1])
    matrices = matrices._replace(influence=influence) if blocks == 3 else matrices
    return matrices._replace(names=tuple(map(str, outputs)))


def second_order_matrices(
    mass: MatrixLike,
    damping: DampingLike,
    stiffness: MatrixLike,
    B: MatrixLike,
    C: MatrixLike | None,
    M: FormsLike,
    D: MatrixLike | None,
) -> SystemMatrices:
    """From the arguments of ``LQOSystem.from_second_order``."""
    dynamics, B, _ = checked_dynamics(mass, damping, stiffness, [B], "B")
    n = len(B) // 2
    if C is not None and (C := dense(as_matrix("C", C))).shape[1] != 2 * n:
        C = np.pad(port_matrix("C", C, n, axis=1), ((0, 0), (0, n)))
    if M is not None:
        M = [
            form_on_state(dynamics, 2, "M", form, 0)
            if isinstance(form, str) or (form is not None and np.shape(form) == (n, n))
            else form
            for form in split_outputs(M)
        ]
    return with_outputs(dynamics, B, C, M, D)


def blocks_for(outputs: object) -> int:
    """How many of the ``QUANTITIES`` these outputs need."""
    if not isinstance(outputs, Mapping) or {isinstance(name, str) for name in outputs} != {True}:
        raise ValueError('outputs must map names to outputs, as in {"energy": "energy"}')
    return 2 + any(getattr(x, "of", "") == "acceleration" for x in outputs.values())


def listed_dampings(damping: Any) -> list[Any]:
    """The viscous matrices and the other kinds."""
    is_list = isinstance(damping, list | tuple) and (
        not damping or any(isinstance(x, Damping) for x in damping)
    )
    return [x for x in (damping if is_list else split_outputs(damping)) if x is not None]


def listed_loads(loads: Any) -> list[MatrixLike | BaseMotion]:
    """A list of arrays is a list of loads. A list of numbers or of lists is one array."""
    if loads is None:
        raise ValueError("a Structure needs loads: the forces, with one column per input")
    is_list = isinstance(loads, list | tuple) and any(
        isinstance(x, BaseMotion) or getattr(x, "ndim", 0) for x in loads
    )
    return list(loads) if is_list else [loads]


def checked_dynamics(
    mass: MatrixLike,
    damping: DampingLike,
    stiffness: MatrixLike,
    loads: Sequence[MatrixLike | BaseMotion],
    name: str,
) -> tuple[SecondOrder, Array, Array]:
    """The dynamics, B, and the influence, which is zero for a force."""
    K, imaginary = real_and_imaginary(stiffness)
    mass, n = as_matrix("mass", mass, K.shape), K.shape[0]
    viscous, dampings = _sorted(damping, imaginary, K)
    forces, influences = [], []
    for load in loads:
        if isinstance(load, BaseMotion):
            influences.append(influence_matrix(load.influence, n))
            forces.append(-(mass @ influences[-1]))
        else:
            forces.append(port_matrix(name, load, n, axis=0))
            influences.append(0 * forces[-1])
    B = np.pad(np.hstack(forces), ((n, 0), (0, 0)))
    dynamics, B = checked_structure(K, viscous, mass, B, dampings)
    if dynamics.modal_damping and not dynamics.has_energy:
        raise ValueError("modal damping needs a symmetric mass and stiffness")
    return dynamics, B, np.hstack(influences)


def influence_matrix(value: MatrixLike, n: int) -> Array:
    influence = dense(as_matrix("influence", value))
    influence = influence.T if np.ndim(value) == 1 else influence
    if len(influence) != n or not influence.size:
        raise ValueError(
            f"the influence vector of a base motion must have {n} entries, one per unknown, "
            f"but has shape {np.shape(value)}"
        )
    return influence


def real_and_imaginary(stiffness: Any) -> tuple[Matrix, list[Damping]]:
    with contextlib.suppress(TypeError, ValueError):  # as_matrix says what is wrong
        stiffness = stiffness if scipy.sparse.issparse(stiffness) else np.asarray(stiffness)
    if getattr(stiffness, "dtype", np.dtype(float)).kind != "c":
        return square_matrix("stiffness", stiffness), []
    K, part = (square_matrix("stiffness", x) for x in (stiffness.real, stiffness.imag))
    return K, [] if is_zero(part) else [ImaginaryPart(1.0, part)]


def _sorted(
    damping: Any, imaginary: list[Damping], K: Matrix
) -> tuple[Matrix, tuple[Damping, ...]]:
    """The sum of the viscous matrices, and the other kinds with their matrices checked."""
    given = [*imaginary, *listed_dampings(damping)]
    check_constant("the damping", *(amount_of(x) for x in given if isinstance(x, Damping)))
    viscous = [as_matrix("damping", x, K.shape) for x in given if not isinstance(x, Damping)]
    modal = [x for x in given if isinstance(x, ModalDamping)]
    dampings = [_checked_part(x, K) for x in given if isinstance(x, Material)]
    dampings += [summed(modal)] if modal else []
    return sum(viscous[1:], viscous[0]) if viscous else 0 * K, tuple(dampings)


def _checked_part(material: Material, K: Matrix) -> Damping:
    if material.part is None:
        return material
    is_imaginary = isinstance(material, ImaginaryPart)
    name = (
        "the stiffness's imaginary part" if is_imaginary else f"a {type(material).__name__}'s part"
    )
    part = as_matrix(name, material.part, K.shape)
    sizes = abs(K.diagonal()) if is_imaginary else abs(part.diagonal()).max()
    if (part.diagonal() < -1e-7 * sizes).any():  # a file's digits may leave less
        raise ValueError(f"{name} has a negative entry on its diagonal, so it feeds energy in")
    return replace(material, part=part)


def rayleigh_damping(mass: MatrixLike, stiffness: MatrixLike, ratio: float, band: Band) -> Matrix:
    """α · mass + β · stiffness, with this ratio of critical damping at both ends of the band.

    A mode at ω gets the ratio (α/ω + βω)/2, which is a little less inside the band.

    Args:
        mass, stiffness: Real n × n matrices, dense or sparse. For a ``Family`` they may depend on
            parameters, and so may the ratio.
        ratio: The share of critical damping, such as 0.02.
        band: A ``Band`` whose ends are the two frequencies.

    Returns:
        The viscous damping matrix.

    Raises:
        ValueError: If the ratio is not positive, or the band starts at 0 or never ends.

    Example:
        >>> lqo.rayleigh_damping(1, 4, 0.05, lqo.Band(2, 8)).round(6)
        array([[0.2]])
    """
    K, amount = as_sum(stiffness).map(lambda x: square_matrix("stiffness", x)), Varying.of(ratio)
    if amount.is_constant:
        check_between("ratio", ratio)
    if not isinstance(band, Band) or not 0 < band.low < band.high < np.inf:
        raise ValueError(
            f"Rayleigh damping needs a Band between two positive, finite frequencies, not {band!r}"
        )
    low, high = band.span
    inertia = low * high * as_sum(mass).map(lambda x: as_matrix("mass", x, K.shape))
    damping = 2 / (low + high) * amount * (inertia + K)
    return damping.first if damping.is_constant else damping
