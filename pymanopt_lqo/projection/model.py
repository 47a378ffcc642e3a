"""The affine model  S(s) q = fu,  with  S(s) = Σⱼ θⱼ φⱼ(s) Aⱼ.

One type serves every size. The user's matrices, on one process or on many, are a ``Model``, and so
is each Galerkin projection of them: a surrogate, a point of the Galerkin cost, a reduced structure.
A first-order system has S(s) = sE − A, and a structure S(s) = s² mass + s damping + stiffness.
"""

from __future__ import annotations

import copy
import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from .._common import Array
from .._matrices import bordered, symmetric_part
from ..linalg.sparse.matrix import Combination, LargeMatrix, LocalMatrix, Sum
from ..linalg.sparse.processes import Processes
from ..linalg.sparse.refinement import Refined
from ..linalg.sparse.solver import DirectSolver, Solve, Solver
from .damping import Damping, Material, ModalDamping, check_viscous, modulus_at
from .outputs import Outputs


class Role(enum.IntEnum):
    """What a term is. A first-order system's −A is its stiffness, and its E is its mass."""

    STIFFNESS = enum.auto()
    DAMPING = enum.auto()
    MATERIAL = enum.auto()
    MASS = enum.auto()


@dataclass(frozen=True)
class Term:
    """θ φ(s) · matrix, where φ is a polynomial plus the moduli of some dampings.

    Attributes:
        role: Several terms may have the same.
        powers: The polynomial's coefficients, the lowest power first.
        dampings: Modal damping is no such term. Until the modes are known, a stand-in for it
            multiplies the mass; see ``ModalDamping.on_axis``.
        weight: θ, which in a family's member is the parameters' coefficient.
    """

    role: Role
    matrix: LargeMatrix
    powers: tuple[float, ...]
    dampings: tuple[Damping, ...] = ()
    weight: float = 1.0

    def factor(self, s: complex | Array) -> Any:
        """θ φ(s)."""
        polynomial = sum(c * s**power for power, c in enumerate(self.powers))
        return self.weight * sum((modulus_at(x, s) for x in self.dampings), polynomial)

    def project(self, V: Array, processes: Processes, known: Term | None = None) -> Term:
        """With V'AV. ``known`` is the projection on V's leading columns."""
        A, old = self.matrix, np.zeros((0, 0)) if known is None else known.entries
        if len(old) == V.shape[1]:
            return replace(self, matrix=LocalMatrix(old))
        U = np.ascontiguousarray(V[:, len(old) :])
        across, new = np.split(processes.inner(V, A.accurate_product(U)), [len(old)])
        if A.is_symmetric or not len(old):
            small = bordered(old, across, symmetric_part(new) if A.is_symmetric else new)
        else:
            below = processes.inner(A.transposed().accurate_product(U), V[:, : len(old)])
            small = np.block([[old, across], [below, new]])
        return replace(self, matrix=LocalMatrix(small))

    @property
    def entries(self) -> Array:
        """The matrix of a small model, as an array."""
        return cast(LocalMatrix, self.matrix).entries


class Stability(enum.Enum):
    DISSIPATIVE = "an energy cannot grow, so every Galerkin projection keeps its poles"
    STABLE = "proved in another way"
    FREE = "a structure with rigid-body modes"
    UNKNOWN = "the poles must be watched"


