"""The user's model under constant inputs, from solves with A itself."""

from dataclasses import replace

import numpy as np

from ..linalg.sparse.arnoldi import ritz_values
from ..problems.outputs import SteadyState
from ..projection.first_order import FirstOrderModel, first_order
from ..projection.model import Model, Stability

# Steps of the search for the slowest pole that the inputs excite.
_STEPS = 12


def steady_state(original: Model, order: int | None = None) -> SteadyState:
    """Raises if there is none, or if a model of this order cannot match it."""
    model, outputs = _at_rest(original), original.outputs
    if original.degree == 2 and original.stability is Stability.FREE:
        raise ValueError("match_steady_state: the structure is free, so there is no steady state")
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
    if order is not None and order < (count := inputs.shape[1]):
        raise ValueError(
            f"order {order} is too low for match_steady_state: {count} independent inputs "
            f"need at least {count} states"
        )
    Y = solve(model.loads @ inputs)
    start = Y @ np.random.default_rng(0).uniform(1, 2, (Y.shape[1], 1))
    steps = min(_STEPS, model.size)
    inverses, _ = ritz_values(lambda v: solve(model.E @ v), start, steps, model.processes.inner)
    model.release()
    if outputs.influence is not None:
        Y = np.vstack([Y, outputs.influence @ inputs])
    found = SteadyState(
        inputs, outputs.linear(Y), outputs.quadratic(Y, Y), 1 / (abs(inverses).max() or np.inf)
    )
    return model.processes.agree(found)


def _at_rest(model: Model) -> FirstOrderModel:
    """One with the same steady state, in which each modulus keeps its value at 0."""
    if not (model.materials or model.modal_damping):
        return first_order(model)
    terms = [
        replace(x, powers=(x.factor(0.0) / x.weight, *x.powers[1:]), dampings=())
        for x in model.terms
    ]
    return first_order(Model(terms, model.loads, model.outputs, model.solver))
