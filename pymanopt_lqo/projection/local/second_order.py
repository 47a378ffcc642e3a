"""A structure's matrices on this process:  mass · q'' + damping · q' + stiffness · q = fu."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import scipy.linalg
import scipy.sparse

from ..._common import EPS, Array, Matrix
from ..._matrices import dense, frozen, symmetric_part, transpose, working_form
from ...linalg.sparse.definiteness import is_semidefinite, is_well_definite
from ...linalg.sparse.factorizations import LU
from ...linalg.sparse.invertibility import is_invertible
from ...linalg.sparse.matrix import LocalMatrix
from ...linalg.sparse.multigrid import unknowns_per_node
from ...linalg.sparse.processes import Processes
from ...linalg.sparse.products import split_product
from ...linalg.sparse.solver import Solver
from ..damping import Damping, ModalDamping, check_viscous
from ..first_order import first_order
from ..model import Model, Stability, lumped_weights, structure_terms
from ..modes import MOST_MASS_NOISE, NO_MODES, Modes, live_directions, smooth_basis
from ..outputs import Outputs
from .dynamics import Dynamics
from .rayleigh import Rayleigh
from .rigid import rigid_modes

# Up to this many, modal damping is made a dense matrix where a matrix is needed.
MOST_DENSE_UNKNOWNS = 2500


class SecondOrder(Dynamics):
    """With x = (q, q'). A and E are made only on demand.

    Attributes:
        matrices: The stiffness, the damping and the mass, as given.
        K, D, mass: The same, ready for work.
        dampings: The kinds that are no viscous matrix: ``modal_damping`` and ``materials``.
    """

    def __init__(
        self, stiffness: Matrix, damping: Matrix, mass: Matrix, dampings: tuple[Damping, ...] = ()
    ) -> None:
        self.dampings = dampings
        self.materials = tuple(x for x in dampings if not isinstance(x, ModalDamping))
        self.modal_damping = next((x for x in dampings if isinstance(x, ModalDamping)), None)
        self.matrices = frozen(stiffness), frozen(damping), frozen(mass)
        self.K, self.D, self.mass = (LocalMatrix(working_form(x)) for x in self.matrices)
        self.is_given_sparse = scipy.sparse.issparse(stiffness)
        self._rigid: tuple[Array, float] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return SecondOrder, (*self.matrices, self.dampings)

    @cached_property
    def pencil(self) -> tuple[Matrix, Matrix]:  # type: ignore[override]
        (K, damping, mass), one = self.viscous.matrices, scipy.sparse.eye_array(len(self.weights))
        A, E = self.blocks([[None, one], [-K, -damping]]), self.blocks([[one, None], [None, mass]])
        return frozen(A), frozen(E)

    @property
    def viscous(self) -> SecondOrder:
        """The same with all its damping in one matrix. Raises if that cannot be had."""
        check_viscous(self.materials)
        return self.with_modal_matrix

    @property
    def with_modal_matrix(self) -> SecondOrder:
        """The same with any modal damping in the viscous matrix, which that makes dense."""
        return self._with_dense_damping if self.modal_damping else self

    @cached_property
    def _with_dense_damping(self) -> SecondOrder:
        if len(self.weights) > MOST_DENSE_UNKNOWNS:
            check_viscous([x for x in self.dampings if x is self.modal_damping])
        (K, D, mass), modes = self.matrices, self.all_modes(self.is_singular * self.mass_noise)
        # The inverse of the shapes comes from their energy. Tiny masses would magnify rounding.
        rate = np.abs(modes.stiffnesses).max() ** 0.5 / np.abs(modes.masses).max() ** 0.5 or 1
        forces = split_product(K, modes.shapes) * (modes.stiffnesses != 0) + rate**2 * (
            mass @ modes.shapes
        )
        duals = forces / (modes.stiffnesses + rate**2 * modes.masses)
        D = dense(D) + symmetric_part(duals * modes.modal_damping(self.modal_damping) @ duals.T)
        return SecondOrder(K, D, mass, self.materials)

    def blocks(self, rows: list[list[Matrix | None]]) -> Matrix:
        """Sparse if the stiffness is."""
        parts = [[x if x is None else scipy.sparse.coo_array(x) for x in row] for row in rows]
        matrix = scipy.sparse.block_array(parts, format="csr")
        return matrix if self.is_given_sparse else matrix.toarray()

    @property
    def is_sparse(self) -> bool:
        return scipy.sparse.issparse(self.K.entries)

    @property
    def has_energy(self) -> bool:
        return self.K.is_symmetric and self.mass.is_symmetric

    @cached_property
    def weights(self) -> Array:
        return lumped_weights(self.K, self.mass, Processes())

    @cached_property
    def mass_noise(self) -> float:
        """The share of its diagonal below which the mass's digits cannot tell it from zero."""
        entries = scipy.sparse.triu(scipy.sparse.coo_array(self.matrices[2]), 1).data
        entries = abs(entries[entries != 0][:: len(entries) // 500 + 1])
        leading = entries / 10 ** np.floor(np.log10(entries))
        digits = [d for d in range(4, 11) if np.allclose(leading.round(d - 1), leading, 1e-14, 0)]
        if digits[:1] == [4]:  # so few are exact
            return 1e-9
        is_single = (entries.astype(np.float32) == entries).all()
        return min(10.0 ** (2 - min(digits, default=8 if is_single else 11)), MOST_MASS_NOISE)

    @cached_property
    def is_singular(self) -> bool:
        """Whether the mass is, as far as its digits tell."""
        mass = self.mass.entries
        if self.mass.is_symmetric and is_well_definite(mass, self.mass_noise):
            return False
        return self._has_semidefinite_mass or not is_invertible(mass)

    @cached_property
    def _has_semidefinite_mass(self) -> bool:
        return self.mass.is_symmetric and is_semidefinite(self.mass.entries, True, MOST_MASS_NOISE)

    @cached_property
    def rayleigh(self) -> Rayleigh:
        return Rayleigh.of(self.mass.entries, self.D.entries, self.K.entries, self.weights)

    def dissipates(self, may_factorize: bool) -> bool:
        """Whether the energy cannot grow, given that the stiffness is semidefinite.

        Rayleigh damping with a few dashpots shows that without a large factorization.
        """
        K, D, mass = self.K.entries, self.D.entries, self.mass.entries
        if not self.has_energy or not (
            self._has_semidefinite_mass if may_factorize else is_semidefinite(mass, False)
        ):
            return False
        D = D if self.D.is_symmetric else (D + D.T) / 2
        fit = self.rayleigh if self.D.is_symmetric else Rayleigh.of(mass, D, K, self.weights)
        if fit.is_all:
            return True
        rest = fit.rest(mass, D, K)
        if np.count_nonzero(rest.diagonal()) < 0.2 * rest.shape[0] and is_semidefinite(rest, True):
            return True
        return is_semidefinite(D, may_factorize, self.mass_noise)

    def rigid_modes(self, solver: Solver) -> tuple[Array, float]:
        """The rigid-body modes and the lowest other frequency. They take one factorization."""
        if self._rigid is None:
            self._rigid = rigid_modes(self.K, self.mass, solver)
        return self._rigid

    def all_modes(self, mass_margin: float = 0) -> Modes:
        """All the modes, by dense work. Raises ``LinAlgError`` if it has none."""
        if not self.has_energy:
            raise np.linalg.LinAlgError("the stiffness or the mass is not symmetric")
        basis = smooth_basis(dense(self.K.entries), self.weights)
        K, D, mass = (basis.T @ split_product(X, basis) for X in self.matrices)
        stiffnesses, own = abs(self.K.diagonal), np.diag(K)
        is_elastic = own > 100 * EPS * (stiffnesses @ basis**2)
        lowest = own[is_elastic].min(initial=abs(own).max() or 1)
        rate = 0 if is_elastic.all() else np.sqrt(lowest + 2 * abs(own[~is_elastic]).max())

        def terms(coordinates: Array) -> Array:
            return stiffnesses @ (basis @ coordinates) ** 2

        modes = Modes.of((K, D, mass), rate, live_directions(K + rate * D, mass, terms))
        if self.modal_damping and modes.has_negative_mass:
            raise ValueError(NO_MODES)
        modes = modes.with_rigid_modes(terms)
        modes = modes.without_mass_below(mass_margin) if mass_margin else modes
        return replace(modes, shapes=basis @ modes.shapes).damped(self.modal_damping)

    @property
    def damps_every_mode(self) -> bool:
        """Whether each mode has damping of its own beyond rounding. It takes dense work."""
        modes = self.all_modes(self.is_singular * self.mass_noise)
        terms = abs(self.D.diagonal) @ modes.shapes**2
        return bool((np.diag(modes.damping) > 3 * EPS * terms)[modes.masses > 0].all())

    def times_energy(self, X: Array) -> Array:
        """X times the energy's matrix. A trace of mass in the stiffness holds rigid-body modes."""
        if not self.has_energy:
            return np.tile(self.weights, 2)[:, None] * X
        (q, v), rate = np.split(X, 2), 1e-10 * np.median(abs(self.K.diagonal) / self.weights)
        return np.vstack([self.K.accurate_product(q) + rate * (self.mass @ q), self.mass @ v])

    def transposed(self) -> SecondOrder:
        K, damping, mass = map(transpose, self.matrices)
        return SecondOrder(K, damping, mass)

    def pattern(self) -> Matrix:
        return self.K.entries

    def is_diffusion(self) -> bool:
        return False

    def suits_multigrid(self) -> bool:
        return self.has_energy and unknowns_per_node(self.K.entries) > 0

    def large_model(self, B: Array, outputs: Outputs, solver: Solver) -> Model:
        top, loads = np.split(B, 2)
        model = LocalStructure(self, loads, outputs, solver)
        if not top.any():
            return model
        flattened = first_order(model)
        flattened.loads = B
        return flattened


class LocalStructure(Model):
    """On one process, a factorization can prove stability."""

    def __init__(
        self, matrices: SecondOrder, loads: Array, outputs: Outputs, solver: Solver
    ) -> None:
        self.matrices, (alpha, beta, _, is_rayleigh) = matrices, matrices.rayleigh
        damping = (alpha, beta) if is_rayleigh else matrices.D
        terms = structure_terms(
            matrices.K,
            damping,
            matrices.mass,
            matrices.dampings,
            lambda x: LocalMatrix(working_form(x)),
        )
        super().__init__(terms, loads, outputs, solver)

    def viscous(self) -> Model:
        if not self.matrices.dampings:
            return self
        viscous = LocalStructure(self.matrices.viscous, self.loads, self.outputs, self.solver)
        viscous.massless_velocity = self.massless_velocity
        return viscous

    @cached_property
    def stability(self) -> Stability:
        if not self.matrices.dissipates(self.solver.is_exact):
            return Stability.UNKNOWN
        if not self.solver.is_exact:
            return Stability.DISSIPATIVE
        is_definite = False
        with contextlib.suppress(np.linalg.LinAlgError):
            factors = cast(LU, self.factorize(0.0, 0))
            if (is_definite := factors.is_definite()) and self._has_firm_support(factors):
                return Stability.DISSIPATIVE
        self.release()
        if self.matrices.rigid_modes(self.solver)[0].size:
            return Stability.FREE
        return Stability.DISSIPATIVE if is_definite else Stability.UNKNOWN

    def _has_firm_support(self, factors: LU) -> bool:
        """Rounding can make a free structure's stiffness definite. A deflection shows that."""
        force = self.matrices.weights[:, None] * self.processes.random_vector(len(self.loads))
        deflection = factors.solve(force)
        terms = abs(self.stiffness.diagonal) @ deflection[:, 0] ** 2
        return bool(np.vdot(force, deflection) > 100 * EPS * terms)
