"""Grassmann geometry for one subspace, given by any basis U. Tangent vectors Z have U'Z = 0."""

import numpy as np
import scipy.linalg

from .._common import Array


def orthonormalize(U: Array) -> Array:
    """The Q factor of U, with signs that make it continuous in U."""
    Q, R = np.linalg.qr(U)
    return Q * np.where(np.diag(R) < 0, -1.0, 1.0)


def right_divide(Z: Array, G: Array) -> Array:
    """Z G⁻¹ for a small square G."""
    return Z @ np.linalg.inv(G)


def biorthogonalize(W: Array, V: Array) -> tuple[Array, Array]:
    """Bases of the same two subspaces with W'V = I and V'V = I."""
    W, V = orthonormalize(W), orthonormalize(V)
    return right_divide(W, V.T @ W), V


def project(U: Array, Z: Array) -> Array:
    """The part of Z orthogonal to the subspace."""
    # Not through U'U: a basis dual to an orthonormal one can be ill-conditioned.
    Q = np.linalg.qr(U)[0]
    return Z - Q @ (Q.T @ Z)


def inner_product(U: Array, Y: Array, Z: Array) -> float:
    """tr((U'U)⁻¹ Y'Z)."""
    return np.trace(np.linalg.solve(U.T @ U, Y.T @ Z))


def transport(U: Array, U_new: Array, Z: Array) -> Array:
    """Project Z onto the tangent space at U_new, and express it in that basis."""
    return project(U_new, Z) @ np.linalg.solve(U.T @ U, U.T @ U_new)


def exp(U: Array, Z: Array) -> Array:
    """A basis of the end of the geodesic with velocity Z."""
    Q, R = np.linalg.qr(U)
    left, angles, right = np.linalg.svd(right_divide(Z, R), full_matrices=False)
    return (Q @ right.T * np.cos(angles) + left * np.sin(angles)) @ right


def log(U: Array, U_end: Array) -> Array:
    """The velocity of the geodesic that ends at U_end."""
    Q, R = np.linalg.qr(U)
    graph = right_divide(U_end, Q.T @ U_end) - Q
    left, tangents, right = np.linalg.svd(graph, full_matrices=False)
    return left * np.arctan(tangents) @ right @ R


def distance(U: Array, U_end: Array) -> float:
    """The norm of the principal angles."""
    return float(np.linalg.norm(scipy.linalg.subspace_angles(U, U_end)))
