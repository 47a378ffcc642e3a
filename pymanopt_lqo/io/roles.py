"""Deciding which variable of a file is which matrix."""

import re
from collections.abc import Callable, Mapping

from .variables import Variable

_QUADRATIC = ("mquad", "m_quad", "mq")
_NAMES = {
    "A": ("a",),
    "B": ("b",),
    "C": ("c", "clin", "c_lin", "cp", "c_p"),
    "M": ("m", *_QUADRATIC),
    "E": ("e",),
    "D": ("d",),
    "mass": ("m", "mass"),
    "damping": ("d", "e", "damping"),
    "stiffness": ("k", "stiffness"),
    "Cv": ("cv", "c_v"),
    "Ts": ("ts", "dt", "sampling_time"),
}
_NUMBERED_M = re.compile(r"m_?(\d+)", re.IGNORECASE)

Fits = Callable[[tuple[int, ...]], bool]


def is_known_name(key: str) -> bool:
    return any(key.lower() in names for names in _NAMES.values()) or bool(
        _NUMBERED_M.fullmatch(key)
    )


def way_out(role: str, name: str | None) -> str:
    return f"names={{{role!r}: {name!r}}} (--name {role}={name or ''})"


class Roles:
    """Matches variables to roles by name and shape, and refuses to guess between two.

    Attributes:
        taken: The variables for each role that the file fills. Only M can have several.
    """

    def __init__(self, variables: list[Variable], names: Mapping[str, str | None]) -> None:
        for role in names.keys() - _NAMES.keys():
            raise ValueError(f"{role!r} is not a role; the roles are {', '.join(_NAMES)}")
        self._variables = variables
        self._named = {role: name and self._by_name(name) for role, name in names.items()}
        self._group, self._others = self._choose_group()
        self.taken: dict[str, list[Variable]] = {}
        self._take("Ts", lambda shape: set(shape) <= {1})
        is_structure = "stiffness" in names or not self._candidates("A")
        if is_structure and self._candidates("stiffness") and self._candidates("mass"):
            self._take_second_order()
        else:
            self._take_first_order()

    def listing(self) -> str:
        shown = ", ".join(map(str, self._variables[:40])) or "nothing"
        hint = ""
        if any(v.kind == "object" for v in self._variables):
            hint = ". MATLAB objects cannot be read: save their matrices, as dssdata gives them"
        return f"the file holds {shown}{', ...' * (len(self._variables) > 40)}{hint}"

    def _take_first_order(self) -> None:
        n = self._require("A", _is_square).shape[0]
        self._require("B", lambda shape: n in shape or (n == 1 and not shape))
        self._take("E", lambda shape: shape == (n, n))
        self._take_outputs(n, (n,), _NAMES["M"])

    def _take_second_order(self) -> None:
        n = self._require("stiffness", _is_square).shape[0]
        self._require("mass", lambda shape: shape == (n, n))
        self._require("B", lambda shape: n in shape)
        self._require("damping", lambda shape: shape == (n, n), lenient=False)
        self._take("Cv", lambda shape: n in shape)
        self._take_outputs(n, (n, 2 * n), _QUADRATIC)

    def _take_outputs(self, n: int, sizes: tuple[int, ...], quadratic: tuple[str, ...]) -> None:
        self._take("C", lambda shape: any(size in shape for size in sizes))
        forms = [v for v in self._candidates("M") if self._is_quadratic(v, n, quadratic)]
        self._take("M", lambda shape: any(shape.count(size) >= 2 for size in sizes), forms)
        if "M" not in self.taken and "M" not in self._named:
            self._take_numbered_forms(sizes)
        D = self._take("D", lambda shape: len(shape) <= 2)
        if D and D.key == "d" and D.size == 1 and "D" not in self._named:
            others = [v.key for role in "ABC" for v in self.taken.get(role, [])]
            if not any(key.islower() for key in others) and D.read().any():
                raise ValueError(
                    f"{D} may be the feedthrough or an unrelated number; "
                    f"say which with {way_out('D', D.name)} or {way_out('D', None)}"
                )

    def _is_quadratic(self, variable: Variable, n: int, names: tuple[str, ...]) -> bool:
        if "M" in self._named or variable.key.lower() != "m":
            return True
        if "m" not in names:
            return False
        if all(K.shape != variable.shape for K in self._candidates("stiffness")):
            return True
        if variable.shape == (n, n):
            raise ValueError(
                f"{variable} stands beside both A and K, so it may be a mass matrix or a quadratic "
                f"output; say which with {way_out('M', None)} or {way_out('M', variable.name)}"
            )
        return False  # the mass matrix from which A was built

    def _take_numbered_forms(self, sizes: tuple[int, ...]) -> None:
        matches = (
            (_NUMBERED_M.fullmatch(v.key), v) for v in self._variables if v.group == self._group
        )
        forms = {int(match[1]): v for match, v in matches if match}
        if any(v.shape in [(size, size) for size in sizes] for v in forms.values()):
            if sorted(forms) not in (list(range(len(forms))), list(range(1, len(forms) + 1))):
                raise ValueError(f"the numbered M matrices have gaps; {self.listing()}")
            self.taken["M"] = [forms[number] for number in sorted(forms)]

    def _require(self, role: str, fits: Fits, lenient: bool = True) -> Variable:
        candidates = [v for v in self._candidates(role) if lenient or fits(v.shape)]
        variable = self._take(role, fits, candidates)
        if variable is None:
            raise ValueError(
                f"found no matrix {role}; name it with {way_out(role, 'NAME')}; {self.listing()}"
            )
        return variable

    def _take(
        self, role: str, fits: Fits, candidates: list[Variable] | None = None
    ) -> Variable | None:
        used = [v for variables in self.taken.values() for v in variables]
        candidates = self._candidates(role) if candidates is None else candidates
        candidates = [v for v in candidates if (v.size or v.kind) and v not in used]
        if role not in self._named:
            near = [v for v in candidates if v.group == self._group]
            far = [v for v in candidates if v.size > 1 and not v.kind and fits(v.shape)]
            # A misfit is kept so that its shape is refused, unless it is a stray count or label.
            misfits = [v for v in near if v.key == role or v.size > 1 or v.kind == "pickle"]
            fitting = [v for v in near if not v.kind and fits(v.shape)]
            if role != "Ts":
                fitting = [v for v in fitting if v.size > 1 or v.key == role] or fitting
                candidates = (
                    fitting or [v for v in misfits if v.kind != "text" or v.key == role] or far
                )
            else:
                candidates = [v for v in fitting if v.read().any()][:1]
        if len(candidates) > 1:
            raise ValueError(
                f"{role} could be {' or '.join(map(str, candidates))}; "
                f"choose with {way_out(role, candidates[0].name)}"
            )
        if candidates:
            self.taken[role] = candidates
        return candidates[0] if candidates else None

    def _candidates(self, role: str) -> list[Variable]:
        if role in self._named:
            named = self._named[role]
            return [named] if named else []
        return [
            v
            for v in self._variables
            if v.key.lower() in _NAMES[role]
            and v.group not in self._others
            and v not in self._named.values()
        ]

    def _by_name(self, name: str) -> Variable:
        found = [v for v in self._variables if v.name == name] or [
            v for v in self._variables if name.lower() in (v.name.lower(), v.key.lower())
        ]
        if len(found) != 1:
            raise ValueError(f"{name!r} names {len(found) or 'no'} variables; {self.listing()}")
        return found[0]

    def _choose_group(self) -> tuple[str, set[str]]:
        """The struct that holds the model, and those that hold other models."""

        def groups(*roles: str) -> set[str]:
            names = [name for role in roles for name in _NAMES[role]]
            return {
                v.group
                for v in self._variables
                if v.key.lower() in names and _is_square(v.shape) | (roles == ("B",))
            }

        models = groups("A", "stiffness") & groups("B") or groups("A", "stiffness")
        sizable = {v.group for v in self._variables if v.size > 1}
        models = models & sizable or models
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
