"""Circuits, grids and insulated bodies above 1000 states, against sparse solves."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import pymanopt_lqo as lqo

from marks import seeds, slow
from reference import loadmat

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def ladder(seed, nodes=1100):
    """By nodal analysis, in SI units. Some capacitors float, and some nodes have none."""
    rng = np.random.default_rng(seed)
    links = sp.csc_array(sp.eye_array(nodes, nodes - 1) - sp.eye_array(nodes, nodes - 1, k=-1))
    is_coil, is_bridged = rng.random((2, nodes - 1)) < [[0.2], [0.15]]
    is_coil[:3] = False

    def stamp(branches, size):
        return (
            branches
            @ sp.diags_array(size * 10 ** rng.uniform(-1, 1, branches.shape[1]))
            @ branches.T
        )

    one, coils = sp.eye_array(nodes, format="csc"), links[:, np.flatnonzero(is_coil)]
    G = stamp(links[:, np.flatnonzero(~is_coil)], 0.02) + stamp(one[:, 5::40], 2e-3)
    C = stamp(links[:, np.flatnonzero(is_bridged)], 1e-12)
    C += stamp(one[:, np.flatnonzero(rng.random(nodes) < 0.5)], 1e-12)
    k = coils.shape[1]
    A = sp.block_array([[-G, -coils], [coils.T, -20 * sp.eye_array(k)]])
    E = sp.block_diag([C, stamp(sp.eye_array(k), 2e-9)])
    return lqo.LQOSystem(A, np.eye(nodes + k, 1), np.eye(1, nodes + k, 2), E=E)


def transfer(system, points):
    E = sp.eye_array(system.order) if system.E is None else sp.csc_array(system.E)
    solves = (
        splu(sp.csc_array(s * E - sp.csc_array(system.A))).solve(system.B + 0j) for s in points + 0j
    )
    return np.array([system.C @ X + system.D for X in solves])


def assert_true_error(system, result, low, high):
    omega = np.geomspace(low, high, 200)
    full, reduced = (transfer(x, 1j * omega) for x in (system, result.system))
    squares = omega @ (abs(full - reduced) ** 2).sum(axis=(1, 2)) * np.log(omega[1] / low) / np.pi
    assert result.converged
    assert squares**0.5 == pytest.approx(result.relative_error * result.full_norm, rel=0.1)


@pytest.mark.parametrize("seed", seeds(6))
def test_a_circuit_on_the_whole_axis(seed):
    system = ladder(seed)
    assert_true_error(system, lqo.reduce(system, 3, search=0), 1e4, 1e15)


@pytest.mark.parametrize("seed", seeds(3))
def test_a_circuit_in_a_band(seed):
    system = ladder(seed)
    assert_true_error(system, lqo.reduce(system, 3, focus=lqo.Band(1e7, 1e10), search=0), 1e7, 1e10)


@pytest.mark.parametrize("points", [34, slow(45)])
@pytest.mark.parametrize("seed", seeds(3))
def test_a_badly_scaled_system_of_index_1(points, seed):
    """With few enough states for a dense ODE, and with too many."""
    rng, plate = np.random.default_rng(seed), lqo.examples.plate(points)
    E = sp.diags_array(1.0 * (rng.random(plate.order) < 0.6))
    L, R = (sp.diags_array(10 ** rng.uniform(-9, 9, plate.order)) for _ in "LR")
    result = lqo.reduce(lqo.LQOSystem(L @ plate.A @ R, L @ plate.B, plate.C @ R, E=L @ E @ R), 3)
    assert_true_error(lqo.LQOSystem(plate.A, plate.B, plate.C, E=E), result, 1e-3, 1e9)


@pytest.mark.parametrize(("shift", "kept", "error"), [(0, 1, 1.0216e-2), slow(0.08, 0, 6.072e-3)])
def test_the_power_grid(models, shift, kept, error):
    data = loadmat(models / "bips98_606.mat")
    C = sp.csr_array(data["c"])
    A = data["A"] - shift * data["E"]
    system = lqo.LQOSystem(A, data["b"], C[:1].toarray(), C.T @ C, data["E"])
    result = lqo.reduce(system, 30, unstable="keep")
    assert result.converged and result.kept_poles == kept and result.relative_error < 1.1 * error
    assert not kept or result.system.poles()[0] == pytest.approx(0.00294466, rel=1e-4)


def conduction(sides, rng, spread=1):
    """An insulated body."""
    K = sp.csr_array((1, 1))
    for n in sides:
        slopes = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
        K = sp.kronsum(K, slopes.T @ sp.diags_array(rng.uniform(1, spread, n - 1)) @ slopes)
    return K


@pytest.mark.parametrize("seed", seeds(12))
def test_each_insulated_body_has_one_pole_at_zero(seed):
    rng = np.random.default_rng(seed)
    shapes = [(1001,), (3000,), (35, 35), (150, 8), (11, 11, 11)]
    bodies = [conduction(shapes[i], rng, 5) for i in rng.choice(5, 1 + seed % 3 // 2)]
    K = 10 ** rng.uniform(-6, 6) * sp.block_diag(bodies)
    E = sp.diags_array(rng.uniform(1, 9, n := K.shape[0]))
    B, C = np.zeros((2, n))
    B[[n // 5, -9]], C[[n // 4, -5]] = 1, 1
    system = lqo.LQOSystem(-K, B, C, E=E)
    result = lqo.reduce(system, 10, unstable="keep", search=0)
    assert result.converged and result.kept_poles == len(bodies)
    points = abs(result.system.poles()[len(bodies)]) * np.array([0.01, 1, 100])
    gaps = abs(transfer(system, points) - transfer(result.system, points)).ravel()
    assert (gaps <= 1.1 * result.relative_error * result.full_norm / np.sqrt(2 * points)).all()


@pytest.mark.parametrize(("sides", "limit"), [((1200,), 0.5), ((35, 35), 0.25)])
@pytest.mark.parametrize("share", [0.9, 1.02, 2.1])
def test_explicit_euler_is_stable_up_to_its_limit(sides, limit, share, rng):
    one = sp.eye_array(n := int(np.prod(sides)))
    A = one - share * limit * (conduction(sides, rng) + 1e-3 * one)
    system = lqo.LQOSystem(A, np.ones(n), M=one, dt=1)
    if share < 1:
        assert lqo.reduce(system, 1).converged
    else:
        with pytest.raises(ValueError, match="unstable.*pole -"):
            lqo.reduce(system, 1)


@pytest.mark.parametrize("n", [300, 1100])
@pytest.mark.parametrize("tiny", [1e-10, 1e-13])
def test_one_tiny_capacitor_does_not_make_a_line_unstable(n, tiny, rng):
    K = conduction((n,), rng) + sp.diags_array(np.eye(n)[0])
    E = sp.diags_array(np.where(np.arange(n) == n // 2, tiny, 1))
    system = lqo.LQOSystem(-K, np.eye(n)[-1], np.eye(n)[-1], E=E)
    assert n > 1000 or system.is_stable()
    assert_true_error(system, lqo.reduce(system, 4, search=0), 1e-9, 1e5)


def test_a_band_where_the_response_has_died_out_is_named(rng):
    K = conduction((1100,), rng) + sp.eye_array(1100)
    with pytest.raises(ValueError, match="band from 1e.06 to 1e.07 rad/s is zero, or too small"):
        lqo.reduce(
            lqo.LQOSystem(-K, np.eye(1100)[-1], np.eye(1100)[0]), 2, focus=lqo.Band(1e6, 1e7)
        )
