"""Outputs in different units: their weights.

A transform may add rows to C. ``owners`` gives the user's output that each row belongs to.
"""

import itertools

import numpy as np

from .._common import Array, check_choice
from .._matrices import as_matrix, dense, scaled_rows
from ..linalg.forms import multiple
from ..projection.families.surrogate import FamilySurrogate
from ..projection.outputs import Outputs
from ..projection.surrogates.builder import StopTest
from ..projection.surrogates.refiner import EVENTUAL_GOAL, Refiner
from .system import LQOSystem, analysis_of, with_fields

# Norms come from a surrogate with this error, and are taken again while they differ by this factor.
_ERROR, _SPREAD, _MOST_ROUNDS = 1e-2, 1.05, 4
# The members that give a family's norms.
_MEMBERS = 8


def scaled(system: LQOSystem, weights: Array) -> LQOSystem:
    """A copy with each output multiplied by its weight."""
    matrices = analysis_of(system).matrices
    if (weights == 1).all():
        return system
    C, D = (scaled_rows(X, weights) for X in (matrices.C, matrices.D))
    M = tuple(multiple(form, weights[i]) for i, form in zip(matrices.places, matrices.M))
    return with_fields(system, C=C, M=M, D=D)


def with_weights(
    refiner: Refiner, owners: Array, wanted: object, stop: StopTest = lambda *_: False
) -> tuple[Refiner, Array]:
    """The same with weighted outputs, and the weights. ``"equal"`` gives each the norm 1."""
    count = int(owners.max()) + 1
    if wanted is None:
        return refiner, np.ones(count)
    if isinstance(wanted, str):
        check_choice("output_weights", wanted, ("equal",))
        return _equalized(refiner, owners, stop)
    weights = checked_weights(wanted, count)
    return refiner.weighted(weights[owners]), weights


def checked_weights(wanted: object, count: int) -> Array:
    weights = dense(as_matrix("output_weights", wanted)).ravel()  # type: ignore[arg-type]
    if len(weights) != count or not (weights > 0).all():
        raise ValueError(
            f'output_weights must be "equal", or {count} positive numbers, one per output'
        )
    return weights


def _equalized(refiner: Refiner, owners: Array, stop: StopTest) -> tuple[Refiner, Array]:
    """A surrogate may miss a weak output, so the norms are taken again once the weights hold."""
    weights, outputs, latest = np.ones(owners.max() + 1), refiner.model.outputs, refiner
    found = refiner.refine(_ERROR, lambda *_: True, EVENTUAL_GOAL)  # a first step shows the units
    for done in range(_MOST_ROUNDS):
        norms = by_owner(found.form.squared_norms, outputs, owners)
        factors = outputs.processes.agree(1 / np.where(norms > 0, norms, 1))
        if done and max(factors.max(), 1 / factors.min()) < _SPREAD:
            break
        weights = weights * factors
        latest = refiner.weighted(weights[owners])
        found = latest.refine(_ERROR, stop, EVENTUAL_GOAL)
    return latest, weights


def weigh_family(surrogate: FamilySurrogate, wanted: object, stop: StopTest) -> None:
    """``"equal"`` gives each output the norm 1, in the geometric mean over some members."""
    count, agree = len(surrogate.weights), surrogate.subspace.model.processes.agree
    if not isinstance(wanted, str):
        surrogate.weigh(surrogate.weights if wanted is None else checked_weights(wanted, count))
        return
    check_choice("output_weights", wanted, ("equal",))
    places = list(itertools.islice(surrogate.family.box.spread(0), _MEMBERS))
    for done in range(_MOST_ROUNDS):
        responses = map(surrogate.response, places)
        norms = np.array(
            [by_owner(x.squared_norms, x.model.outputs, np.arange(count)) for x in responses]
        )
        logs = np.log(np.where(norms > 0, norms, 1)).sum(axis=0)
        factors = agree(np.exp(-logs / np.maximum((norms > 0).sum(axis=0), 1)))
        if done and max(factors.max(), 1 / factors.min()) < _SPREAD:
            break
        surrogate.weigh(surrogate.weights * factors)
        surrogate.refine(_ERROR, stop)


def by_owner(squares: Array, outputs: Outputs, owners: Array) -> Array:
    """Each output's norm, from the squared ones of the rows of C and then of the forms."""
    return np.sqrt(np.bincount([*owners, *outputs.places], np.maximum(squares, 0)))