class Model:
    """A first-order system or a structure, of any size.

    Attributes:
        terms: In the order of their roles.
        loads: The rows of f that this process owns.
        degree: The highest power of s. The state has as many blocks.
        stiffness, mass: The sums of the terms with those roles.
        materials: The dampings that are defined only frequency by frequency.
        modal_damping: A structure's, if it has any.
        source: Another model whose factorizations serve this one, if there is one.
        lowest_shift: Where a projection for the whole axis starts.
        massless_margin: On the whole axis, a mode has no mass if its mass is below this share of
            its squared length in the ``lumped_weights``.
        massless_velocity: The velocity that follows the inputs at once, if there is any. It is no
            part of the state.
        base_mass: For a family's member, the mass that projects a base motion. It is the same for
            all members, so that the projection is a sum of terms again.
    """

    source: Model | None = None
    lowest_shift, massless_margin = 0.0, 0.0
    massless_velocity: Array | None = None
    base_mass: LargeMatrix | None = None

    def __init__(
        self, terms: Sequence[Term], loads: Array, outputs: Outputs, solver: Solver | None = None
    ) -> None:
        self.terms = tuple(sorted(terms, key=lambda term: term.role))
        self.loads, self.outputs, self.solver = loads, outputs, solver or DirectSolver(1)
        self.processes, self.degree = outputs.processes, len(terms[0].powers) - 1
        dampings = dict.fromkeys(damping for term in terms for damping in term.dampings)
        self.materials = tuple(x for x in dampings if isinstance(x, Material))
        self.modal_damping = next((x for x in dampings if isinstance(x, ModalDamping)), None)
        self._latest: list[tuple[complex, float, Solve]] = []

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_latest": []}  # factors cannot be pickled

    def with_role(self, *roles: Role) -> list[Term]:
        return [term for term in self.terms if term.role in roles]

    def _sum(self, role: Role) -> LargeMatrix:
        parts = [(term.weight, term.matrix) for term in self.with_role(role)]
        return parts[0][1] if [weight for weight, _ in parts] == [1] else Combination(parts)

    @cached_property
    def stiffness(self) -> LargeMatrix:
        return self._sum(Role.STIFFNESS)

    @cached_property
    def mass(self) -> LargeMatrix:
        return self._sum(Role.MASS)

    @cached_property
    def size(self) -> int:
        """The number of states on all processes together."""
        return self.degree * int(self.processes.total(np.array([len(self.loads)], float)).item())

    @property
    def has_state_space(self) -> bool:
        """Whether its projections have an A and a C. Materials and accelerations prevent that."""
        return not self.materials and self.outputs.influence is None

    @cached_property
    def stability(self) -> Stability:
        """What a cheap proof shows. Where there is none, a structure's projections must tell."""
        return Stability.DISSIPATIVE if self.degree == 2 else Stability.UNKNOWN

    @cached_property
    def coefficients(self) -> Array:
        """A small model's matrix for each power of s, without the terms' dampings."""
        powers = [term.weight * np.array(term.powers) for term in self.terms]
        return np.tensordot(powers, [term.entries for term in self.terms], (0, 0))

    def project(self, V: Array, duals: Array | None = None, known: Model | None = None) -> Model:
        """The Galerkin projection, with q = Vy. It is the same on every process.

        Args:
            V: The rows of the basis that this process owns.
            duals: Columns with duals'V = I, which give a base motion its coordinates. They are
                needed only for V's new columns. By default they are those of V's pseudo-inverse.
            known: The projection on V's leading columns, whose work is not done again.
        """
        olds: Sequence[Term | None] = known.terms if known else [None] * len(self.terms)
        terms = [term.project(V, self.processes, old) for term, old in zip(self.terms, olds)]
        return self.with_terms_on(terms, V, duals, known)

    def with_terms_on(
        self, terms: Sequence[Term], V: Array, duals: Array | None, known: Model | None = None
    ) -> Model:
        """``project``, for terms that have been projected already."""
        inner, done = self.processes.inner, 0 if known is None else len(known.loads)
        loads, influence = inner(V[:, done:], self.loads), self.outputs.influence
        if influence is not None:
            influence = inner(np.linalg.pinv(V).T if duals is None else duals, influence)
        if known is not None:
            loads = np.vstack([known.loads, loads])
            if influence is not None and known.outputs.influence is not None:
                influence = np.vstack([known.outputs.influence, influence])
        return Model(
            terms, loads, self.outputs.project(V, influence, known.outputs if known else None)
        )

    def base_inverse(self, V: Array) -> Array:
        """The inverse of the ``base_mass`` on V. Without one, V must be orthonormal in the mass."""
        if self.base_mass is None:
            return np.eye(V.shape[1])
        return np.linalg.pinv(V.T @ (self.base_mass @ V), 1e-12, hermitian=True)

    def base_duals(self, V: Array) -> Array:
        """The ``duals`` with which V holds a base motion as well as it can."""
        return (self.base_mass or self.mass) @ V @ self.base_inverse(V)

    def with_outputs(self, outputs: Outputs) -> Model:
        """A twin with other outputs, which shares the latest factorization."""
        twin = copy.copy(self)
        twin.outputs, twin._latest = outputs, self._latest
        return twin

    def for_inputs(self, chosen: Array) -> Model:
        """A twin with only these inputs, which shares the latest factorization."""
        outputs, influence = self.outputs, self.outputs.influence
        influence = None if influence is None else influence[:, chosen]
        twin = self.with_outputs(replace(outputs, D=outputs.D[:, chosen], influence=influence))
        twin.loads = self.loads[:, chosen]
        return twin

    def viscous(self) -> Model:
        """The same with all its damping in matrices. Raises if that cannot be had."""
        check_viscous([*self.materials, *filter(None, [self.modal_damping])])
        return self

    def at(self, shift: complex, *roles: Role) -> Sum:
        """The terms of S(shift): all, or those with these roles."""
        return [(term.factor(shift), term.matrix) for term in self.with_role(*roles or Role)]

    def factorize(self, shift: complex, tolerance: float) -> Solve:
        """Solves with S(shift). The latest factorization is kept, and only that."""
        latest, is_exact = self._latest, self.solver.is_exact
        if not (latest and latest[0][0] == shift and (is_exact or latest[0][1] <= tolerance)):
            latest.clear()  # first, so that two are never in memory
            latest.append((shift, tolerance, self.new_factorization(shift, tolerance)))
        return latest[0][2]

    def new_factorization(self, shift: complex, tolerance: float) -> Solve:
        return self.solver.factorize(self.at(shift), tolerance)

    def refined(self, solve: Solve, shift: complex) -> Solve:
        """Direct solves with S(shift), with iterative refinement where rounding spoils them."""
        if not self.solver.is_exact:
            return solve
        others = self.at(shift, *set(Role) - {Role.STIFFNESS})
        return Refined(solve, self.at(shift, Role.STIFFNESS), others, self.solver)

    def release(self) -> None:
        self._latest.clear()
        (self.source or self.solver).release()


