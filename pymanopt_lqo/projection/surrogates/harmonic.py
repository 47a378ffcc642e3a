"""A projected structure that is known by its harmonic response, for want of a state space."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from ..._common import Array
from ..damping import ModalDamping
from ..dynamic_stiffness import DynamicStiffness
from ..focus.frequency import FrequencyFocus
from ..focus.response_form import ResponseForm
from ..modes import Modes
from .galerkin import Projected, natural_modes, no_modes_error
from .subspace import Subspace

# The loss's eigenvalue may be negative by this share of its largest: files have few digits.
_INDEFINITE = 1e-4


class Harmonic(Projected):
    """Its states are the blocks η, iω η and any acceleration, on the natural modes if it has some.

    It takes the model's terms as they are, with their stand-in for modal damping.

    Attributes:
        shapes: From η to the subspace's coordinates.
        coefficients: K, D and the mass on η.
        parts: The dampings that are no matrix, each with the matrix that it multiplies.
        influence: That of the outputs, on η.
    """

    def __init__(self, subspace: Subspace, focus: FrequencyFocus) -> None:
        self._focus, self._blocks, model = focus, subspace.blocks, subspace.model
        self._natural = modes = natural_modes(subspace, focus)
        self._modal_damping, matrices = model.modal_damping, subspace.matrices
        if modes:
            self.shapes, stiffness, mass = (
                modes.shapes,
                *map(np.diag, (modes.stiffnesses, modes.masses)),
            )
            self.coefficients = stiffness, modes.damping, mass
            matrices = np.array([stiffness, *self.shapes.T @ matrices[1:-1] @ self.shapes, mass])
        elif self._modal_damping:
            raise no_modes_error()
        else:
            self.shapes, self.coefficients = np.eye(len(subspace)), tuple(subspace.coefficients)
        self.parts = [(g, P) for term, P in zip(model.terms, matrices) for g in term.dampings]
        self.stiffness = DynamicStiffness(self.coefficients, self.parts, focus.span)
        if any(term.dampings for term in model.terms[1:-1]):
            _check_passive(self.stiffness.at(np.array([focus.centre]))[0].imag)
        self.influence = np.linalg.solve(self.shapes, subspace.influence)
        self.modes = modes and self._equivalent(modes)
        interleaved = np.einsum("ij,ab->iabj", self.shapes, np.eye(self._blocks))
        super().__init__(subspace, interleaved.reshape(self._blocks * len(subspace), -1))

    def _equivalent(self, modes: Modes) -> Modes:
        """Each with the stiffness and the viscous damping that it has at its own frequency."""
        has_mass = modes.masses > 0
        omega = np.sqrt(abs(modes.stiffnesses) / np.where(has_mass, modes.masses, 1))
        omega = np.maximum(omega, 1e-3 * self._focus.rate or 1e-100)
        quotients = np.diagonal(self.stiffness.matrices[3:], axis1=1, axis2=2)
        added = (self.stiffness.factors(omega)[3:] * quotients).sum(axis=0)
        damping = modes.damping + np.diag(added.imag / omega)
        return replace(modes, stiffnesses=modes.stiffnesses + added.real, damping=damping)

    def with_modal_damping(self, factors: Array | float = 1) -> Harmonic:
        """With each mode's own damping, times these factors, in place of the stand-in."""
        if not (self._modal_damping and self._natural):
            return self
        true, (K, D, mass) = copy.copy(self), self.coefficients
        added = factors * self._natural.modal_damping(self._modal_damping)
        true.coefficients = K, D + np.diag(added), mass
        true.parts = [(g, P) for g, P in self.parts if not isinstance(g, ModalDamping)]
        true.stiffness = DynamicStiffness(true.coefficients, true.parts, self._focus.span)
        return true

    @property
    def poles(self) -> Array:
        return self.stiffness.poles

    def states(self, points: Array, load: Array) -> Array:
        eta = self.stiffness.solve(points.imag, self.shapes.T @ load)
        return np.concatenate([points[:, None] ** j * eta for j in range(self._blocks)])

    def response(self, points: Array) -> Array:
        z = self.states(points, self.load)
        if self._blocks == 3:
            z[2 * self.size :] += self.influence[:, None]
        return z

    def resonances(self) -> tuple[Array, Array]:
        """The poles above the real axis, and the row by which the inputs excite each."""
        poles, X = self.stiffness.resonances
        return poles, X.T @ (self.shapes.T @ self.load)

    def form(self) -> ResponseForm:
        true, inputs = self.with_modal_damping(), self.load.shape[1]
        outputs = self.C, self.M, self._focus, np.eye(self.order)
        return ResponseForm(true.response, true.poles, true.resonances, inputs, *outputs)


def _check_passive(loss: Array) -> None:
    values = np.linalg.eigvalsh(loss + loss.T)
    if values[0] < -_INDEFINITE * abs(values).max():
        raise ValueError(
            "the matrix that a loss factor or a modulus multiplies is not positive semidefinite, "
            "so it feeds energy in"
        )
