"""Outputs in different units: their weights, and the error of each one alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._matrices import as_matrix, dense
from ..projection.focus.focus import Focus
from ..projection.focus.sampled import SampledForm
from ..projection.surrogates.builder import Form, StopTest
from ..projection.surrogates.refiner import Refiner
from ..systems.structure import users_system
from ..systems.system import LQOSystem, analysis_of

# Norms come from a surrogate with this error, and are taken again while they differ by this factor.
_ERROR, _SPREAD, _MOST_ROUNDS = 1e-2, 1.05, 4
# Iterative solves are as accurate as the reduction will want them.
_EVENTUAL = 1e-8


@dataclass(frozen=True)
class Ports:
    """What belongs to each of the user's outputs, in the system that is reduced.

    Attributes:
        D: That system's.
        places: The rows that have a quadratic form.
        owners: The user's output for each row of C. A transform may have added rows.
    """

    D: Array
    places: tuple[int, ...]
    owners: Array

    @property
    def count(self) -> int:
        return int(self.owners.max()) + 1

    def norms(self, squares: Array) -> Array:
        """From those of the rows of C and then of the quadratic forms."""
        return np.sqrt(np.bincount([*self.owners, *self.places], np.maximum(squares, 0)))

    def errors(self, full: Form, model: LQOSystem, focus: Focus | None) -> Array:
        """Each output's relative error."""
        analysis = analysis_of(model)
        if isinstance(full, SampledForm) and focus:
            gaps = full.squared_gaps(
                analysis.focused(focus).with_feedthrough(analysis.matrices.D - self.D)
            )
        else:
            gaps = full.squared_gaps(analysis.dense.normal_form)  # type: ignore[arg-type]
        norms = self.norms(full.squared_norms)
        return np.divide(self.norms(gaps), norms, out=np.zeros(self.count), where=norms > 0)

    def weighted(self, weights: Array) -> Ports:
        return Ports(weights[self.owners, None] * self.D, self.places, self.owners)


def scaled(system: LQOSystem, weights: Array) -> LQOSystem:
    """With each output multiplied by its weight."""
    matrices, rows = analysis_of(system).matrices, weights[:, None]
    if (weights == 1).all():
        return system
    M = tuple(form * weights[i] for i, form in zip(matrices.places, matrices.M))
    return users_system(matrices._replace(C=rows * matrices.C, M=M, D=rows * matrices.D))


def checked_weights(weights: object, count: int) -> Array:
    values = dense(as_matrix("output_weights", weights)).ravel()  # type: ignore[arg-type]
    if len(values) != count or not (values > 0).all():
        raise ValueError(
            f'output_weights must be "equal", or {count} positive numbers, one per output'
        )
    return values


def with_weights(
    model: LQOSystem | Refiner, ports: Ports, wanted: object, focus: Focus | None, stop: StopTest
) -> tuple[LQOSystem | Refiner, Array]:
    """The same with weighted outputs, and the weights. ``"equal"`` gives each the norm 1."""
    if not isinstance(wanted, str):
        weights = checked_weights(wanted, ports.count)
    elif isinstance(model, Refiner):
        return _equalized(model, ports, stop)
    else:
        analysis = analysis_of(model)
        weights = _inverses(analysis.focused(focus) if focus else analysis.dense.normal_form, ports)
    if isinstance(model, Refiner):
        return model.weighted(weights[ports.owners], ports.places), weights
    return scaled(model, weights[ports.owners]), weights


def _equalized(refiner: Refiner, ports: Ports, stop: StopTest) -> tuple[Refiner, Array]:
    """A surrogate may miss a weak output, so the norms are taken again once the weights hold."""
    weights, agree, latest = np.ones(ports.count), refiner.model.processes.agree, refiner
    found = refiner.refine(_ERROR, lambda *_: True, _EVENTUAL)  # a first step shows the units
    for done in range(_MOST_ROUNDS):
        factors = agree(_inverses(found.form, ports))
        if done and max(factors.max(), 1 / factors.min()) < _SPREAD:
            break
        weights = weights * factors
        latest = refiner.weighted(weights[ports.owners], ports.places)
        found = latest.refine(_ERROR, stop, _EVENTUAL)
    return latest, weights


def _inverses(form: Form, ports: Ports) -> Array:
    norms = ports.norms(form.squared_norms)
    return 1 / np.where(norms > 0, norms, 1)