def structure_terms(
    stiffness: LargeMatrix,
    damping: LargeMatrix | tuple[float, float],
    mass: LargeMatrix,
    dampings: Sequence[Damping] = (),
    as_large: Callable[[Any], LargeMatrix] = LocalMatrix,
) -> list[Term]:
    """Each kind of damping as a term of S(s), or as a part of one.

    Args:
        stiffness, mass: The matrices.
        damping: The viscous one; or Rayleigh's α and β, which then take no products of their own.
        dampings: The other kinds.
        as_large: Makes a matrix of a material's part.
    """
    alpha, beta = damping if isinstance(damping, tuple) else (0, 0)
    materials = [x for x in dampings if isinstance(x, Material)]
    modal = tuple(x for x in dampings if isinstance(x, ModalDamping))
    terms = [
        Term(
            Role.STIFFNESS, stiffness, (1, beta, 0), tuple(x for x in materials if x.part is None)
        ),
        Term(Role.MASS, mass, (0, alpha, 1), modal),
    ]
    if not isinstance(damping, tuple):
        terms.append(Term(Role.DAMPING, damping, (0, 1, 0)))
    parts = (x for x in materials if x.part is not None)
    return terms + [Term(Role.MATERIAL, as_large(x.part), (0, 0, 0), (x,)) for x in parts]


def first_order_terms(A: LargeMatrix, E: LargeMatrix) -> list[Term]:
    return [Term(Role.STIFFNESS, A, (1, 0), weight=-1.0), Term(Role.MASS, E, (0, 1))]


def lumped_weights(K: LargeMatrix, mass: LargeMatrix, processes: Processes) -> Array:
    """A positive diagonal mass, for lengths in any units. A massless row gets a typical one."""
    stiffnesses, masses = (abs(X.diagonal) if X.is_symmetric else X.row_sizes for X in (K, mass))
    both = (stiffnesses > 0) & (masses > 0)
    logs = np.log(masses[both] / stiffnesses[both])
    total, count = processes.total(np.array([logs.sum(), len(logs)]))
    typical = stiffnesses * np.exp(total / max(count, 1))
    weights = np.where(masses > 0, masses, typical)
    return np.where(weights > 0, weights, 1.0)
