"""A small model that is given by its frequency response alone."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..._common import Array
from ..._matrices import symmetric_part
from .focus import as_rows, gauss
from .form import FocusedForm
from .frequency import FrequencyFocus
from .sampled import NODES, SampledForm

# A panel is halved while its last two Legendre coefficients are above this share of the response.
# The poles leave about a tenth of that, so only a modulus that changes quickly shows here.
_ROUGH, _MOST_HALVINGS = 5e-3, 8
# The realization's real poles per decade, and how far above the focus its poles go.
_PER_DECADE, _FAR = 3, 30
# Functions that add less than this share to the others have no part in the realization.
_DEPENDENT = 1e-9


@dataclass(frozen=True, eq=False)
class ResponseForm(SampledForm):
    """It need not be rational, or causal.

    Attributes:
        response: The states at points iω.
        known_poles: It has sharp peaks only near these.
        resonances: Gives those above the real axis, and for each the row by which inputs excite it.
    """

    response: Callable[[Array], Array]
    known_poles: Array
    resonances: Callable[[], tuple[Array, Array]]
    input_count: int
    C: Array
    M: Array
    focus: FrequencyFocus
    coordinates: Array

    def samples(self, positions: Array) -> Array:
        return self.response(1j * positions)

    @property
    def poles(self) -> Array:
        return self.known_poles

    @property
    def inputs(self) -> int:
        return self.input_count

    def with_feedthrough(self, D: Array) -> ResponseForm:
        if not D.any():
            return self
        M, C = np.pad(self.M, ((0, 0), (0, self.inputs), (0, self.inputs))), np.hstack([self.C, D])
        response = functools.partial(_with_inputs, self.response)
        return replace(self, response=response, C=C, M=M, coordinates=np.eye(C.shape[1]))

    @cached_property
    def panels(self) -> Array:
        legendre = np.polynomial.legendre.legvander(2 * gauss(NODES)[0] - 1, NODES - 1)
        last_two, done, panels = np.linalg.inv(legendre)[-2:], [], self.resolving_panels()
        mix = np.random.default_rng(0).standard_normal((self.inputs, 1))
        for _ in range(_MOST_HALVINGS):
            parts = np.array_split(panels, math.ceil(len(panels) / 100))
            X = np.hstack([self.samples(self.focus.nodes(x, NODES)[0]) @ mix for x in parts])
            X = X.reshape(len(X), -1, NODES)
            tails, sizes = (np.linalg.norm(x, axis=(0, 2)) for x in (X @ last_two.T, X))
            is_rough = tails > _ROUGH * sizes / NODES**0.5
            done.append(panels[~is_rough])
            if not len(panels := self.focus.halved(panels[is_rough])):
                break
        return np.vstack([*done, panels])

    @cached_property
    def realization(self) -> FocusedForm:
        """It has the resonances, and real poles for what is smooth. Its outputs are fitted."""
        (A, B), panels = self._pair(), self.panels
        while len(panels) * NODES * self.inputs < len(A):
            panels = self.focus.halved(panels)
        omega, weights = self.focus.nodes(panels, NODES)
        own = as_rows(self.focus.sampler(A)(omega, B), weights)
        sizes = np.linalg.norm(own, axis=0) + 1e-300
        T = np.linalg.lstsq(own / sizes, self.rows(panels), rcond=_DEPENDENT)[0].T
        M = symmetric_part(T.T @ self.M @ T)
        B = B / sizes[:, None]
        A = A * sizes / sizes[:, None]
        return FocusedForm(A, B, self.C @ T, M, None, self.focus, self.coordinates @ T)

    def _pair(self) -> tuple[Array, Array]:
        low, high = self.focus.span
        low, high = low / 3 or high / 3000, _FAR * high
        rates = np.geomspace(low, high, 2 + int(_PER_DECADE * math.log10(high / low)))
        blocks = [-rate * np.eye(self.inputs) for rate in rates]
        inputs = [np.eye(self.inputs)] * len(rates)
        for pole, b in zip(*self.resonances()):
            if low < abs(pole) < high and b.any():
                real, b = -max(abs(pole.real), 1e-12 * abs(pole)), b / np.linalg.norm(b)
                if pole.imag > 1e-3 * abs(pole):
                    blocks.append(np.array([[real, -pole.imag], [pole.imag, real]]))
                    inputs.append(np.array([b.real, b.imag]))
        return block_diag(*blocks), np.vstack(inputs)


def _with_inputs(response: Callable[[Array], Array], points: Array) -> Array:
    X = response(points)
    return np.concatenate([X, np.eye(X.shape[2])[:, None].repeat(len(points), 1)])
