"""Deciding which variable of a file is which matrix."""

import re
from collections.abc import Callable, Mapping

from .variables import Variable, with_name

_NAMES = {
    "A": ("a",),
    "B": ("b",),
    "C": ("c", "clin", "c_lin", "cp", "c_p"),
    "M": ("m", "mquad", "m_quad", "mq"),
    "E": ("e",),
    "D": ("d",),
    "mass": ("m", "mass"),
    "damping": ("d", "e", "damping"),
    "stiffness": ("k", "stiffness"),
    "Cv": ("cv", "c_v"),
    "Ts": ("ts", "dt", "sampling_time"),
}
# COMSOL writes Mc x' = MA x + MB u, and once wrote M for Mc. Its own A and B go without Mc.
_COMSOL_NAMES = {"A": ("ma",), "B": ("mb",), "E": ("mc", "m", "e"), "M": _NAMES["M"][1:]}
_OUTPUTS = ("C", "Cv", "M")
_NUMBERED_M = re.compile(r"m_?(\d+)", re.IGNORECASE)

Fits = Callable[[tuple[int, ...]], bool]


def is_known_name(key: str) -> bool:
    is_listed = any(key.lower() in names for names in (*_NAMES.values(), *_COMSOL_NAMES.values()))
    return is_listed or bool(_NUMBERED_M.fullmatch(key))


def is_core_name(key: str) -> bool:
    """Whether it names the matrix that no model is without."""
    return key.lower() in _NAMES["A"] + _COMSOL_NAMES["A"] + _NAMES["stiffness"]


def way_out(role: str, name: str | None) -> str:
    return f"names={{{role!r}: {name!r}}} (--name {role}={name or ''})"


class MissingRole(ValueError):
    def __init__(self, role: str, message: str) -> None:
        super().__init__(message)
        self.role = role


