"""The reduced structures that engineers use, each as its best user would choose it."""

import itertools

import numpy as np
from scipy.sparse.linalg import eigsh, splu

import pymanopt_lqo as lqo


def projected(V, mass, stiffness, damping, load, weights, of):
    """The structure on the span of V, whose output is the weighted square of ``of``."""
    V = np.linalg.qr(V)[0]
    if isinstance(damping, lqo.Viscoelastic):
        damping = lqo.Viscoelastic(V.T @ (damping.part @ V), damping.modulus)
    elif not isinstance(damping, lqo.LossFactor):
        damping = V.T @ (damping @ V)
    mass, stiffness, weights = (
        (X + X.T) / 2 for X in (V.T @ (x @ V) for x in (mass, stiffness, weights))
    )
    return lqo.Structure(mass, stiffness, damping, V.T @ load, {of: lqo.Output(M=weights, of=of)})


def best_modes(system, parts, band, count):
    """The modes that respond most in the band, with the best number of residual vectors up to 3.

    ``parts`` are the arguments of ``projected``. A modulus is taken at the middle of the band.
    """
    (mass, K, damping, load, weights, of), (low, high) = parts, band.span
    if isinstance(damping, lqo.Viscoelastic):
        K = K + damping.modulus(1j * band.centre).real * damping.part
    shift, number = (low / 10) ** 2, 2 * count  # the structure may be free
    while True:
        squares, shapes = eigsh(K, number, mass, sigma=-shift, v0=np.ones(K.shape[0]))
        if squares.max() > 2 * high**2:
            break
        number *= 2
    omega = np.linspace(low or high / 1000, high, 4000)
    gains = omega ** (2 * (of == "velocity")) / abs(squares[:, None] * (1 + 0.02j) - omega**2) ** 2
    seen = (shapes * (weights @ shapes)).sum(axis=0)
    ranked = shapes[:, np.argsort(-gains.sum(axis=1) * seen * (shapes.T @ load).ravel() ** 2)]
    # Residual vectors are static, or those at the middle of the band.
    solves, models = [splu((K + x * mass).tocsc()).solve for x in (shift, -(band.centre**2))], []
    for solve, vectors in itertools.product(solves, range(min(4, count))):
        V, force = ranked[:, : count - vectors], load.reshape(-1, 1)
        for _ in range(vectors):
            residual = solve(force - mass @ (V @ (V.T @ force)))
            residual -= V @ (V.T @ (mass @ residual))
            residual /= np.sqrt(residual.T @ (mass @ residual))
            V, force = np.hstack([V, residual]), mass @ residual
        models.append(projected(V, *parts))
    return min(models, key=lambda model: (system - model).h2_norm(band))


def snapshots(Z, parts, count):
    """The proper orthogonal decomposition of the velocities, from the response's factor Z."""
    return projected(np.linalg.svd(Z[len(Z) // 2 :], full_matrices=False)[0][:, :count], *parts)
