"""The kinds of damping that are no viscous matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from .._common import Array
from .._matrices import check_constant
from .parameters import Values, Varying


@dataclass(frozen=True, eq=False)
class ModalDamping:
    """Gives each undamped mode of the mass and the stiffness a share of critical damping.

    Args:
        ratio: That share, such as 0.02, or a function that gives it for a frequency in rad/s.
            In a ``Family`` it may be a ``Parameter``.

    Raises:
        ValueError: If a ratio is negative or not finite.

    Example:
        >>> damping = lqo.ModalDamping(lambda omega: 0.02 if omega < 600 else 0.05)
        >>> damping.ratios([100, 1000])
        array([0.02, 0.05])
    """

    ratio: float | Callable[[float], float]

    def __post_init__(self) -> None:
        if not callable(self.ratio):
            _check_not_negative("the damping ratio", self.ratio)

    def ratios(self, omega: Array) -> Array:
        """The damping ratios of modes at these frequencies, in rad/s."""
        if not callable(self.ratio):
            return np.full(np.shape(omega), float(self.ratio))
        ratios = _values(self.ratio, np.asarray(omega, float), float)
        for w, ratio in zip(np.ravel(omega), ratios.ravel().tolist()):
            _check_not_negative(f"the damping ratio at {w:.6g} rad/s", ratio)
        return ratios

    def rates(self, omega: Array) -> Array:
        """2ζω, the damping of modes with a mass of 1. A rigid-body mode gets none."""
        rates = np.zeros(len(omega))
        rates[omega > 0] = 2 * self.ratios(omega[omega > 0]) * omega[omega > 0]
        return rates

    def on_axis(self, omega: Array) -> Array:
        """A stand-in for when the modes are not known: the factor 2iζω² on the mass.

        It gives each mode the right damping at its own resonance, and so serves to find a basis.
        """
        return 2j * self.ratios(omega) * omega**2


@dataclass(frozen=True, eq=False)
class LossFactor:
    """Structural damping: adds iη · part to the stiffness, at every positive frequency.

    Args:
        eta: The loss factor η. At a resonance it acts as the damping ratio η / 2. In a
            ``Family`` it may be a ``Parameter``.
        part: The stiffness matrix of the material that has it. By default the whole stiffness.

    Raises:
        ValueError: If η is negative or not finite.

    Example:
        >>> spring = lqo.Structure(1, 4, lqo.LossFactor(0.1), 1, {"q": lqo.Output(1)})
        >>> abs(spring.frequency_response([2]).linear).round(6).item()
        2.5
    """

    eta: float
    part: Any = None

    def __post_init__(self) -> None:
        _check_not_negative("the loss factor", self.eta)

    def on_axis(self, omega: Array) -> Array:
        """The factor of the part at iω, for ω ≥ 0."""
        return 1j * self.eta * np.sign(omega)


class ImaginaryPart(LossFactor):
    """The imaginary part of a complex stiffness."""


@dataclass(frozen=True, eq=False)
class Viscoelastic:
    """A material whose complex modulus depends on the frequency: adds modulus(s) · part.

    Args:
        part: That material's stiffness matrix for a modulus of 1.
        modulus: A function of one number s = iω, with ω in rad/s. It is asked only for the
            frequencies in use. Its imaginary part is the loss, and cannot be negative.

    Raises:
        ValueError: If, once it is used, the modulus is not finite or feeds energy in.

    Example:
        >>> rubber = lqo.Viscoelastic(1, lambda s: 3 + 1j)
        >>> mount = lqo.Structure(1, 1, rubber, 1, {"q": lqo.Output(1)})
        >>> abs(mount.frequency_response([2]).linear).round(6).item()
        1.0
    """

    part: Any
    modulus: Callable[[complex], complex]

    def __post_init__(self) -> None:
        if not callable(self.modulus):
            raise ValueError(f"modulus must be a function of s, not {type(self.modulus).__name__}")

    def on_axis(self, omega: Array) -> Array:
        """The factor of the part at iω, for ω ≥ 0."""
        with np.errstate(all="ignore"):
            g = _values(self.modulus, 1j * np.asarray(omega), complex)
        for is_wrong, fault in (
            (~np.isfinite(g), "is not finite"),
            (g.imag < -1e-12 * abs(g), "has a negative imaginary part, which feeds energy in"),
        ):
            if is_wrong.any():
                w, value = (np.ravel(x)[is_wrong.argmax()] for x in (omega, g))
                raise ValueError(f"the modulus at {w:.6g} rad/s is {value:.4g}: it {fault}")
        return g


Material: TypeAlias = LossFactor | Viscoelastic
Damping: TypeAlias = ModalDamping | Material


def modulus_at(damping: Damping, s: complex | Array) -> Any:
    """Its factor in S(s).

    A point off the axis serves only to find a basis, and takes the value at a point on the axis.
    """
    if not np.iscomplexobj(s):
        return damping.on_axis(np.abs(s)).real
    g = damping.on_axis(np.abs(np.imag(s)))
    return g.real + 1j * np.sign(np.imag(s)) * g.imag


def is_constant(damping: Damping) -> bool:
    """Whether it acts as a constant complex stiffness or mass at all positive frequencies."""
    return (
        not callable(damping.ratio)
        if isinstance(damping, ModalDamping)
        else isinstance(damping, LossFactor)
    )


def check_viscous(dampings: Sequence[Damping]) -> None:
    """Raise if any of them stands in the way of A and E."""
    for damping in dampings:
        if isinstance(damping, ModalDamping):
            raise ValueError(
                "this needs the matrix A, which modal damping makes dense and too large; reduce "
                "the structure with the default method, and use that model"
            )
        kind = "viscoelastic" if isinstance(damping, Viscoelastic) else "loss-factor"
        raise ValueError(
            f"{kind} damping is defined only frequency by frequency, so the structure has no A, no "
            "poles, no time response and no norm on the whole axis; give focus=Band(low, high) "
            "(--band) or a Spectrum: reduce's default method then returns a model with them all"
        )


def summed(dampings: list[ModalDamping]) -> ModalDamping:
    """The modal damping whose ratio is the sum of theirs."""
    if len(dampings) == 1:
        return dampings[0]
    ratios: list[Any] = [x.ratio for x in dampings]
    if not any(map(callable, ratios)):
        return ModalDamping(sum(ratios))
    check_constant("a damping ratio that is added to a function", *ratios)
    return ModalDamping(_Sum(dampings))


def amount_of(damping: Damping) -> Any:
    """Its ratio, its loss factor or its modulus."""
    return getattr(damping, _amount_name(damping))


def with_amount(damping: Damping, amount: Any) -> Damping:
    return replace(damping, **{_amount_name(damping): amount})


def amount_at(damping: Damping, values: Values) -> Damping:
    """With a member's ratio or loss factor."""
    amount = amount_of(damping)
    return with_amount(damping, amount.at(values)) if isinstance(amount, Varying) else damping


def _amount_name(damping: Damping) -> str:
    if isinstance(damping, ModalDamping):
        return "ratio"
    return "eta" if isinstance(damping, LossFactor) else "modulus"


def part_of(damping: Damping) -> Any:
    """The matrix that it multiplies, if it has one of its own."""
    return None if isinstance(damping, ModalDamping) else damping.part


def with_part(damping: Damping, change: Callable[[Any], Any]) -> Damping:
    """With another part, if it has one."""
    if isinstance(damping, ModalDamping) or damping.part is None:
        return damping
    return replace(damping, part=change(damping.part))


@dataclass(frozen=True)
class _Sum:
    dampings: list[ModalDamping]

    def __call__(self, omega: float) -> float:
        return sum(float(x.ratios(np.array(omega))) for x in self.dampings)


def _values(function: Callable[[Any], Any], points: Array, kind: type) -> Array:
    """Point by point, since a user's function may have an ``if`` in it."""
    return np.array([function(x) for x in points.ravel()], kind).reshape(points.shape)


def _check_not_negative(name: str, value: object) -> None:
    if isinstance(value, Varying) and not value.shape:
        return  # each member checks its own
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number that is not negative, but is {value!r}")
