"""Parameters, and the sums  Σⱼ θⱼ(p) Aⱼ  that they make. Each θⱼ is a product of powers."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number, Real
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

Monomial: TypeAlias = tuple[tuple[str, float], ...]  # names in their order, each with its power
Values: TypeAlias = Mapping[str, float]


class Varying:
    """A number or a matrix that depends on parameters.

    Attributes:
        terms: For each monomial, the constant that it multiplies.
        parameters: By name.
    """

    # NumPy then leaves the arithmetic to us, and takes this for no sequence.
    __array_ufunc__ = __iter__ = None

    def __init__(self, terms: Mapping[Monomial, Any], parameters: Iterable[Parameter] = ()) -> None:
        self.terms, self.parameters = dict(terms), by_name(parameters)

    @staticmethod
    def of(value: Any) -> Varying:
        """A constant too is such a sum."""
        return value if isinstance(value, Varying) else Varying({(): value})

    @property
    def first(self) -> Any:
        return next(iter(self.terms.values()))

    @property
    def shape(self) -> tuple[int, ...]:
        return _shape(self.first)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def is_constant(self) -> bool:
        return not any(self.terms)

    def map(self, linear: Callable[[Any], Any]) -> Varying:
        return self.with_constants(map(linear, self.terms.values()))

    def with_constants(self, constants: Iterable[Any]) -> Varying:
        """The same sum with other matrices. It draws only one for each term from an iterator."""
        return Varying(dict(zip(self.terms, constants)), self.parameters.values())

    def weighted(self, values: Values) -> list[tuple[float, Any]]:
        """The pairs θⱼ, Aⱼ."""
        return [(_coefficient(monomial, values), x) for monomial, x in self.terms.items()]

    def at(self, values: Values) -> Any:
        if self.is_constant:
            return self.first
        first, *rest = (weight * x for weight, x in self.weighted(values))
        return sum(rest, first)

    def gradient(self, values: Values, cotangent: Any) -> dict[str, float]:
        """Of the sum of the entries of cotangent * self."""
        found = dict.fromkeys(self.parameters, 0.0)
        for monomial, constant in self.terms.items():
            size = float((constant * cotangent).sum()) if monomial else 0
            for name, power in monomial:
                found[name] += size * power * _coefficient(_times(monomial, [(name, -1)]), values)
        return found

    def is_never_negative(self, monomial: Monomial) -> bool:
        return all(self.parameters[name].low >= 0 or power % 2 == 0 for name, power in monomial)

    def __add__(self, other: Any) -> Varying:
        if isinstance(other, Real) and other == 0:  # where Python's sum starts
            return self
        other = _operand(other)
        if self.shape != other.shape:
            raise ValueError(
                f"cannot add matrices of different sizes: one has shape {self.shape}, and the "
                f"other {other.shape}"
            )
        return _collected([*self.terms.items(), *other.terms.items()], self, other)

    def __mul__(self, other: Any) -> Varying:
        other = _operand(other)
        if self.shape and other.shape:
            raise ValueError("* multiplies by numbers and parameters; for two matrices use @")
        number, rest = (other, self) if self.shape else (self, other)
        return number._product(rest, _scaled)

    def __matmul__(self, other: Any) -> Varying:
        return self._product(_operand(other), operator.matmul)

    def __rmatmul__(self, other: Any) -> Varying:
        return _operand(other) @ self

    def _product(self, other: Varying, times: Callable[[Any, Any], Any]) -> Varying:
        pairs = itertools.product(self.terms.items(), other.terms.items())
        return _collected([(_times(a, b), times(x, y)) for (a, x), (b, y) in pairs], self, other)

    def __pow__(self, power: float) -> Varying:
        if self.shape or not isinstance(power, Real) or not math.isfinite(power):
            raise ValueError("only parameters and their sums have powers, which must be numbers")
        if power >= 0 and power % 1 == 0 and len(self.terms) > 1:
            return math.prod([self] * int(power), start=Varying.of(1.0))
        if len(self.terms) > 1:
            raise ValueError(
                f"({self})**{power:g} is no sum of products of powers; make it a parameter itself"
            )
        ((monomial, factor),) = self.terms.items()
        for name, own in monomial:
            x, words = self.parameters[name], f"{name}**{own * power:g} is not defined for all"
            if own * power < 0 and x.low <= 0 <= x.high:
                raise ValueError(f"{words} of {x}: a negative power needs a range without 0")
            if power % 1 and x.low < 0:
                raise ValueError(f"{words} of {x}: a fractional power needs no negative values")
        powers = _times((), [(name, own * float(power)) for name, own in monomial])
        return Varying({powers: factor ** float(power)}, self.parameters.values())

    def __neg__(self) -> Varying:
        return self * -1.0

    def __sub__(self, other: Any) -> Varying:
        return self + (other if isinstance(other, Real) and other == 0 else -_operand(other))

    def __rsub__(self, other: Any) -> Varying:
        return -self + other

    def __truediv__(self, other: Any) -> Varying:
        return self * _operand(other) ** -1

    def __rtruediv__(self, other: Any) -> Varying:
        return self**-1 * other

    def __getitem__(self, index: Any) -> Varying:
        return self.map(lambda x: x[index])

    @property
    def T(self) -> Varying:
        return self.map(lambda x: x.T)

    def __float__(self) -> float:
        raise TypeError(
            f"{self} is no number; where a matrix does not know parameters, write t * matrix, with "
            "the parameter first"
        )

    # A sum of PETSc objects would otherwise inherit their in-place operators; see _sum_of.
    __radd__, __rmul__ = __iadd__, __imul__ = __add__, __mul__
    __isub__, __itruediv__ = __sub__, __truediv__

    def __repr__(self) -> str:
        def term(monomial: Monomial, x: Any) -> str:
            powers = [name if power == 1 else f"{name}**{power:g}" for name, power in monomial]
            size = f"[{' x '.join(map(str, self.shape))}]" if self.shape else f"{x:g}"
            return " * ".join(powers if size == "1" and powers else [*powers, size])

        return " + ".join(itertools.starmap(term, self.terms.items()))


@dataclass(frozen=True)
class Parameter(Varying):
    """A number that a design is free to choose. A ``Family`` takes sums like ``K0 + t**3 * K1``.

    Args:
        name: What ``Family.at`` calls it.
        low, high: Its range.
        log: Whether members are picked evenly in its logarithm. That suits a range of decades.

    Raises:
        ValueError: Unless low < high, and with ``log`` 0 < low.

    Example:
        >>> t = lqo.Parameter("t", 1.5e-3, 2.5e-3)
        >>> np.eye(2) + t**3 * np.ones((2, 2))
        t**3 * [2 x 2] + [2 x 2]
    """

    name: str
    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        name, ends = self.name, (self.low, self.high)
        if not isinstance(name, str) or not name:
            raise ValueError(f"a parameter's name must be a text, not {name!r}")
        if not all(isinstance(x, Real) and math.isfinite(x) for x in ends) or ends[0] >= ends[1]:
            raise ValueError(f"the range of {name} needs finite numbers low < high, not {ends}")
        if self.log and self.low <= 0:
            raise ValueError(f"with log=True the range of {name} must be positive, not {ends}")
        vars(self).update(low=float(self.low), high=float(self.high), log=bool(self.log))
        vars(self).update(terms={((name, 1.0),): 1.0}, parameters={name: self})

    def __str__(self) -> str:
        return f"{self.name} from {self.low:g} to {self.high:g}"


def as_sum(value: Any) -> Varying:
    """Also from a nested list with parameters among its entries."""
    entries = [as_sum(x) for x in value] if isinstance(value, list | tuple) else []
    if all(x.is_constant for x in entries):
        return Varying.of(value)
    return termwise(np.array, [x.map(np.asarray) for x in entries])


def by_name(parameters: Iterable[Parameter]) -> dict[str, Parameter]:
    """Refuses two of one name even if their ranges agree, as from a loop that reuses a name."""
    found: dict[str, Parameter] = {}
    for x in parameters:
        if found.setdefault(x.name, x) is not x:
            raise ValueError(
                f"two parameters have the same name {x.name!r} ({found[x.name]}, and {x}); give "
                "each a name of its own, or use one Parameter in both places"
            )
    return found


def termwise(linear: Callable[[list[Any]], Any], sums: Sequence[Varying]) -> Varying:
    """A linear function of several sums, such as their stack."""
    monomials = dict.fromkeys(monomial for x in sums for monomial in x.terms) or {(): None}
    terms = {
        m: linear([x.terms[m] if m in x.terms else 0 * x.first for x in sums]) for m in monomials
    }
    return Varying(terms, (p for x in sums for p in x.parameters.values()))


def _operand(value: Any) -> Varying:
    if isinstance(value, list | tuple | np.matrix):
        return as_sum(value).map(np.asarray)
    if not isinstance(value, Number) and not hasattr(value, "shape") and not _is_petsc(value):
        raise TypeError(f"a parameter goes with numbers and matrices, not {type(value).__name__}")
    return Varying.of(scipy.sparse.csr_array(value) if scipy.sparse.issparse(value) else value)


def _shape(value: Any) -> tuple[int, ...]:
    return tuple(np.ravel(value.size).tolist() if _is_petsc(value) else getattr(value, "shape", ()))


def _scaled(factor: float, value: Any) -> Any:
    """A copy of a PETSc matrix would lose its near-null space."""
    return value if factor == 1 and _is_petsc(value) else factor * value


def _is_petsc(value: Any) -> bool:
    return type(value).__module__.startswith("petsc4py")


@functools.cache
def _sum_of(kind: type) -> type[Varying]:
    """In ``matrix + sum`` PETSc raises an error, where it should give way.

    Python lets a subclass of the left operand go first, so a sum of PETSc objects is made one.
    """
    return type("Varying", (Varying, kind), {})


def _collected(terms: Iterable[tuple[Monomial, Any]], *sums: Varying) -> Varying:
    parameters = by_name(p for x in sums for p in x.parameters.values())
    found: dict[Monomial, Any] = {}
    for monomial, x in terms:
        found[monomial] = found[monomial] + x if monomial in found else x
    first = next(iter(found.values()))
    return (_sum_of(first.__class__) if _is_petsc(first) else Varying)(found, parameters.values())


def _times(*monomials: Iterable[tuple[str, float]]) -> Monomial:
    powers: dict[str, float] = {}
    for name, power in itertools.chain(*monomials):
        powers[name] = powers.get(name, 0.0) + power
    return tuple(sorted(item for item in powers.items() if item[1]))


def _coefficient(monomial: Monomial, values: Values) -> float:
    return math.prod(values[name] ** power for name, power in monomial)
