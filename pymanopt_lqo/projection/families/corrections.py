"""The directions that some members lack: the leading ones of S⁻¹r, for their residuals r(ω).

S is the centre's matrix at a real shift, so one factorization serves a structure's whole box.
A member that is far from the centre gets its own.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from ..._common import Array
from ..._matrices import is_positive_definite, symmetric_part
from ...linalg.sparse.matrix import assembled
from ..model import Model
from ..parameters import Varying
from ..sampled_model import SampledModel
from ..surrogates.rational_krylov import first_band_shift
from ..surrogates.subspace import Subspace
from .box import Place
from .model_family import ModelFamily

# Random combinations of one member's residuals.
WIDTH = 5
# The residual of an iterative solve. It only has to point the right way.
TOLERANCE = 1e-6
# A direction is added if its energy is above this share of the first one's.
_LEADING = 1e-2
# The centre's factorization serves a member whose S is within this factor of its own.
_SPREAD = 10
# The ratio of one shift to the next, where one cannot serve the whole focus.
_RUNG = 30


class Sketch(NamedTuple):
    """Combinations of a member's residuals near one shift.

    They are  f · inputs − Σ matrix · V · coordinates.

    Attributes:
        reference: The member whose factorization serves this one.
        coordinates: One array for each of the family's ``sums``.
    """

    shift: float
    reference: Place
    place: Place
    inputs: Array
    coordinates: list[Array]


def sketches(
    small: ModelFamily, place: Place, response: SampledModel, rng: np.random.Generator
) -> Iterator[Sketch]:
    """Scaled so that r'S⁻¹r compares with the response of any member at any shift."""
    values, model = small.box.values(place), response.model
    member, centre = small.at(values), small.at(small.centre)
    points, weights = response.focus.sketch(response.poles)
    omega, weights = points.imag, weights * abs(points) ** (2 * model.outputs.highest_block)
    X = response.stiffness.solve(omega, model.loads)
    size = abs(model.mass.diagonal) @ (abs(X) ** 2).sum(axis=2) @ weights
    shifts = _shifts(response, omega)
    for shift in np.unique(shifts).tolist() if size else ():
        roots = np.sqrt(weights * (shifts == shift) / size / shift**model.degree)
        mix = roots[:, None, None] * rng.standard_normal((*X.shape[1:], 2 * WIDTH)).view(complex)
        coordinates = [
            response.shapes @ np.tensordot(X * term.factor(points)[:, None], mix, 2).real
            for term in small.sums(values)
        ]
        reference = small.box.centre if _are_alike(member, centre, shift) else place
        yield Sketch(shift, reference, place, mix.sum(axis=0).real, coordinates)


def _shifts(response: SampledModel, omega: Array) -> Array:
    """For each frequency. A structure has few modes below the top of a band, and needs only one."""
    if response.model.degree == 2 and response.focus.top < math.inf:
        return np.full(len(omega), first_band_shift(response.model, response.focus))
    rates = abs(response.poles)
    inside = np.clip(omega, rates.min(), _RUNG * rates.max())
    return float(_RUNG) ** np.round(np.log(inside) / math.log(_RUNG))


def _are_alike(member: Model, centre: Model, shift: float) -> bool:
    S, S0 = (symmetric_part(assembled(x.at(shift))) for x in (member, centre))
    return is_positive_definite(_SPREAD * S - S0) and is_positive_definite(_SPREAD * S0 - S)


def corrections(family: ModelFamily, subspace: Subspace, given: Sequence[Sketch]) -> Array:
    """For a subspace of the family's stack. Every process must call it, with the same sketches."""
    stack, energies, directions = subspace.model, [np.zeros(0)], [subspace.V.array[:, :0]]
    for (shift, reference), group in itertools.groupby(sorted(given, key=_solver_of), _solver_of):
        R = np.hstack([_residual(family, subspace, x) for x in group])
        if reference == family.box.centre:
            W = stack.factorize(shift, TOLERANCE)(R)
        else:
            stack.release()
            terms = family.terms(family.box.values(reference))
            W = stack.solver.factorize([(x.factor(shift), x.matrix) for x in terms], TOLERANCE)(R)
        gram = symmetric_part(stack.processes.inner(R, W))
        values, mix = stack.processes.agree(np.linalg.eigh(gram))
        is_leading = values > _LEADING * values[-1]
        energies.append(values[is_leading])
        directions.append(W @ mix[:, is_leading])
    values = np.concatenate(energies)
    ranks = np.argsort(-values)[: (values > _LEADING * values.max(initial=0)).sum()]
    return np.hstack(directions)[:, ranks]


def _solver_of(sketch: Sketch) -> tuple[float, Place]:
    return sketch.shift, sketch.reference


def _residual(family: ModelFamily, subspace: Subspace, sketch: Sketch) -> Array:
    values = family.box.values(sketch.place)
    R, sums = family.loads.at(values) @ sketch.inputs, family.sums(values)
    motions = np.hsplit(subspace.V.combine(np.hstack(sketch.coordinates)), len(sums))
    for term, motion in zip(sums, map(np.ascontiguousarray, motions)):
        for weight, matrix in cast(Varying, term.matrix).weighted(values):
            R -= weight * (matrix @ motion)
    return R
