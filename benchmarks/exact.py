"""Norms and errors by adaptive quadrature over frequency, sharing no code with the package.

P = (1/π) Re ∫ X X* S dω, with X = (iωE − A)⁻¹B from SciPy's solvers.
"""

import itertools

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)
# From samples to their last two Legendre coefficients.
TAIL = np.linalg.inv(np.polynomial.legendre.legvander(NODES, 9))[-2:]


def states(system, omega):
    """X at one frequency, in rad/s."""
    if not scipy.sparse.issparse(system.A):
        E = np.eye(system.order) if system.E is None else system.E
        return np.linalg.solve(1j * omega * E - system.A, system.B)
    E = scipy.sparse.eye_array(system.order) if system.E is None else system.E
    return splu(scipy.sparse.csc_array(1j * omega * E - system.A)).solve(system.B + 0j)


def factors(responses, edges, density=lambda omega: 1, tolerance=1e-4):
    """For each function from ω to X, a Z with P = ZZ', on common nodes.

    Panels between the ``edges`` are halved until polynomials fit every response to ``tolerance``.
    The integrals are then good to about its square. The last edge may be infinite.
    """
    panels, columns = list(itertools.pairwise(edges)), [[] for _ in responses]
    while panels:
        low, high = panels.pop()
        t = (NODES + 1) / 2
        omega, slope = (
            (low / t, low / t**2) if high == np.inf else (low + (high - low) * t, high - low)
        )
        samples = [np.array([response(w) for w in omega]) for response in responses]
        fitted = [X * omega[:, None, None] if high == np.inf else X for X in samples]
        gap = max(np.linalg.norm(np.tensordot(TAIL, X, 1)) / np.linalg.norm(X[5]) for X in fitted)
        if gap > tolerance:
            middle = 4 * low if high == np.inf else np.sqrt(low * high) if low else high / 4
            panels += [(low, middle), (middle, high)]
            continue
        roots = np.sqrt(WEIGHTS * slope * density(omega) / (2 * np.pi))
        for found, X in zip(columns, samples):
            found += [part for x, root in zip(X, roots) for part in (root * x.real, root * x.imag)]
    return [np.hstack(found) for found in columns]


def norm_and_error(system, model, edges, response=None, **options):
    """The system's norm, and the model's relative error. ``response`` replaces ``states``."""
    responses = [response or (lambda w: states(system, w)), lambda w: states(model, w)]
    if edges[-1] == np.inf or np.array_equal(system.D, model.D):
        return from_factors(system, model, *factors(responses, edges, **options))
    Z, Z_hat, U = factors([*responses, lambda w: np.eye(system.n_inputs)], edges, **options)
    return from_factors(system, model, Z, Z_hat, (model.D - system.D) @ U)


def from_factors(system, model, Z, Z_hat, constant=None):
    """``constant`` is the factor of what the model's D has beyond the system's."""
    if Z.shape[1] > len(Z) and constant is None:
        both = np.linalg.qr(np.vstack([Z, Z_hat]).T, mode="r").T
        Z, Z_hat = both[: len(Z)], both[len(Z) :]
    pairs = [(system.C @ Z, model.C @ Z_hat + (0 if constant is None else constant))]
    pairs += [(Z.T @ (M @ Z), Z_hat.T @ (M_hat @ Z_hat)) for M, M_hat in zip(system.M, model.M)]
    norm = np.sqrt(sum(np.sum(full**2) for full, _ in pairs))
    return norm, np.sqrt(sum(np.sum((full - reduced) ** 2) for full, reduced in pairs)) / norm


def whole_axis(model):
    """Edges to start from: the model's poles say where the response lies."""
    return [0, abs(np.linalg.eigvals(model.A)).min(), np.inf]


def in_focus(system, model, focus, response=None):
    """``norm_and_error`` in a ``Band`` or a ``Spectrum``."""
    unit = 2 * np.pi if focus.unit == "Hz" else 1
    if not hasattr(focus, "density"):
        return norm_and_error(system, model, [unit * focus.low, unit * focus.high], response)
    known = unit * np.array(focus.frequencies)
    edges = np.unique([np.geomspace(a, b, 6) for a, b in itertools.pairwise(known)])

    def density(omega):
        return np.exp(np.interp(np.log(omega), np.log(known), np.log(focus.density)))

    return norm_and_error(system, model, edges, response, density=density)
