"""The small model on a subspace, in coordinates that suit it."""

from __future__ import annotations

import contextlib
from functools import cached_property

import numpy as np

from .._common import Array
from .._matrices import symmetric_part
from ..equations.resolvent import Response
from ..focus.frequency import FrequencyFocus
from ..models.modes import Modes, Realization, descriptor_form
from ..models.structure import StructureModel
from .subspace import Subspace

_MOST_RIGID = 8  # modes that are checked for being rigid


class Galerkin:
    """E z' = Az + Bu,  y = Cz + z'Mz. It is stable if the large model is a stable structure.

    Args:
        subspace: The projected matrices.
        focus: The frequencies that matter. The whole axis needs a definite stiffness.

    Attributes:
        modes: For a symmetric structure.
        coordinates: From z to the subspace's interleaved coordinates.
    """

    def __init__(self, subspace: Subspace, focus: FrequencyFocus) -> None:
        coefficients, k = subspace.coefficients, len(subspace)
        self.size, self.degree, self._rate = k, subspace.degree, focus.rate
        self.modes: Modes | None = None
        self.E: Array | None
        if isinstance(subspace.model, StructureModel):
            form = self._of_structure(subspace, subspace.model, focus.top)
            self.A, self.E, self._inputs = form[:3]
            self.coordinates = np.stack(form[3:], axis=1).reshape(2 * k, -1)
        else:
            self.A, self.E = -coefficients[0], coefficients[1]
            self.coordinates = self._inputs = np.eye(k)
        self.B, self.C = self._inputs @ subspace.load, subspace.C @ self.coordinates
        self.M = symmetric_part(self.coordinates.T @ subspace.M @ self.coordinates)

    def _of_structure(self, subspace: Subspace, model: StructureModel, top: float) -> Realization:
        (K, D, mass), stiffness = subspace.coefficients, model.terms[0].matrix
        with contextlib.suppress(np.linalg.LinAlgError):
            if stiffness.is_symmetric and model.mass.is_symmetric:
                modes = Modes.of(K, D, mass, self._rate)
                lowest = subspace.V.array @ modes.shapes[:, :_MOST_RIGID]
                modes = modes.with_rigid_modes(
                    model.processes.total(abs(stiffness.diagonal) @ lowest**2)
                )
                if top < np.inf:
                    modes = modes.below(top)
                elif model.massless_margin:
                    modes = modes.without_mass_below(model.massless_margin)
                form = modes.in_band(self._rate) if top < np.inf else modes.ode()[0]
                self.modes = modes
                return form
        self._rate = self._rate or float(np.sqrt(abs(K[0, 0] / mass[0, 0])))
        return descriptor_form(K, D, mass, self._rate)

    @cached_property
    def _response(self) -> Response:
        return Response(self.A, self.E, self._rate)

    @property
    def poles(self) -> Array:
        return self._response.poles

    def states(self, points: Array, load: Array) -> Array:
        """z(s) for this V'f, as an n × points × m array."""
        return self._response(points, self._inputs @ load)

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
