"""Example systems. The same arguments always give the same system."""

import numpy as np
import scipy.sparse

from .._common import Array, Matrix, check_count
from .system import LQOSystem

__all__ = ["heat_cube", "membrane", "paper", "plate", "random_system"]


def paper(n: int = 300, seed: int = 0) -> LQOSystem:
    """The example of Wang, Liu and Tian: A is negative definite plus skew, B = C' = 1, M = I.

    The paper does not give its distributions; these are ours.

    Args:
        n: The number of states.
        seed: For the random matrices.

    Returns:
        A stable ``LQOSystem``.

    Raises:
        ValueError: If the size is no positive whole number.

    Example:
        >>> lqo.examples.paper().order
        300
    """
    rng = np.random.default_rng(seed)
    G, Z = rng.standard_normal((2, check_count("n", n), n))
    A = -(G @ G.T / n + 0.1 * np.eye(n)) + (Z - Z.T) / np.sqrt(2 * n)
    return LQOSystem(A, np.ones(n), np.ones(n), np.eye(n))


def random_system(n: int, inputs: int = 1, outputs: int = 1, seed: int = 0) -> LQOSystem:
    """A dense, stable, non-normal system with indefinite quadratic outputs.

    Args:
        n, inputs, outputs: How many of each.
        seed: For the random matrices.

    Returns:
        A stable ``LQOSystem``.

    Raises:
        ValueError: If the size is no positive whole number.

    Example:
        >>> lqo.examples.random_system(8, inputs=2).order
        8
    """
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((check_count("n", n), n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() + 0.2) * np.eye(n)
    B, C = rng.standard_normal((n, inputs)), rng.standard_normal((outputs, n))
    return LQOSystem(A, B, C, rng.standard_normal((outputs, n, n)) / np.sqrt(n))


def plate(points: int = 100) -> LQOSystem:
    """Advection and diffusion on the unit square, with ``points**2`` states.

    Two patches are heated. The output is the heat in x > 0.7 plus the mean square temperature.

    Args:
        points: Grid points along each side.

    Returns:
        A stable ``LQOSystem``.

    Raises:
        ValueError: If the size is no positive whole number.

    Example:
        >>> lqo.examples.plate(10).order
        100
    """
    h = 1 / (check_count("points", points) + 1)
    x, y = _coordinates(points, 2, np.arange(points**2))
    upwind = scipy.sparse.diags_array([-1 / h, 1 / h], offsets=[-1, 0], shape=(points, points))
    diffusion = _second_difference(points)
    A = scipy.sparse.kronsum(diffusion - 10 * upwind, diffusion)
    patches = [
        _between(x, 0.1, 0.3) & _between(y, 0.2, 0.5),
        _between(x, 0.4, 0.6) & _between(y, 0.6, 0.9),
    ]
    M = h**2 * scipy.sparse.eye_array(points**2)
    return LQOSystem(A, 100.0 * np.column_stack(patches), h**2 * (x > 0.7), M)


def membrane(points: int = 12, damping: float = 0.02) -> LQOSystem:
    """A clamped rectangular membrane with ``2 * points**2`` states, whose output is its energy.

    One smooth load pushes it off centre.

    Args:
        points: Grid points along each side.
        damping: The ratio of the Rayleigh damping at the lowest frequency and at ten times that.

    Returns:
        A ``Structure``.

    Raises:
        ValueError: If the size is no positive whole number.

    Example:
        >>> lqo.examples.membrane(10).order
        200
    """
    h = 1 / (check_count("points", points) + 1)
    x, y = _coordinates(points, 2, np.arange(points**2))
    mass = h**2 * scipy.sparse.eye_array(points**2)
    difference = _second_difference(points)
    stiffness = -(h**2) * scipy.sparse.kronsum(difference, 1.7 * difference)
    low = np.pi * np.sqrt(2.7)
    rayleigh = 2 * damping / (11 * low) * (10 * low**2 * mass + stiffness)
    load = 50 * h**2 * np.exp(-((x - 0.35) ** 2 + (y - 0.42) ** 2) / 0.05)
    return LQOSystem.from_second_order(mass, rayleigh, stiffness, load, M="energy")


def heat_cube(points: int = 20) -> LQOSystem:
    """Heat conduction in the unit cube, with ``points**3`` states.

    One box is heated. The output is the heat in x > 0.7 plus the mean square temperature.

    Args:
        points: Grid points along each edge.

    Returns:
        A stable ``LQOSystem``.

    Raises:
        ValueError: If the size is no positive whole number.

    Example:
        >>> lqo.examples.heat_cube(10).order
        1000
    """
    return LQOSystem(*heat_cube_rows(points, 0, check_count("points", points) ** 3))


def heat_cube_rows(points: int, start: int, stop: int) -> tuple[Matrix, Array, Array, Matrix]:
    """Rows ``start`` to ``stop`` of A, B, C' and M, without forming the others."""
    h, rows, shape = 1 / (points + 1), np.arange(start, stop), (stop - start, points**3)

    def entries(value: float, where: Array | slice, offset: int) -> Matrix:
        indices = (rows[where] - start, rows[where] + offset)
        return scipy.sparse.csr_array((np.full(len(indices[0]), value), indices), shape=shape)

    A = entries(-6 / h**2, slice(None), 0)
    for stride in (1, points, points**2):
        position = rows // stride % points
        A += entries(1 / h**2, position > 0, -stride)
        A += entries(1 / h**2, position < points - 1, stride)
    x, y, z = _coordinates(points, 3, rows)
    heated = _between(x, 0.1, 0.4) & _between(y, 0.2, 0.6) & _between(z, 0.3, 0.7)
    return A, 100.0 * heated, h**3 * (x > 0.7), entries(h**3, slice(None), 0)


def _second_difference(points: int) -> Matrix:
    stencil = scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(points, points))
    return (points + 1) ** 2 * stencil


def _coordinates(points: int, dimensions: int, rows: Array) -> list[Array]:
    """Of the interior grid points with these numbers, x running fastest."""
    return [(rows // points**axis % points + 1) / (points + 1) for axis in range(dimensions)]


def _between(x: Array, low: float, high: float) -> Array:
    return (low < x) & (x < high)
