"""The user's model under constant inputs, from solves with A itself."""

import numpy as np

from ..linalg.sparse.arnoldi import ritz_values
from ..problems.outputs import SteadyState
from ..projection.first_order import FirstOrderModel

# Steps of the search for the slowest pole that the inputs excite.
_STEPS = 12


def steady_state(model: FirstOrderModel) -> SteadyState:
    try:
        solve = model.factorize(0.0, 1e-12)
    except np.linalg.LinAlgError:
        raise ValueError("match_steady_state: A is singular, so there is no steady state") from None
    gram = model.processes.inner(model.loads, model.loads)
    sizes = np.sqrt(np.diag(gram)) + 1e-300
    values, vectors = model.processes.agree(np.linalg.eigh(gram / sizes / sizes[:, None]))
    inputs = (
        np.where(sizes > 1e-299, 1 / sizes, 0)[:, None] * vectors[:, values > 1e-14 * values[-1]]
    )
    Y = solve(model.loads @ inputs)
    start = Y @ np.random.default_rng(0).uniform(1, 2, (Y.shape[1], 1))
    steps = min(_STEPS, model.size)
    inverses, _ = ritz_values(lambda v: solve(model.E @ v), start, steps, model.processes.inner)
    model.release()
    if model.outputs.influence is not None:
        Y = np.vstack([Y, model.outputs.influence @ inputs])
    linear, quadratic = (
        model.processes.inner(model.outputs.C_transposed, Y),
        model.processes.inner(Y, model.outputs.M @ Y),
    )
    return model.processes.agree(SteadyState(inputs, linear, quadratic, 1 / abs(inverses).max()))
