"""From a gradient in a projection's samples and outputs to the gradient in its basis V.

With y = (V'SV)⁻¹V'f, the gradient g in y and the adjoint λ = (V'SV)⁻ᵀ ḡ, a term φ(s)A of S adds

    AVG' + A'VG,    where  G = −Re Σ φ(s) λy'  over the samples,

and the load adds f Re Σ λ'. The projection's mass, or E, must be the identity.
"""

import numpy as np

from .._common import Array
from .._matrices import repeated
from .damping import Material, ModalDamping
from .model import Model, Role
from .sampled_model import SampledModel


def through_terms(model: Model, V: Array, adjoint: Array, parts: list[Array]) -> Array:
    """The gradient in the shapes V, from what ``to_terms`` gives."""
    G_V = model.loads @ adjoint.sum(axis=1).real.T
    for term, part in zip(model.terms, parts):
        image = term.matrix.accurate_product(V)
        mirrored = image if term.matrix.is_symmetric else term.matrix.transposed() @ V
        G_V += term.weight * (image @ part.T + mirrored @ part)
    return G_V


def to_terms(
    model: Model, small: SampledModel, omega: Array, X: Array, G_X: Array
) -> tuple[Array, list[Array]]:
    """The adjoint, and the gradient G in the projection of each of the model's terms.

    G_X is that in the samples X at these frequencies.
    """
    V, stiffness, s = small.shapes, small.stiffness, 1j * omega[:, None]
    blocks = np.split(G_X.conj(), model.outputs.blocks)
    adjoint = stiffness.solve(omega, np.sum([s**j * g for j, g in enumerate(blocks)], 0), True)
    y = X[: V.shape[1]].reshape(V.shape[1], -1)
    G = [-((adjoint * x[:, None]).reshape(y.shape) @ y.T).real for x in stiffness.factors(omega)]
    by_power, by_modulus = G[: model.degree + 1], dict(zip(stiffness.moduli, G[model.degree + 1 :]))
    by_role = _through_modal_damping(model.modal_damping, small, by_power[1])
    return adjoint, [
        np.sum([c * x for c, x in zip(term.powers, by_power)], 0)
        + by_role.get(term.role, 0)
        + sum(by_modulus[x] for x in term.dampings if isinstance(x, Material))
        for term in model.terms
    ]


def through_outputs(
    model: Model, small: SampledModel, G_X: Array, G_C: Array, G_M: Array, G_D: Array | None
) -> Array:
    """The same from those in the outputs C, M and D, and in the base motion within the samples."""
    V, outputs, own = small.shapes, model.outputs, small.model.outputs
    (n, k), G_base = V.shape, np.zeros(V.shape)
    if outputs.influence is not None and own.influence is not None:
        # The projected influence is the nearest in the mass, and D holds what that misses.
        G_influence = G_X[-k:].sum(axis=1).real
        if G_D is not None:
            G_influence = G_influence - own.C[:, -k:].T @ G_D
            G_C = G_C - np.pad(G_D @ own.influence.T, ((0, 0), (2 * k, 0)))
        mass, G_influence = model.base_mass or model.mass, model.base_inverse(V) @ G_influence
        inertia = mass @ V
        missing = mass @ outputs.influence - inertia @ own.influence
        G_base = missing @ G_influence.T - inertia @ G_influence @ own.influence.T
    both = outputs.C.T @ G_C + 2 * outputs.M.combined(repeated(V, outputs.blocks), G_M)
    return sum(
        (both[j * n : (j + 1) * n, j * k : (j + 1) * k] for j in range(outputs.blocks)), G_base
    )


def _through_modal_damping(
    damping: ModalDamping | None, small: SampledModel, G_D: Array
) -> dict[Role, Array]:
    """What a gradient in the modal damping adds to those in the stiffness and the mass.

    The damping is mass · f(mass⁻¹K) with f(ω²) = 2ζω. By Daleckii and Krein's formula, its
    derivative has the divided differences of f.
    """
    if damping is None:
        return {}
    squares = np.diag(small.model.coefficients[0])
    rates, above, below = (damping.rates(np.sqrt(x * squares)) for x in (1, 1.0001, 0.9999))
    slopes = (above - below) / np.where(squares > 0, 2e-4 * squares, 1)
    gaps = squares[:, None] - squares
    is_close = abs(gaps) <= 1e-7 * squares
    divided = np.where(is_close, slopes, (rates[:, None] - rates) / np.where(is_close, 1, gaps))
    return {Role.STIFFNESS: divided * G_D, Role.MASS: G_D * rates - divided * G_D * squares}
