"""Models with a singular E and 100,000 states, beside ODEs of the same size and fill."""

import time

import numpy as np
import scipy.sparse as sp

import pymanopt_lqo as lqo
from pymanopt_lqo.linalg.sparse.factorizations import LU, shifted

ORDER, POINTS = 10, 317


def index_1():
    """The plate, where every third point has no heat capacity."""
    plate = lqo.examples.plate(POINTS)
    E = sp.diags_array(np.where(np.arange(plate.order) % 3, 1.0, 0))
    B = plate.B * (np.arange(plate.order) % 3 > 0)[:, None]
    return lqo.LQOSystem(plate.A, B, plate.C, plate.M, E)


def plate():
    return lqo.examples.plate(POINTS)


def wide_plate():
    """With the 13-point stencil of a fourth-order scheme."""
    base = plate()
    diffusion = (base.A + base.A.T) / 2
    A = base.A - diffusion @ diffusion / (12 * POINTS**2)
    return lqo.LQOSystem(A, base.B, base.C, base.M)


def flow(cells=183):
    """Oseen flow on a staggered grid, with a stirred box, and the kinetic energy as output."""
    n, one = cells, sp.eye_array
    d = n * (one(n, n - 1) - one(n, n - 1, k=-1))  # from inner faces to cells
    walls = sp.diags_array(np.isin(np.arange(n), (0, n - 1)) * 2.0 * n**2)
    along, across = -d.T @ d, -d @ d.T - walls
    wind = [5 * n * (one(k, k=-1) - one(k, k=1)) for k in (n - 1, n)]
    A = sp.block_diag([sp.kronsum(along + wind[0], across), sp.kronsum(across + wind[1], along)])
    G = sp.hstack([sp.kron(one(n), d), sp.kron(d, one(n))]).tocsr()[1:].T
    (k, p), x = G.shape, (np.arange(n) + 0.5) / n
    box = np.outer(abs(x - 0.3) < 0.1, abs(x[1:] - 0.3) < 0.1).ravel()
    sensor = np.outer(abs(x - 0.7) < 0.1, abs(x[1:] - 0.7) < 0.1).ravel()
    B, C = (np.pad(scale * v, (0, k // 2 + p)) for scale, v in ((100.0, box), (n**-2.0, sensor)))
    E = sp.diags_array(np.repeat([1.0, 0], [k, p]))
    return lqo.LQOSystem(sp.block_array([[A, G], [-G.T, None]]), B, C, E / n**2, E)


def timed(make):
    start = time.perf_counter()
    system = make()
    result = lqo.reduce(system, ORDER)
    seconds = time.perf_counter() - start
    assert result.converged
    fill = LU(shifted(system.A, system.E, 1.0)).entries
    print(
        f"{make.__name__:<12}{system.order:8}{fill:12}{result.relative_error:12.3e}{seconds:9.1f}"
    )
    return seconds


if __name__ == "__main__":
    print(f"{'model':<12}{'states':>8}{'fill':>12}{'error':>12}{'seconds':>9}")
    for constrained, ode in ((index_1, plate), (flow, wide_plate)):
        print(f"  ratio {timed(constrained) / timed(ode):.2f}", flush=True)
