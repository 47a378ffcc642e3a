"""A large structure,  (s² mass + s damping + stiffness) q = fu."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._common import Array
from ..linalg.sparse.matrix import Identity, LargeMatrix
from ..linalg.sparse.refinement import Refined
from ..linalg.sparse.solver import Solve
from .damping import Damping, ModalDamping, Viscoelastic
from .first_order import FirstOrderModel
from .model import LargeModel, Stability, Term


class StructureModel(LargeModel):
    """Only the half-size matrix is factorized, which is symmetric, and definite for real shifts.

    Attributes:
        lowest_shift: Where a projection for the whole axis starts.
        massless_margin: On the whole axis, a mode has no mass if it has less than this share of
            its ``weights``.
        massless_velocity: The velocity that follows the inputs at once, if there is any. It is no
            part of the state.
    """

    lowest_shift, massless_margin = 0.0, 0.0
    massless_velocity: Array | None = None

    @cached_property
    def stability(self) -> Stability:
        """Without a factorization there is no proof, so we go by the projections."""
        return Stability.DISSIPATIVE

    def first_order(self) -> FirstOrderModel:
        for term in self.terms:
            check_viscous(term.dampings)
        return Flattened(self)

    def at_rest(self) -> FirstOrderModel:
        if not any(term.dampings for term in self.terms):
            return self.first_order()
        terms = tuple(Term((x.factor(0.0), *x.coefficients[1:]), x.matrix) for x in self.terms)
        return Flattened(
            StructureModel(terms, self.loads, self.outputs, self.solver, self.processes)
        )


def with_dampings(
    terms: tuple[Term, ...], dampings: Sequence[Damping], as_large: Callable[[Any], LargeMatrix]
) -> tuple[Term, ...]:
    """``terms`` go from the stiffness to the mass. ``as_large`` takes a material's part."""
    first, *others, last = terms
    for damping in dampings:
        if isinstance(damping, ModalDamping):
            last = last._replace(dampings=(damping,))
        elif damping.part is None:
            first = first._replace(dampings=(*first.dampings, damping))
        else:
            others.append(Term((0, 0, 0), as_large(damping.part), (damping,)))
    return first, *others, last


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
            "(--band) or a Spectrum: reduce then returns a stable model that has them all"
        )


class Flattened(FirstOrderModel):
    """With x = (q, q'): A = [[0, I], [−stiffness, −damping]] and E = [[I, 0], [0, mass]]."""

    def __init__(self, structure: StructureModel) -> None:
        self.source = self._structure = structure
        identity = Identity(len(structure.loads))
        forces = [
            (1, j, -term.coefficients[j], term.matrix)
            for term in structure.terms
            for j in (0, 1)
            if term.coefficients[j]
        ]
        A = _Blocks([(0, 1, 1, identity), *forces])
        E = _Blocks([(0, 0, 1, identity), (1, 1, 1, structure.mass)])
        B = np.vstack([0 * structure.loads, structure.loads])
        if (w := structure.massless_velocity) is not None:
            B = B + A @ np.vstack([0 * w, w])
        super().__init__(A, E, B, structure.outputs, structure.solver, structure.processes)

    def new_factorization(self, shift: complex, tolerance: float) -> Solve:
        solve_half = self._structure.factorize(shift, tolerance)
        if self.solver.is_exact and not self._structure.source:  # a projection mends its own solves
            solve_half = Refined(solve_half, self._structure.at(shift), self.solver)
        # (S(p) − stiffness) / p
        slopes = [(c[1] + shift * c[2], matrix) for c, matrix, _ in self._structure.terms]

        def solve(rhs: Array) -> Array:
            top, bottom = np.split(rhs, 2)
            q = solve_half(sum((c * (matrix @ top) for c, matrix in slopes if c), bottom))
            return np.vstack([q, shift * q - top])

        return solve

    def weigh(self, X: Array) -> Array:
        """SE is the energy: only then do projections keep the damping."""
        K = self._structure.terms[0].matrix
        if not (self.E.is_symmetric and self.processes.everywhere(K.diagonal > 0)):
            return super().weigh(X)
        q, v = np.split(X, 2)
        return np.vstack([K @ q if K.is_symmetric else (K @ q + K.transposed() @ q) / 2, v])


class _Blocks(LargeMatrix):
    """2 × 2 blocks, each a sum of entries (row, column, factor, matrix)."""

    def __init__(self, entries: list[tuple[int, int, float, LargeMatrix]]) -> None:
        self._entries = entries
        diagonal, sizes = np.zeros((2, 2, len(entries[0][3].diagonal)))
        for i, j, factor, matrix in entries:
            diagonal[i] += factor * (i == j) * matrix.diagonal
            sizes[i] = np.maximum(sizes[i], abs(factor) * matrix.row_sizes)
        self.diagonal, self.row_sizes = diagonal.ravel(), sizes.ravel()
        self.is_symmetric = all(i == j and matrix.is_symmetric for i, j, _, matrix in entries)

    def _product(self, X: Array, times: Callable[[LargeMatrix, Array], Array]) -> Array:
        product = np.zeros_like(X)
        for i, j, factor, matrix in self._entries:
            np.split(product, 2)[i] += factor * times(matrix, np.split(X, 2)[j])
        return product

    def __matmul__(self, X: Array) -> Array:
        return self._product(X, lambda matrix, x: matrix @ x)

    def accurate_product(self, X: Array) -> Array:
        return self._product(X, lambda matrix, x: matrix.accurate_product(x))

    def transposed(self) -> _Blocks:
        return _Blocks([(j, i, c, matrix.transposed()) for i, j, c, matrix in self._entries])
