"""Gauss rules on panels, which are the rows (low, high) of an array."""

import functools

import numpy as np

from ..._common import Array


@functools.cache
def gauss(count: int) -> tuple[Array, Array]:
    """Legendre's nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def cut(panels: Array, edges: Array) -> tuple[Array, Array]:
    """The parts into which rising edges cut the panels, and the panel that each came from."""
    first, last = (
        np.searchsorted(edges, panels[:, 0], "right"),
        np.searchsorted(edges, panels[:, 1]),
    )
    counts = np.maximum(last - first, 0) + 1
    owners = np.arange(len(panels)).repeat(counts)
    places = np.arange(counts.sum()) + (first - counts.cumsum() + counts)[owners]
    ends = np.r_[-np.inf, edges, np.inf][places[:, None] + [0, 1]]
    return np.clip(ends, panels[owners, :1], panels[owners, 1:]), owners


def weighted_gauss(
    panels: Array, owners: Array, points: Array, masses: Array, count: int
) -> tuple[Array, Array]:
    """Each panel's rule of ``count`` nodes for a measure of many point masses.

    It integrates polynomials up to the degree 2 count − 1 as the measure does, and its weights are
    positive. Stieltjes's procedure gives the recurrence of the orthogonal polynomials, and Golub
    and Welsch's eigenproblem the rule. Row j of the points and masses lies in panel owners[j].
    """

    def total(values: Array) -> Array:
        return np.bincount(owners, (masses * values).sum(axis=1), len(panels))

    middles, radii = panels.mean(axis=1, keepdims=True), np.diff(panels) / 2
    x, sizes = (points - middles[owners]) / radii[owners], total(np.ones(1))
    jacobi, length = np.zeros((len(panels), count + 1, count + 1)), np.zeros(len(panels))
    before, now = 0 * x, (sizes + 1e-300)[owners, None] ** -0.5
    for j in range(count):
        jacobi[:, j, j] = centre = total(x * now**2)
        following = (x - centre[owners, None]) * now - length[owners, None] * before
        jacobi[:, j + 1, j] = length = np.sqrt(total(following**2))
        before, now = now, following / (length + 1e-300)[owners, None]
    nodes, vectors = np.linalg.eigh(jacobi[:, :-1, :-1])
    return middles + radii * np.clip(nodes, -1, 1), sizes[:, None] * vectors[:, 0] ** 2
