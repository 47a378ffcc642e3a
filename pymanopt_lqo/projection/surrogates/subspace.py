"""A growing orthonormal basis V, with the model projected on it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._common import EPS, Array
from ..._matrices import dense, symmetric_part
from ...linalg.sparse.matrix import assembled
from ...linalg.sparse.solver import Solve
from ..focus.frequency import FrequencyFocus
from ..model import Model, Role, lumped_weights
from ..modes import NO_MODES, Modes, live_directions, smooth_basis
from ..sampled_model import SampledModel
from .columns import Columns

# What is left of a vector after orthogonalization counts as new above this share of it.
_NEW = 1e-13
# Columns projected at a time. More saves passes over the matrices, and takes memory.
_BATCH = 32
# A loss may have a negative eigenvalue of this share of its largest, since files have few digits.
_INDEFINITE = 1e-4


@dataclass(frozen=True)
class Subspace:
    """It is immutable, so that Ctrl-C cannot leave it half way through a step.

    Attributes:
        model: The large model.
        weights: The diagonal inner product in which V is orthonormal.
        V: The basis.
        small: The model's projection on it.
    """

    model: Model
    weights: Array
    V: Columns
    small: Model

    @classmethod
    def empty(cls, model: Model) -> Subspace:
        weights = lumped_weights(model.stiffness, model.mass, model.processes)[:, None]
        V = Columns.none(len(model.loads))
        return cls(model, weights, V, model.project(V.array, V.array))

    @classmethod
    def whole(cls, model: Model) -> Subspace:
        """All of a small model, which one process holds."""
        empty, stiffness = cls.empty(model), dense(assembled(model.at(0.0, Role.STIFFNESS)))
        return empty._with_basis(smooth_basis(stiffness, empty.weights[:, 0]))

    def graded(self, shapes: Array) -> Subspace:
        """The span of these modes, projected anew on columns that run from the lowest mode up.

        A Krylov vector mixes soft and stiff modes. In matrices projected on such vectors, the
        rounding of the stiff modes' large entries swamps those of the soft ones.
        """
        return self._with_basis(self.V.combine(self.model.processes.agree(np.linalg.qr(shapes)[0])))

    def _with_basis(self, V: Array) -> Subspace:
        return replace(
            self, V=Columns(V, V.shape[1]), small=self.model.project(V, self.weights * V)
        )

    def __len__(self) -> int:
        return len(self.V)

    def combine(self, coordinates: Array) -> Array:
        """The large model's states, from those of the projection."""
        return np.vstack([self.V.combine(x) for x in np.split(coordinates, self.model.degree)])

    def stiffness_terms(self, coordinates: Array) -> Array:
        """Σ Kᵢᵢqᵢ² for each column: the size of the terms that cancel in its stiffness."""
        return self._terms(abs(self.model.stiffness.diagonal), coordinates)

    def _terms(self, diagonal: Array, coordinates: Array) -> Array:
        return self.model.processes.total(diagonal @ self.V.combine(coordinates) ** 2)

    def live_directions(self, rate: float) -> Array | None:
        """The coordinates on which S(rate) does not vanish, if it does on any."""
        energy = symmetric_part(assembled(self.small.at(rate)))
        return live_directions(energy, self.small.coefficients[-1], self.stiffness_terms)

    def sampled(self, focus: FrequencyFocus) -> SampledModel:
        """The projection, on its modes if it has any, and with the stand-in for modal damping."""
        small, modes = self.small, self.modes(focus)
        if small.modal_damping and (modes is None or modes.has_negative_mass):
            raise ValueError(NO_MODES)
        if small.materials and modes and not focus.span[0]:
            # Rounding would hide the pole at 0 of a rigid-body mode that no material holds.
            held, rounding = self._on_materials(0j, modes.shapes[:, modes.stiffnesses == 0])
            focus.check(np.zeros(int((np.linalg.eigvalsh(held.real) <= rounding).any())), 0)
        found = SampledModel.in_modes(small, focus, modes) if modes else SampledModel(small, focus)
        if small.with_role(Role.MATERIAL):
            loss = np.linalg.eigvalsh(
                symmetric_part(found.stiffness.at(np.array([focus.centre]))[0].imag)
            )
            is_negative = self.model.processes.agree(loss[0] < -_INDEFINITE * abs(loss).max())
            if is_negative and loss[0] < -self._on_materials(1j * focus.centre, found.shapes)[1]:
                raise ValueError(
                    "the matrix that a loss factor or a modulus multiplies is not positive "
                    "semidefinite, so it feeds energy in"
                )
        return found

    def _on_materials(self, s: complex, coordinates: Array) -> tuple[Array, float]:
        """The materials' part of S(s) on these coordinates, and the rounding error of that."""
        total, diagonal = np.zeros((len(self),) * 2, complex), np.zeros(len(self.weights))
        for large, small in zip(*(x.with_role(Role.MATERIAL) for x in (self.model, self.small))):
            total += small.factor(s) * small.entries
            diagonal += abs(large.factor(s) * large.matrix.diagonal)
        return coordinates.T @ total @ coordinates, 3 * EPS * self._terms(
            diagonal, coordinates
        ).sum()

    def modes(self, focus: FrequencyFocus) -> Modes | None:
        """Those of a projected structure's stiffness and mass, if it has any."""
        model, rate = self.model, focus.rate
        if model.degree == 1 or not (model.stiffness.is_symmetric and model.mass.is_symmetric):
            return None
        try:
            live = model.processes.agree(self.live_directions(max(rate, focus.span[0])))
            modes = Modes.of(self.small.coefficients, rate, live)
        except np.linalg.LinAlgError:
            return None
        modes = model.processes.agree(modes).with_rigid_modes(self.stiffness_terms)
        if focus.top == math.inf and model.massless_margin:
            return modes.without_mass_below(model.massless_margin)
        return modes

    def extended(self, solve: Solve, rhs: Array, steps: int, most: float = math.inf) -> Subspace:
        """With S⁻¹ rhs and further steps of the Krylov space of S⁻¹ · mass, up to ``most``."""
        V = self.continued(self.V, solve, rhs, steps)[0]
        return self.on(V.leading(int(min(len(V), most))))

    def continued(self, V: Columns, solve: Solve, rhs: Array, steps: int) -> tuple[Columns, Array]:
        """A basis with those Krylov steps but without the projection; and its last block."""
        mass, latest = self.model.mass, rhs
        for step in range(steps):
            block, before = solve(mass @ latest if step else rhs), len(V)
            parts = np.hstack([block.real, block.imag]) if np.iscomplexobj(block) else block
            new = self._orthonormal(V.array, parts)
            V, room = V.grown(new.shape[1])
            room[...] = new
            latest = new[:, -latest.shape[1] :]
            if len(V) == before:
                break
        return V, latest

    def on(self, V: Columns) -> Subspace:
        """The projections on a longer basis, or on the leading columns of this one."""
        if len(V) < len(self):
            leading = np.eye(len(self), len(V))
            return replace(self, V=V, small=self.small.project(leading, leading))
        small, has_base = self.small, self.model.outputs.influence is not None
        for done in range(len(self), len(V), _BATCH):
            longer = V.array[:, : done + _BATCH]
            duals = self.weights * longer[:, done:] if has_base else None
            small = self.model.project(longer, duals, small)
        return replace(self, V=V, small=small)

    def _orthonormal(self, V: Array, block: Array) -> Array:
        """The block's new directions, by Gram-Schmidt passes until one removes little."""
        inner, weights = self.model.processes.inner, self.weights

        def lengths(X: Array) -> Array:
            return np.sqrt(self.model.processes.total((X * X).T @ weights[:, 0]))

        def remove(known: Array, X: Array) -> Array:
            """Gives the lengths of the parts removed."""
            if not known.shape[1]:
                return np.zeros(X.shape[1])
            overlap = inner(known, weights * X)
            X -= known @ overlap
            return np.linalg.norm(overlap, axis=0)

        block = np.array(block, order="F")
        noise = _NEW * lengths(block)
        # Most of it lies along the latest columns, and one pass over them all then suffices.
        if V.shape[1] > 2 * (recent := 3 * block.shape[1]):
            remove(V[:, -recent:], block)
        is_settled = False
        while not is_settled:
            removed, kept, is_settled = remove(V, block), 0, True
            for j in range(block.shape[1]):
                column = block[:, j : j + 1]
                lost = math.hypot(removed[j], remove(block[:, :kept], column).item())
                if (length := lengths(column).item()) > noise[j]:
                    np.multiply(column, 1 / length, out=block[:, kept : kept + 1])
                    noise[kept] = noise[j] / length
                    kept += 1
                    is_settled &= length > 0.5 * math.hypot(length, lost)
            block = block[:, :kept]
        return block


def moment_matching(model: Model, order: int) -> Subspace:
    """The span of A⁻¹B, (A⁻¹E)A⁻¹B, …, with fewer columns if the space runs out."""
    subspace, solve, rhs = Subspace.empty(model), model.factorize(0.0, 1e-10), model.loads
    V = subspace.V
    while rhs.size and len(V) < order:
        V, latest = subspace.continued(V, solve, rhs, 1)
        rhs = model.mass @ latest
    model.release()
    return subspace.on(V.leading(min(len(V), order)))
