"""The small model on a subspace, in coordinates that suit it."""

from __future__ import annotations

import abc
import contextlib
from functools import cached_property

import numpy as np

from ..._common import Array
from ..._matrices import symmetric_part
from ...linalg.dense.resolvent import Response
from ..focus.frequency import FrequencyFocus
from ..modes import Modes, Realization, descriptor_form
from ..structure import StructureModel
from .subspace import Subspace

_MOST_RIGID = 8  # modes that are checked for being rigid


class Projected(abc.ABC):
    """A small model with the outputs y = Cz + z'Mz, as the error estimate sees it.

    Attributes:
        size: The subspace's.
        order: The number of states z.
        coordinates: From z to the subspace's interleaved coordinates.
        positions: From z to those of q alone.
        modes: For a symmetric structure.
    """

    modes: Modes | None = None

    def __init__(self, subspace: Subspace, coordinates: Array) -> None:
        self.size, self.order, self.load = len(subspace), coordinates.shape[1], subspace.load
        self.coordinates, self.positions = coordinates, coordinates[:: subspace.blocks]
        self.C = subspace.C @ coordinates
        self.M = symmetric_part(coordinates.T @ subspace.M @ coordinates)

    @property
    @abc.abstractmethod
    def poles(self) -> Array: ...

    @abc.abstractmethod
    def states(self, points: Array, load: Array) -> Array:
        """z(s) for this V'f, as an n × points × m array."""

    def response(self, points: Array) -> Array:
        """The same for the model's own inputs."""
        return self.states(points, self.load)

    def amplifications(self, points: Array, shift: complex) -> Array:
        """Three bounds on S(s)⁻¹r, if r holds a mode that resonates at s, damped like those nearby.

        They are over the sizes of S(p)⁻¹r, of r in the norm of S(p)⁻¹, and of mass⁻¹r. Without
        modes only the first is known.
        """
        sizes, modes = np.maximum(abs(points), 1e-300), self.modes
        if modes is None or not (has_mass := modes.masses > 0).any():
            poles = np.append(self.poles[self.poles.imag >= 0], [-1e100] * (not len(self.poles)))
            nearest = poles[abs(points[:, None] - poles).argmin(axis=1)]
            worst = np.stack([nearest, nearest * sizes / np.maximum(abs(nearest), 1e-300)])
            first = np.maximum(abs(shift - worst) / abs(points - worst), 1).max(axis=0)
            return np.array([first, *np.full((2, len(points)), 1e100)])
        masses = modes.masses[has_mass]
        known = np.sqrt(abs(modes.stiffnesses[has_mass]) / masses)
        rates = np.diag(modes.damping)[has_mass] / masses
        order = np.argsort(known)
        # The worst mode lies at the point, or with heavy damping somewhere below it.
        frequencies = np.maximum(sizes * 0.5 ** np.arange(16)[:, None], known.min())
        damping = np.interp(frequencies**2, known[order] ** 2, abs(rates[order]))
        damping *= np.maximum(frequencies / known.max(), 1)
        near, far = (abs(frequencies**2 + s * (damping + s)) for s in (shift, points))
        far = np.maximum(far, 1e-14 * frequencies**2)
        middle = near**0.5 if shift.imag == 0 else 1e100 * far
        return np.array([(x / far).max(axis=0) for x in (near, middle, 1)])


class Galerkin(Projected):
    """E z' = Az + Bu. It is stable if the large model is a stable structure.

    Args:
        subspace: The projected matrices.
        focus: The frequencies that matter. The whole axis needs a definite stiffness.
    """

    def __init__(self, subspace: Subspace, focus: FrequencyFocus) -> None:
        coefficients, k, self._rate = subspace.coefficients, len(subspace), focus.rate
        self.E: Array | None
        if isinstance(subspace.model, StructureModel):
            form = self._of_structure(subspace, focus)
            self.A, self.E, self._inputs = form[:3]
            coordinates = np.stack(form[3:], axis=1).reshape(2 * k, -1)
        else:
            self.A, self.E = -coefficients[0], coefficients[1]
            coordinates = self._inputs = np.eye(k)
        self.B = self._inputs @ subspace.load
        super().__init__(subspace, coordinates)

    def _of_structure(self, subspace: Subspace, focus: FrequencyFocus) -> Realization:
        if modes := natural_modes(subspace, focus):
            with contextlib.suppress(np.linalg.LinAlgError):
                modes = modes.damped(subspace.model.modal_damping)
                if focus.top == np.inf:
                    form = modes.ode()[0]
                else:
                    form = (modes := modes.below(focus.top)).in_band(self._rate)
                self.modes = modes
                return form
        if subspace.model.modal_damping:
            raise no_modes_error()
        K, D, mass = subspace.coefficients
        self._rate = self._rate or float(np.sqrt(abs(K[0, 0] / mass[0, 0])))
        return descriptor_form(K, D, mass, self._rate)

    @cached_property
    def _response(self) -> Response:
        return Response(self.A, self.E, self._rate)

    @property
    def poles(self) -> Array:
        return self._response.poles

    def states(self, points: Array, load: Array) -> Array:
        return self._response(points, self._inputs @ load)


def natural_modes(subspace: Subspace, focus: FrequencyFocus) -> Modes | None:
    """Those of a projected structure's stiffness and mass, if it has any."""
    model, stiffness = subspace.model, subspace.model.terms[0].matrix
    assert isinstance(model, StructureModel)
    if not (stiffness.is_symmetric and model.mass.is_symmetric):
        return None
    K, D, mass = subspace.coefficients
    try:
        modes = Modes.of(K, D, mass, focus.rate)
    except np.linalg.LinAlgError:
        return None
    lowest = subspace.V.array @ modes.shapes[:, :_MOST_RIGID]
    modes = modes.with_rigid_modes(model.processes.total(abs(stiffness.diagonal) @ lowest**2))
    if focus.top == np.inf and model.massless_margin:
        return modes.without_mass_below(model.massless_margin)
    return modes


def no_modes_error() -> ValueError:
    return ValueError("modal damping needs a mass and a stiffness that are positive semidefinite")
