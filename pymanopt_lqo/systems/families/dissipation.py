"""Whether a family's members have an energy that cannot grow. A Galerkin projection keeps that."""

from __future__ import annotations

import functools
import itertools
from functools import cached_property

import numpy as np

from ..._common import Array, Matrix
from ..._matrices import is_symmetric
from ...linalg.sparse.definiteness import is_semidefinite, is_well_definite, plus_transpose
from ...projection.damping import amount_at, part_of
from ...projection.families.box import Place, in_words
from ...projection.local.choice import chosen_solver
from ...projection.modes import MOST_MASS_NOISE
from ...projection.parameters import Values, Varying
from ..system import analysis_of
from .matrices import FamilyMatrices

# An export's digits may leave a negative eigenvalue of this share of the diagonal.
_NOISE = 1e-9
# A projection's rounding may leave one of this share of the largest entry.
_ROUNDING = 1e-13
# Members that are tried where the terms prove nothing: by factorizations, and by dense work.
_SPARSE_MEMBERS, _DENSE_MEMBERS = 8, 32


class Dissipation:
    """A sum is semidefinite for all designs if each term is. Else each member must show it.

    Attributes:
        sums: By their names, the matrices whose symmetric parts must be semidefinite.
    """

    def __init__(self, matrices: FamilyMatrices) -> None:
        self._matrices, self._is_proved = matrices, dict[str, bool]()
        if matrices.degree == 1:
            sums = {"E": matrices.mass, "-(A + A')": matrices.stiffness}
        else:
            sums = {
                "mass": matrices.mass,
                "stiffness": matrices.stiffness,
                "damping": matrices.damping,
            }
            for i, x in enumerate(matrices.dampings, 1):
                sums[f"part in damping {i} ({type(x).__name__})"] = part_of(x)
        self.sums: dict[str, Varying] = {name: x for name, x in sums.items() if x is not None}

    @cached_property
    def _unsymmetric(self) -> list[str]:
        names = self.sums.keys() & {"mass", "stiffness", "E"}
        return sorted(
            x for x in names if not is_symmetric(self.sums[x].at(self._matrices.box.generic))
        )

    @cached_property
    def _fault_of_all(self) -> str:
        if self._matrices.dt is not None:
            return "it is discrete-time"
        if self._unsymmetric:
            return f"its {self._unsymmetric[0]} is not symmetric"
        if "E" in self.sums and not is_well_definite(
            self.sums["E"].at(self._matrices.box.generic), 1e-14
        ):
            return "its E is not positive definite"
        return ""

    def check_member(self, values: Values) -> None:
        """A structure's mass and stiffness must be semidefinite, whatever it is used for."""
        for name in ("mass", "stiffness")[: 2 * (self._matrices.degree == 2)]:
            if name not in self._unsymmetric and (fault := self._fault_of(name, values)):
                raise ValueError(f"{fault}; narrow the ranges, or check the terms")

    def fault(self, values: Values) -> str:
        """Why this member's energy may grow; or empty."""
        faults = (self._fault_of(name, values) for name in self.sums)
        return self._fault_of_all or next(filter(None, faults), "")

    def check_box(self) -> None:
        """Raise unless a Galerkin projection keeps all members stable, as far as a search tells."""
        box = self._matrices.box
        for damping, place in itertools.product(
            self._matrices.dampings, self._places(_DENSE_MEMBERS)
        ):
            amount_at(damping, box.values(place))  # which refuses a negative one
        faults = (
            self._fault_of(name, box.values(place))
            for name in self.sums
            if not self._proves(name)
            for place in self._suspects(name)
        )
        if fault := self._fault_of_all or next(filter(None, faults), ""):
            raise ValueError(
                f"no Galerkin projection keeps this family stable: {fault}. That needs a Structure "
                "with symmetric, semidefinite matrices, or continuous time with A + A' <= 0 and "
                "E > 0. The default method takes one member at a time, from family.at"
            )

    def _places(self, count: int) -> list[Place]:
        box = self._matrices.box
        return list(itertools.islice(box.spread(0), min(count, 4 ** len(box))))

    def _suspects(self, name: str) -> list[Place]:
        """The members to test: a few if sparse, or else the least definite that a search finds."""
        box, matrix = self._matrices.box, self.sums[name]
        if not isinstance(matrix.at(self._matrices.box.generic), np.ndarray):
            return self._places(_SPARSE_MEMBERS)
        depth = functools.cache(lambda place: -_lowest(name, matrix.at(box.values(place))))
        return [box.climb(depth, max(self._places(_DENSE_MEMBERS), key=depth))]

    def _fault_of(self, name: str, values: Values) -> str:
        if self._proves(name) or self._is_semidefinite(name, self.sums[name].at(values)):
            return ""
        return f"the {name} of the member at {in_words(values)} is not positive semidefinite"

    def _proves(self, name: str) -> bool:
        if name not in self._is_proved:
            matrix = self.sums[name]
            self._is_proved[name] = all(map(matrix.is_never_negative, matrix.terms)) and all(
                self._is_semidefinite(name, x) for x in matrix.terms.values()
            )
        return self._is_proved[name]

    def _is_semidefinite(self, name: str, matrix: Matrix) -> bool:
        if isinstance(matrix, np.ndarray):
            return _lowest(name, matrix) >= -1
        return is_semidefinite(plus_transpose(matrix), self._may_factorize, _margin(name))

    @cached_property
    def _may_factorize(self) -> bool:
        dynamics = analysis_of(self._matrices.member(self._matrices.box.generic)).dynamics
        return chosen_solver(dynamics, None, 1, may_iterate=True).is_exact


def _margin(name: str) -> float:
    return MOST_MASS_NOISE if name == "mass" else _NOISE


def _lowest(name: str, matrix: Array) -> float:
    """The lowest eigenvalue of the symmetric part, in units of what noise could make of a zero."""
    noise = np.sqrt(_margin(name) * abs(matrix.diagonal()) + (_ROUNDING * abs(matrix).max() or 1))
    return float(np.linalg.eigvalsh((matrix + matrix.T) / 2 / noise / noise[:, None])[0])
