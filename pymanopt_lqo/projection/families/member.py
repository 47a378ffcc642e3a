"""One member of a small family in a focus, on the few directions that its own response needs.

A surrogate for a whole box has hundreds of unknowns, and each member moves in a few dozen.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg

from ..._common import Array
from ...linalg.forms import QuadraticForms
from ..focus.frequency import FrequencyFocus
from ..model import Model
from ..modes import Modes
from ..sampled_model import SampledModel

# The share of the response at each frequency that is left out, and directions tried at a time.
_NEGLECT, _BLOCK = 1e-9, 8


def member_response(
    model: Model, focus: FrequencyFocus, keeps_stand_in: bool = False
) -> SampledModel:
    """Its ``shapes`` lead back to the model's unknowns. Modal damping may stay a stand-in."""
    outputs, whole = model.outputs, _on_modes(without_outputs(model), focus)
    whole = whole if keeps_stand_in else whole.with_modal_damping()
    focus.check(whole.poles, 0)
    omega = focus.sketch(whole.poles)[0].imag
    X = whole.stiffness.solve(omega, whole.model.loads).reshape(len(whole.model.loads), -1)
    if outputs.influence is not None:  # the square of an acceleration sees it
        X = np.hstack([X, np.linalg.solve(whole.shapes, outputs.influence)])
    own = _span(np.ascontiguousarray(X / (np.linalg.norm(X, axis=0) + 1e-300)).view(float))
    terms = [term.project(own, model.processes) for term in whole.model.terms]
    shapes = whole.shapes @ own
    found = _on_modes(model.with_terms_on(terms, shapes, None), focus)
    return SampledModel(found.model, focus, found.modes, shapes @ found.shapes)


def without_outputs(model: Model) -> Model:
    """A twin that takes less work to project."""
    outputs, none = model.outputs, np.zeros((0, model.outputs.C.shape[1]))
    forms = QuadraticForms.of([], none.shape[1])
    return model.with_outputs(
        replace(outputs, C=none, M=forms, D=outputs.D[:0], places=(), influence=None)
    )


def _on_modes(model: Model, focus: FrequencyFocus) -> SampledModel:
    """In coordinates that are orthonormal in an energy."""
    if model.degree == 1:
        return SampledModel.with_unit_mass(model, focus, np.eye(len(model.loads)))
    if focus.top == math.inf:
        return SampledModel.in_modes(model, focus, Modes.of(model.coefficients, focus.rate))
    # Eigenvalues take half the time of ``Modes.of``. The high modes that they blur are static here.
    stiffness, damping, mass = model.coefficients
    masses, shapes = scipy.linalg.eigh(mass, stiffness + focus.rate**2 * mass, driver="gvd")
    modes = Modes(shapes, masses, 1 - focus.rate**2 * masses, shapes.T @ damping @ shapes)
    return SampledModel.in_modes(model, focus, modes)


def _span(X: Array) -> Array:
    """Orthonormal columns for those of X, from random combinations of what is still missing."""
    Q, rng = X[:, :0], np.random.default_rng(0)
    while True:
        tried = X @ rng.standard_normal((X.shape[1], min(_BLOCK, len(X) - Q.shape[1])))
        missing = tried - Q @ (Q.T @ tried)
        if Q.size and np.linalg.norm(missing) <= _NEGLECT * np.linalg.norm(tried):
            return Q
        Q = np.linalg.qr(np.hstack([Q, missing]))[0]
