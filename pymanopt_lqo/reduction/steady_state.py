"""The user's model under constant inputs, from solves with A itself."""

import numpy as np

from ..problems.outputs import SteadyState
from ..solvers.arnoldi import ritz_values
from ..solvers.pencil import Pencil

# Steps of the search for the slowest pole that the inputs excite.
_STEPS = 12


def steady_state(pencil: Pencil) -> SteadyState:
    try:
        solve = pencil.factorize(0.0, 1e-12)
    except np.linalg.LinAlgError:
        raise ValueError("match_steady_state: A is singular, so there is no steady state") from None
    gram = pencil.inner(pencil.B, pencil.B)
    sizes = np.sqrt(np.diag(gram)) + 1e-300
    values, vectors = pencil.agree(np.linalg.eigh(gram / sizes / sizes[:, None]))
    inputs = (
        np.where(sizes > 1e-299, 1 / sizes, 0)[:, None] * vectors[:, values > 1e-14 * values[-1]]
    )
    Y = solve(pencil.B @ inputs)
    start = Y @ np.random.default_rng(0).uniform(1, 2, (Y.shape[1], 1))
    steps = min(_STEPS, pencil.size)
    inverses, _ = ritz_values(lambda v: solve(pencil.times_E(v)), start, steps, pencil.inner)
    pencil.release()
    linear, quadratic = pencil.inner(pencil.C_transposed, Y), pencil.inner(Y, pencil.M @ Y)
    return pencil.agree(SteadyState(inputs, linear, quadratic, 1 / abs(inverses).max()))
