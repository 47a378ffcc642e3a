"""Adding poles to an input-normal pair and dropping them, to jump between local minima."""

from collections.abc import Iterator

import numpy as np

from .._common import Point
from ..equations.normal_form import NormalForm
from ..manifolds.input_normal import normal_pair

# The states of the remainder among which its strongest pair of poles is sought.
_STRONG_STATES = 24


def grow(full: NormalForm, pair: Point) -> Iterator[Point]:
    """The pair with one or two more states, each time other strong ones of what it misses."""
    A, B = pair
    remainder = full.remainder(A, B)
    balancing = remainder.balancing
    by_share = np.argsort(-balancing.scores(1))
    choices = [(0,), (0, 1), *((i,) for i in by_share[:3])]
    extras = [
        remainder.project(balancing.directions[:, list(choice)])
        for choice in dict.fromkeys(choices)
        if max(choice) < len(by_share)
    ]
    # A sharp resonance is better found as a pole than among the balanced states.
    strong = remainder.project(balancing.directions[:, np.sort(by_share[:_STRONG_STATES])])
    for extra_A, extra_B in [*((x.A, x.B) for x in extras), prune(strong, 2)]:
        coupled = np.block([[A, np.zeros((len(A), len(extra_A)))], [-extra_B @ B.T, extra_A]])
        yield normal_pair(coupled, np.vstack([B, extra_B]))


def prune(model: NormalForm, order: int) -> Point:
    """Drop the poles whose loss costs least per state, until ``order`` states are left.

    If only conjugate pairs can go, the weakest balanced state goes last instead.
    """
    while model.order > order:
        poles, vectors = np.linalg.eig(model.A)
        allowed = poles.imag >= 0 if model.order > order + 1 else poles.imag == 0
        if not allowed.any():
            model = model.truncate(order)
            break
        widths = np.where(poles[allowed].imag > 0, 2, 1)
        planes = np.linalg.qr(np.stack([vectors.real.T, vectors.imag.T], axis=2)[allowed])[0]
        planes[widths == 1, :, 1] = 0
        # Removing the orthonormal directions U loses ‖CU‖² + 2‖MU‖² − ‖U'MU‖².
        MU = model.M[:, None] @ planes
        losses = ((model.C @ planes) ** 2).sum(axis=(1, 2)) + 2 * (MU**2).sum(axis=(0, 2, 3))
        losses -= ((planes.swapaxes(1, 2) @ MU) ** 2).sum(axis=(0, 2, 3))
        weakest = np.argmin(losses / widths)
        model = model.project(np.linalg.qr(planes[weakest], "complete")[0][:, widths[weakest] :])
    return normal_pair(model.A, model.B)