class Roles:
    """Matches variables to roles by name and shape, and refuses to guess between two.

    Attributes:
        taken: The variables for each role that the file fills. Only M can have several.
        size: The number of rows of A, or of the stiffness matrix.
    """

    def __init__(self, variables: list[Variable], names: Mapping[str, str | None]) -> None:
        for role in names.keys() - _NAMES.keys():
            raise ValueError(f"{role!r} is not a role; the roles are {', '.join(_NAMES)}")
        self._variables = [v for v in variables if v.size]
        self._listed = variables
        self._named = {role: self._by_name(name) if name else None for role, name in names.items()}
        self.taken: dict[str, list[Variable]] = {}
        self._group, self._others = self._choose_group()
        self._names = _NAMES
        if self._is_from_comsol():
            self._names = _NAMES | _COMSOL_NAMES
        has_A = self._has_A()
        is_structure = all(self._candidates(role, shared=True) for role in ("stiffness", "mass"))
        if is_structure and (self._named.get("stiffness") or not has_A):
            self._take_second_order()
        else:
            self._take_first_order()
        self._take_feedthrough()
        steps = [v for v in self._candidates("Ts") if v.size == 1 and not v.kind and v.read().any()]
        if steps:
            self.taken["Ts"] = steps[:1]

    def listing(self) -> str:
        shown = ", ".join(map(str, self._listed[:40])) or "nothing"
        hint = ""
        if any(v.kind == "object" for v in self._listed):
            hint = ". MATLAB objects cannot be read: save their matrices, as dssdata gives them"
        return f"the file holds {shown}{', ...' * (len(self._listed) > 40)}{hint}"

    def doubts(self, filled: tuple[str, ...]) -> list[str]:
        """Square matrices that got no role, while one that they could have is unfilled."""
        is_structure = "stiffness" in self.taken
        n, used = self.size, [v for taken in self.taken.values() for v in taken]
        unfilled = [
            role
            for role in (("M",) if is_structure else ("E", "M"))
            if role not in (*self.taken, *self._named, *filled)
        ]
        # COMSOL's two forms of one model may stand side by side.
        keys = {v.key.lower() for v in self._variables}
        twins = ("a", "ma", "mc") if {"a", "ma"} <= keys else ()
        # A matrix called E that serves as an output may have been meant as both.
        spare = [
            v
            for v in self._variables
            if v.shape[:2] in [(n, n), (2 * n, 2 * n)][: 1 + is_structure]
            and (v not in used or (v.key.lower() == "e" and "E" in unfilled))
            and not (v.kind or v.group in self._others or v.key.lower() in twins)
        ]
        if n == 1 or not spare:
            return []
        nouns = {"E": "the mass matrix E", "M": "a quadratic output M"}
        return [
            f"the model is read without {nouns[role]}, but the file holds "
            f"{', '.join(map(str, spare[:5]))}; if that is {role}, pass "
            f"{way_out(role, spare[0].name)}, and if there is none, {way_out(role, None)}"
            for role in unfilled
        ]

    def _has_A(self) -> bool:
        return any(v.size > 1 or v.key == "A" for v in self._candidates("A", shared=True))

    def _is_from_comsol(self) -> bool:
        if named := self._named.get("A"):
            return named.key.lower() == "ma"
        return not self._has_A() and any(v.key.lower() == "ma" for v in self._variables)

    def _take_first_order(self) -> None:
        self.size = n = max(self._require("A", _is_square).shape, default=1)
        self._require("B", lambda shape: n in shape)
        self._take("E", lambda shape: shape == (n, n))
        self._take_outputs((n,), [v for v in self._candidates("M") if not self._is_mass(v)])

    def _take_second_order(self) -> None:
        self.size = n = max(self._require("stiffness", _is_square).shape, default=1)
        self._require("mass", lambda shape: shape == (n, n))
        self._require("B", lambda shape: n in shape)
        square = [v for v in self._candidates("damping", shared=True) if v.shape == (n, n)]
        self._require("damping", _is_square, square)
        self._take("Cv", lambda shape: n in shape)
        self._take_outputs((n, 2 * n), self._candidates("M"))

    def _is_mass(self, variable: Variable) -> bool:
        """Whether this is the mass matrix from which A was built."""
        is_beside_K = any(K.shape == variable.shape for K in self._candidates("stiffness"))
        if "M" in self._named or variable.key.lower() != "m" or not is_beside_K:
            return False
        if variable.shape == (self.size, self.size):
            raise ValueError(
                f"{variable} stands beside both A and K, so it may be a mass matrix or a quadratic "
                f"output; say which with {way_out('E', variable.name)} or "
                f"{way_out('M', variable.name)}, or drop it with {way_out('M', None)}"
            )
        return True

    def _take_outputs(self, sizes: tuple[int, ...], forms: list[Variable]) -> None:
        def is_form(shape: tuple[int, ...]) -> bool:
            return any(shape.count(size) >= 2 for size in sizes)

        self._take("C", lambda shape: any(size in shape for size in sizes))
        if self._take("M", is_form, forms) or "M" in self._named:
            return
        near = (v for v in self._variables if v.group == self._group)
        numbered = {int(match[1]): v for v in near if (match := _NUMBERED_M.fullmatch(v.key))}
        if any(is_form(v.shape) for v in numbered.values()):
            if min(numbered) > 1 or max(numbered) - min(numbered) >= len(numbered):
                raise ValueError(f"the numbered M matrices have gaps; {self.listing()}")
            self.taken["M"] = [numbered[number] for number in sorted(numbered)]

    def _take_feedthrough(self) -> None:
        ports = [v for role in ("B", "C", "Cv") for v in self.taken.get(role, [])]
        counts = {
            1,
            *(size for v in ports for size in v.shape if size != self.size or _is_square(v.shape)),
        }

        def fits(shape: tuple[int, ...]) -> bool:
            return len(shape) <= 2 and set(shape) <= counts

        # Beside K, a D of its size is the damping from which A was built.
        shapes = [K.shape for K in self._candidates("stiffness") if not fits(K.shape)]
        found = [v for v in self._candidates("D") if "D" in self._named or v.shape not in shapes]
        D = self._take("D", fits, found)
        if D and D.key == "d" and D.size == 1 and "D" not in self._named and D.read().any():
            others = [v.key for role in "ABC" for v in self.taken.get(role, [])]
            if not any(key.islower() for key in others):
                raise ValueError(
                    f"{D} may be the feedthrough or an unrelated number; "
                    f"say which with {way_out('D', D.name)} or {way_out('D', None)}"
                )

    def _require(self, role: str, fits: Fits, candidates: list[Variable] | None = None) -> Variable:
        variable = self._take(
            role, fits, self._candidates(role, shared=True) if candidates is None else candidates
        )
        if variable is None:
            raise MissingRole(
                role,
                f"found no matrix {role}; name it with {way_out(role, 'NAME')}; {self.listing()}",
            )
        return variable

    def _take(
        self, role: str, fits: Fits, candidates: list[Variable] | None = None
    ) -> Variable | None:
        candidates = self._candidates(role) if candidates is None else candidates
        if role not in self._named:
            candidates = self._likeliest(role, fits, candidates)
        if len(candidates) > 1:
            raise ValueError(
                f"{role} could be {' or '.join(map(str, candidates))}; "
                f"choose with {way_out(role, candidates[0].name)}"
            )
        if candidates:
            self.taken[role] = candidates
        return candidates[0] if candidates else None

    def _likeliest(self, role: str, fits: Fits, candidates: list[Variable]) -> list[Variable]:
        near = [v for v in candidates if v.group == self._group]
        fitting = [v for v in candidates if not v.kind and fits(v.shape)]
        # Beside an upper-case A, names such as e and m are mostly leftovers of the script.
        is_lower_case = all(v.key.islower() for v in self.taken.get("A", []))
        serious = [
            v
            for v in near
            if v.key == role
            or (v.size > 1 and v.kind != "text" and (is_lower_case or len(v.key) > 1))
        ]
        return (
            [v for v in serious if v in fitting]
            or [v for v in near if v in fitting]
            or serious  # so that a wrong shape is refused, not passed over
            or [v for v in fitting if v.size > 1 or v.key == role]
        )

    def _candidates(self, role: str, shared: bool = False) -> list[Variable]:
        """With ``shared``, what was named as an output may serve too, if nothing else does."""
        if role in self._named:
            named = self._named[role]
            return [named] if named and named.size else []
        used = [v for taken in self.taken.values() for v in taken]
        used += [v for other, v in self._named.items() if v and other not in _OUTPUTS]
        found = [
            v
            for v in self._variables
            if v.key.lower() in self._names[role] and v.group not in self._others and v not in used
        ]
        return [v for v in found if v not in self._named.values()] or found * shared

    def _by_name(self, name: str) -> Variable:
        found = with_name(self._listed, name)
        if len(found) != 1:
            raise ValueError(f"{name!r} names {len(found) or 'no'} variables; {self.listing()}")
        return found[0]

    def _choose_group(self) -> tuple[str, set[str]]:
        """The struct that holds the model, and those that hold other models."""
        cores = [v for v in self._variables if is_core_name(v.key) and _is_square(v.shape)]
        models = {v.group for v in cores if v.size > 1} or {v.group for v in cores}
        models = (
            models & {v.group for v in self._variables if v.key.lower() in ("b", "mb")} or models
        )
        named = self._named.get("A") or self._named.get("stiffness")
        if not named and len(models) > 1:
            places = " and ".join(sorted(group or "the top level" for group in models))
            raise ValueError(
                f"the file holds models in {places}; choose with {way_out('A', max(models) + '.A')}"
            )
        group = named.group if named else min(models, default="")
        return group, models - {group}


def _is_square(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and shape[0] == shape[1]
