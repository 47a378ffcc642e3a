"""A small ``Model`` in a range of frequencies: its samples, its poles and its state space."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg import block_diag

from .._common import Array
from .._matrices import repeated, symmetric_part
from ..linalg.dense.normal_form import Balancing
from ..linalg.forms import QuadraticForms
from ..linalg.sparse.matrix import LocalMatrix
from .damping import ModalDamping, is_constant
from .dynamic_stiffness import DynamicStiffness
from .focus.focus import as_rows
from .focus.form import FocusedForm
from .focus.frequency import FrequencyFocus
from .focus.quadrature import gauss
from .focus.sampled import NODES, SampledForm
from .model import Model, Role, Term, first_order_terms, structure_terms
from .modes import Modes

# A panel is halved while its last two Legendre coefficients are above this share of the response.
# The poles leave about a tenth of that, so only a modulus that changes quickly shows here.
_ROUGH, _MOST_HALVINGS = 5e-3, 8
# A fitted realization's real poles per decade, and how far above the focus its poles go.
_PER_DECADE, _FAR = 3, 30
# Functions that add less than this share to the others have no part in a fitted realization.
_DEPENDENT = 1e-9
# Where a unit mass is needed, a massless direction resonates this far above the focus.
_MASSLESS = 1e5


class SampledModel(SampledForm):
    """Its states are the blocks that the outputs act on: q, sq and any acceleration.

    The response need not be rational or causal, since a material's damping is neither.

    Attributes:
        model: A small dense one. With ``modes``, its stiffness and its mass are diagonal.
        modes: Those of a symmetric structure, which are then the model's unknowns.
        shapes: From the model's unknowns to those of the model that it was made from.
    """

    focus: FrequencyFocus

    def __init__(
        self,
        model: Model,
        focus: FrequencyFocus,
        modes: Modes | None = None,
        shapes: Array | None = None,
    ) -> None:
        self.model, self.focus, self.modes = model, focus, modes
        self.shapes = np.eye(len(model.loads)) if shapes is None else shapes
        self.C = model.outputs.C

    @classmethod
    def in_modes(
        cls, model: Model, focus: FrequencyFocus, modes: Modes, duals: Array | None = None
    ) -> SampledModel:
        """The projection on these modes. It keeps the model's stand-in for any modal damping."""
        shapes = modes.shapes
        parts = [term.project(shapes, model.processes) for term in model.with_role(Role.MATERIAL)]
        terms = [*_diagonal_terms(model, modes, model.modal_damping), *parts]
        own = replace(modes, shapes=np.eye(shapes.shape[1]))
        return cls(model.with_terms_on(terms, shapes, duals), focus, own, shapes)

    @classmethod
    def with_unit_mass(cls, model: Model, focus: FrequencyFocus, V: Array) -> SampledModel:
        """The projection on the span of V, in modal coordinates where the mass or E is I."""
        powers = [term.weight * np.array(term.powers) for term in model.terms]
        projected = [V.T @ term.matrix.accurate_product(V) for term in model.terms]
        K, *D, mass = np.tensordot(powers, projected, (0, 0))
        if model.degree == 1:
            turn = scipy.linalg.eigh(symmetric_part(K), symmetric_part(mass))[1]
            terms = first_order_terms(LocalMatrix(-turn.T @ K @ turn), LocalMatrix(np.eye(len(K))))
            return cls(model.with_terms_on(terms, V @ turn, None), focus, None, V @ turn)
        modes = Modes.of((symmetric_part(K), *D, symmetric_part(mass)), focus.rate)
        modes = modes.with_unit_masses(_MASSLESS * focus.top)
        modes = replace(modes, shapes=V @ modes.shapes)
        duals = None if model.outputs.influence is None else model.base_duals(modes.shapes)
        return cls.in_modes(model, focus, modes, duals).with_modal_damping()

    def with_modal_damping(self, factors: Array | float = 1) -> SampledModel:
        """With each mode's own damping, times these factors, in place of the stand-in."""
        if not (self.model.modal_damping and self.modes):
            return self
        return self.with_modes(self.modes.damped(self.model.modal_damping, factors))

    def with_modes(self, modes: Modes) -> SampledModel:
        """With these stiffnesses, masses and damping for the same shapes, and no stand-in."""
        model = self.model
        terms = [*_diagonal_terms(model, modes, None), *model.with_role(Role.MATERIAL)]
        return SampledModel(
            Model(terms, model.loads, model.outputs), self.focus, modes, self.shapes
        )

    @cached_property
    def M(self) -> Array:  # type: ignore[override]
        return self.forms.stack()

    @property
    def forms(self) -> QuadraticForms:
        return self.model.outputs.M

    @property
    def inputs(self) -> int:
        return self.model.loads.shape[1]

    @property
    def poles(self) -> Array:
        return self.stiffness.poles

    @property
    def balancing(self) -> Balancing:
        return self.realization.balancing

    @property
    def squared_h2_norm(self) -> float:
        return self.realization.squared_h2_norm if self.model.has_state_space else math.inf

    @cached_property
    def coordinates(self) -> Array:
        """From its states to the state, q or (q, sq), of the model that it was made from."""
        state = repeated(self.shapes, self.model.degree)
        return np.pad(state, ((0, 0), (0, self.order - state.shape[1])))

    @cached_property
    def stiffness(self) -> DynamicStiffness:
        return DynamicStiffness(self.model, self.focus, self.modes)

    def states(self, omega: Array, load: Array, is_driven: bool = False) -> Array:
        """The response to any load, as a states × frequencies × columns array."""
        z = self.model.outputs.states(1j * omega, self.stiffness.solve(omega, load), is_driven)
        if (mobility := self.stiffness.massless_mobility) is not None:
            z[len(load) : 2 * len(load)] -= (mobility @ load)[:, None]
        return z

    def samples(self, positions: Array) -> Array:
        return self.states(positions, self.model.loads, is_driven=True)

    @cached_property
    def panels(self) -> Array:
        panels = self.resolving_panels()
        if all(map(is_constant, self.model.materials)):
            return panels
        # A modulus may change quickly where there is no pole.
        legendre = np.polynomial.legendre.legvander(2 * gauss(NODES)[0] - 1, NODES - 1)
        last_two, done = np.linalg.inv(legendre)[-2:], []
        load = self.model.loads @ np.random.default_rng(0).standard_normal((self.inputs, 1))
        for _ in range(_MOST_HALVINGS):
            omega = panels[:, :1] + np.diff(panels) * gauss(NODES)[0]
            X = self.states(omega.ravel(), load).reshape(self.order, -1, NODES)
            tails, sizes = (np.linalg.norm(x, axis=(0, 2)) for x in (X @ last_two.T, X))
            is_rough = tails > _ROUGH * sizes / NODES**0.5
            done.append(panels[~is_rough])
            if not len(panels := self.focus.halved(panels[is_rough])):
                break
        return np.vstack([*done, panels])

    @cached_property
    def realization(self) -> FocusedForm:
        """Exact if the model has a state space. Else it has the resonances, and fitted outputs."""
        if self.model.has_state_space and (form := self.stiffness.state_space):
            A, B, E = form.A, form.inputs @ self.model.loads, form.E
            T = np.vstack([form.positions, form.velocities])
        else:
            (A, B, T), E = self._fitted(), None
        return FocusedForm(
            A, B, self.C @ T, symmetric_part(self.forms.between(T, T)), E, self.focus, T
        )

    def _fitted(self) -> tuple[Array, Array, Array]:
        """A pair (A, B), and the least-squares map from its states to ours."""
        (A, B), panels = self._pair(), self.panels
        while len(panels) * NODES * self.inputs < len(A):
            panels = self.focus.halved(panels)
        omega, weights = self.focus.nodes(panels, NODES)
        own = as_rows(self.focus.sampler(A)(omega, B), weights)
        sizes = np.linalg.norm(own, axis=0) + 1e-300
        T = np.linalg.lstsq(own / sizes, self.rows(panels), rcond=_DEPENDENT)[0].T
        return A * sizes / sizes[:, None], B / sizes[:, None], T

    def _pair(self) -> tuple[Array, Array]:
        """One with the resonances, and with real poles for what is smooth."""
        low, high = self.focus.span
        low, high = low / 3 or high / 3000, _FAR * high
        rates = np.geomspace(low, high, 2 + int(_PER_DECADE * math.log10(high / low)))
        blocks = [-rate * np.eye(self.inputs) for rate in rates]
        inputs = [np.eye(self.inputs)] * len(rates)
        poles, shapes = self.stiffness.resonances
        for pole, b in zip(poles, shapes.T @ self.model.loads):
            if low < abs(pole) < high and pole.imag > 1e-3 * abs(pole) and b.any():
                real, b = -max(abs(pole.real), 1e-12 * abs(pole)), b / np.linalg.norm(b)
                blocks.append(np.array([[real, -pole.imag], [pole.imag, real]]))
                inputs.append(np.array([b.real, b.imag]))
        return block_diag(*blocks), np.vstack(inputs)


def _diagonal_terms(model: Model, modes: Modes, stand_in: ModalDamping | None) -> list[Term]:
    """The stiffness, the viscous damping and the mass on these modes, with the model's dampings."""
    dampings = model.with_role(Role.STIFFNESS)[0].dampings
    dampings += (stand_in,) if stand_in else ()
    matrices = np.diag(modes.stiffnesses), modes.damping, np.diag(modes.masses)
    stiffness, damping, mass = map(LocalMatrix, matrices)
    return structure_terms(stiffness, damping, mass, dampings)
