"""A small model as a focus sees it: by its samples. It need not be stable, or have an A."""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common import EPS, Array
from ..._matrices import squared_norm, squares_by_output, symmetric_part, triangular_factor
from ...linalg.forms import QuadraticForms
from .focus import Focus, as_rows, input_samples

NODES = 8  # to a panel
# Panels at least, and entries of samples at a time.
_FEWEST_PANELS, _CHUNK = 16, 4e6


class SampledForm(abc.ABC):
    """States with the outputs C and the stack M: all that a norm or a cost in a focus needs.

    Its samples have the rows Z' = YS, where Y has orthonormal columns. The outputs on Y hold all
    that the norm sees, as those of a normal form do.
    """

    C: Array
    M: Array
    focus: Focus

    @abc.abstractmethod
    def samples(self, positions: Array) -> Array:
        """The states at these frequencies or times, as an n × positions × m array."""

    @property
    @abc.abstractmethod
    def poles(self) -> Array: ...

    @property
    @abc.abstractmethod
    def inputs(self) -> int: ...

    @property
    def forms(self) -> QuadraticForms:
        """M, in a form that keeps any factors."""
        return QuadraticForms.without_factors(self.M, self.order)

    def samples_and_inputs(self, positions: Array) -> Array:
        """The samples with the inputs as further rows, so that [C D] acts on them."""
        return np.concatenate([self.samples(positions), input_samples(self.inputs, len(positions))])

    def with_feedthrough(self, D: Array) -> SampledForm:
        """In a band a constant term has a norm. The inputs become further states."""
        if not D.any():
            return self
        M = np.pad(self.M, ((0, 0), (0, self.inputs), (0, self.inputs)))
        return WithOutputs(self, np.hstack([self.C, D]), M)

    @property
    def order(self) -> int:
        return self.C.shape[1]

    @cached_property
    def panels(self) -> Array:
        """Panels that resolve the response. Raises if the response is infinite."""
        return self.resolving_panels()

    def resolving_panels(self, rounding: float = 0) -> Array:
        """Panels that resolve the poles, which ``rounding`` may have moved."""
        self.focus.check(self.poles, rounding)
        panels = self.focus.resolving(self.focus.first_panels(), self.poles)
        while len(panels) < _FEWEST_PANELS:
            panels = self.focus.halved(panels)
        return panels

    def _rows(self, panels: Array, count: int) -> Iterator[Array]:
        return sampled_rows(self.focus, self.samples, self.order * self.inputs, panels, count)

    def rows(self, panels: Array, count: int = NODES, onto: Array | None = None) -> Array:
        """Z' on these panels, or Z' · onto."""
        rows = self._rows(panels, count)
        return np.vstack([Z if onto is None else Z @ onto for Z in rows])

    @cached_property
    def factor(self) -> Array:
        """S, with P = S'S."""
        return joint_factor(self._rows(self.panels, NODES))

    @cached_property
    def output_basis(self) -> OutputBasis:
        sizes = np.linalg.norm(self.factor, axis=0) + 1e-300
        _, values, directions = np.linalg.svd(self.factor / sizes, full_matrices=False)
        kept = values >= 4 * EPS * values[0]
        # A model without any response has only zero values. Ones keep the division below finite.
        values, directions = values[kept] + (not values[0]), directions[kept].T
        states = sizes[:, None] * directions * values
        C, M = self.C @ states, symmetric_part(self.forms.between(states, states))
        U, weights, _ = np.linalg.svd(np.hstack([C.T, *M]), full_matrices=False)
        return OutputBasis(directions / sizes[:, None] / values @ U, C @ U, U.T @ M @ U, weights)

    @property
    def squared_norm(self) -> float:
        return squared_norm(self.output_basis.C) + squared_norm(self.output_basis.M)

    @property
    def squared_norms(self) -> Array:
        """The squared norm of each row of C, and then of each M."""
        return squares_by_output(self.output_basis.C, self.output_basis.M)

    def squared_distance(self, other: SampledForm) -> float:
        return float(self.squared_gaps(other).sum())

    def squared_gaps(self, other: SampledForm) -> Array:
        """Each output's squared distance, on panels that resolve both forms, halved once more."""
        panels = self.focus.halved(self.focus.resolving(self.panels, other.poles))
        mine, theirs = self.output_basis, other.output_basis
        parts = np.array_split(panels, math.ceil(len(panels) / 200))
        both = (
            np.hstack([self.rows(x, onto=mine.onto), other.rows(x, onto=theirs.onto)])
            for x in parts
        )
        Y, Y_hat = np.hsplit(joint_factor(both), [mine.onto.shape[1]])
        kernels = [F @ x.M @ F.T for F, x in ((Y, mine), (Y_hat, theirs))]
        return squares_by_output(mine.C @ Y.T - theirs.C @ Y_hat.T, kernels[0] - kernels[1])

    def relative_distance(self, other: SampledForm) -> float:
        return math.sqrt(self.squared_distance(other) / self.squared_norm)


class WithOutputs(SampledForm):
    """The states of a form with other outputs. Where those are wider, they also see the inputs."""

    def __init__(self, form: SampledForm, C: Array, M: Array) -> None:
        self._form, self.C, self.M, self.focus = form, C, M, form.focus

    def samples(self, positions: Array) -> Array:
        if self._form.order == self.order:
            return self._form.samples(positions)
        return self._form.samples_and_inputs(positions)

    @property
    def poles(self) -> Array:
        return self._form.poles

    @property
    def inputs(self) -> int:
        return self._form.inputs

    @cached_property
    def panels(self) -> Array:
        return self._form.panels


@dataclass(frozen=True)
class OutputBasis:
    """Coordinates Y = Z' · onto with Y'Y = I, in the order in which the outputs need them.

    Attributes:
        onto: n × ρ.
        C, M: The outputs on Y.
        weights: How much each coordinate adds to the norm.
    """

    onto: Array
    C: Array
    M: Array
    weights: Array

    def leading(self, neglect: float) -> OutputBasis:
        """Without the coordinates that together make about this relative error."""
        tails = np.cumsum(self.weights[::-1] ** 2)
        head = slice(max(int((tails > neglect**2 * tails[-1]).sum()), 1))
        return OutputBasis(
            self.onto[:, head], self.C[:, head], self.M[:, head, head], self.weights[head]
        )


def sampled_rows(
    focus: Focus, samples: Callable[[Array], Array], size: int, panels: Array, count: int
) -> Iterator[Array]:
    """The rows Z' in parts that fit in memory, for samples of ``size`` entries each."""
    parts = min(math.ceil(size * len(panels) * count / _CHUNK), len(panels))
    for part in np.array_split(panels, parts):
        positions, weights = focus.nodes(part, count)
        yield as_rows(samples(positions), weights)


def joint_factor(rows: Iterable[Array]) -> Array:
    """The triangular factor of all these rows together."""
    return functools.reduce(
        lambda R, Z: triangular_factor(np.vstack([R, Z])), map(triangular_factor, rows)
    )
