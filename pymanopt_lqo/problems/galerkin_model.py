"""The Galerkin projection S_V = V'SV of a model, its samples, and the chain rule back to V."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np
import scipy.linalg

from .._common import Array
from .._matrices import symmetric_part
from ..linalg.dense.resolvent import Resolvent
from ..linalg.dense.schur import SchurForm
from ..projection.damping import Damping, ModalDamping
from ..projection.dynamic_stiffness import DynamicStiffness
from ..projection.focus.frequency import FrequencyFocus
from ..projection.model import LargeModel
from ..projection.modes import Modes

# A direction without mass gets so much that it resonates this far above the focus.
_MASSLESS = 1e5


class GalerkinModel:
    """It is held in modal coordinates, where the mass, or E, is the identity.

    Its samples have the blocks y, sy and s²y, as far as the outputs see them, and under a base
    motion also the input itself.

    Attributes:
        V: The basis of those coordinates, which is the ``given`` one times ``turn``.
        coefficients: Those of the powers of s in S_V, with any modal damping.
        parts: Each material's damping, with the matrix that it multiplies.
        load: V'f.
        influence: The projection of the outputs' influence, if they have one.
        C, M: The outputs on the samples.
    """

    def __init__(self, model: LargeModel, focus: FrequencyFocus, V: Array) -> None:
        self._model, self._focus, self.blocks = model, focus, model.blocks
        self.given = V
        images = [term.matrix.accurate_product(V) for term in model.terms]
        small = np.array([V.T @ image for image in images])
        self._powers = np.array([term.coefficients for term in model.terms])
        self.turn, self.coefficients = self._modal(np.tensordot(self._powers, small, (0, 0)))
        self.V, self._images = V @ self.turn, [image @ self.turn for image in images]
        small = np.array([self.coefficients[0], *(self.turn.T @ small[1:] @ self.turn)])
        self._materials = [
            (j, damping)
            for j, term in enumerate(model.terms)
            for damping in term.dampings
            if not isinstance(damping, ModalDamping)
        ]
        self.parts: list[tuple[Damping, Array]] = [(x, small[j]) for j, x in self._materials]
        self.load = self.V.T @ model.loads
        self._solver: DynamicStiffness | _FirstOrder = (
            DynamicStiffness(self.coefficients, self.parts, focus.span)
            if model.degree == 2
            else _FirstOrder(-self.coefficients[0])
        )
        self._set_outputs()

    def _modal(self, coefficients: Array) -> tuple[Array, list[Array]]:
        """The change of basis, and the coefficients in the new one."""
        one = np.eye(coefficients.shape[1])
        if self._model.degree == 1:
            turn = scipy.linalg.eigh(*symmetric_part(coefficients))[1]
            return turn, [turn.T @ coefficients[0] @ turn, one]
        K, D, mass = coefficients
        modes = Modes.of(symmetric_part(K), D, symmetric_part(mass), self._focus.rate)
        stiffnesses = np.maximum(modes.stiffnesses, 0)
        masses = np.maximum(modes.masses, stiffnesses / (_MASSLESS * self._focus.top) ** 2)
        if not masses.all():
            raise np.linalg.LinAlgError("a mode has no mass")
        squares = stiffnesses / masses
        D = modes.damping / np.sqrt(np.outer(masses, masses)) + np.diag(self._modal_rates(squares))
        return modes.shapes / np.sqrt(masses), [np.diag(squares), D, one]

    def _modal_rates(self, squares: Array) -> Array:
        """2ζω, from ω²."""
        damping, omega = self._model.modal_damping, np.sqrt(squares)
        rates = np.zeros(len(omega))
        if damping:
            rates[omega > 0] = 2 * damping.ratios(omega[omega > 0]) * omega[omega > 0]
        return rates

    def _set_outputs(self) -> None:
        outputs, n = self._model.outputs, len(self.V)
        lift, self.influence = scipy.linalg.block_diag(*[self.V] * self._model.blocks), None
        self.C = outputs.C_transposed.T @ lift
        if outputs.influence is not None:
            # A sensor reads the base exactly. A square sees the part of it that V holds.
            self.influence = self._images[-1].T @ outputs.influence
            self.C = np.hstack([self.C, outputs.C_transposed[2 * n :].T @ outputs.influence])
            lift = np.hstack([lift, np.pad(self.V @ self.influence, ((2 * n, 0), (0, 0)))])
        self._M_lift = outputs.M @ lift
        self.M = symmetric_part(lift.T @ self._M_lift)

    @property
    def poles(self) -> Array:
        return self._solver.poles

    def samples(self, omega: Array) -> Array:
        y, s = self._solver.solve(omega, self.load), 1j * omega[:, None]
        blocks = [s**j * y for j in range(self._model.blocks)]
        if self.influence is not None:
            blocks.append(np.eye(y.shape[2])[:, None].repeat(len(omega), 1))
        return np.concatenate(blocks)

    def pull_back(self, omega: Array, X: Array, G_X: Array, G_C: Array, G_M: Array) -> Array:
        """The gradient in the given basis, from those in the samples X and in the outputs."""
        model, k, s = self._model, self.V.shape[1], 1j * omega[:, None]
        g = np.sum([s**j * G_X[j * k : (j + 1) * k].conj() for j in range(model.blocks)], axis=0)
        adjoint, y = self._solver.transposed().solve(omega, g), X[:k].reshape(k, -1)
        # One for each of the coefficients, and then of the parts.
        G = [
            -((adjoint * factor[:, None]).reshape(k, -1) @ y.T).real
            for factor in self._solver.factors(omega)
        ]
        if model.modal_damping:
            G[0], G[2] = np.add([G[0], G[2]], self._through_modal_damping(G[1]))
        on_terms = np.tensordot(self._powers, G[: model.degree + 1], 1)
        for (j, _), part in zip(self._materials, G[model.degree + 1 :]):
            on_terms[j] += part
        G_V = model.loads @ adjoint.sum(axis=1).real.T + self._through_outputs(G_C, G_M)
        for term, image, part in zip(model.terms, self._images, on_terms):
            mirrored = image if term.matrix.is_symmetric else term.matrix.transposed() @ self.V
            G_V += image @ part.T + mirrored @ part
        return G_V @ self.turn.T

    def _through_outputs(self, G_C: Array, G_M: Array) -> Array:
        (n, k), outputs, blocks = self.V.shape, self._model.outputs, self._model.blocks
        squared = 2 * (self._M_lift @ G_M).sum(axis=0)
        both = squared + outputs.C_transposed @ G_C
        G_V = sum(both[j * n : (j + 1) * n, j * k : (j + 1) * k] for j in range(blocks))
        if outputs.influence is not None and self.influence is not None:
            on_base, inertia = squared[2 * n :, 3 * k :], self._images[-1]
            missing = self._model.mass @ outputs.influence - inertia @ self.influence
            along = self.V.T @ on_base
            G_V = G_V + (on_base - inertia @ along) @ self.influence.T + missing @ along.T
        return np.asarray(G_V)

    def _through_modal_damping(self, G_D: Array) -> tuple[Array, Array]:
        """That is mass · f(mass⁻¹K), whose derivative has the divided differences of f."""
        squares = np.diag(self.coefficients[0])
        rates, gaps = self._modal_rates(squares), squares[:, None] - squares
        steps = self._modal_rates(1.0001 * squares) - self._modal_rates(0.9999 * squares)
        slopes = steps / np.where(squares > 0, 2e-4 * squares, 1)
        is_close = abs(gaps) <= 1e-7 * squares
        divided = np.where(is_close, slopes, (rates[:, None] - rates) / np.where(is_close, 1, gaps))
        return divided * G_D, G_D * rates - divided * G_D * squares

    @cached_property
    def is_damped(self) -> bool:
        """Whether every pole lies left of the axis, but for those of rigid-body modes."""
        poles = self.poles[abs(self.poles) > 1e-3 * self._focus.span[0]]
        return bool((poles.real < -1e-13 * abs(poles)).all())


class _FirstOrder:
    """s − A, as a ``DynamicStiffness`` offers it."""

    def __init__(self, A: Array) -> None:
        form = SchurForm.of(A)
        self.poles, self._solve = form.eigenvalues, (resolvent := Resolvent(form)).solve
        self._other = resolvent.solve_transposed

    def factors(self, omega: Array) -> Array:
        return np.array([np.ones(len(omega)), 1j * omega])

    def solve(self, omega: Array, load: Array) -> Array:
        return self._solve(1j * omega, load)

    def transposed(self) -> _FirstOrder:
        twin = copy.copy(self)
        twin._solve, twin._other = self._other, self._solve
        return twin
