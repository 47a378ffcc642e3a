"""Structures whose mass is singular, against solves with their dynamic stiffness."""

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo

import exact
import structures
from marks import seeds, slow

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BAND = lqo.Band(5, 200, "Hz")
sizes = pytest.mark.parametrize("elements", [5, 170])


def swept_beam(elements, digits=17, angle=0.3):
    """Its twist has no inertia and lies along no axis. Gives the mass, K and the turn."""
    beam = structures.cantilever(elements)
    twist = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(elements,) * 2)
    order = np.column_stack(
        [np.arange(2 * elements).reshape(-1, 2), 2 * elements + np.arange(elements)]
    )
    c, s = np.cos(angle), np.sin(angle)
    turn = scipy.sparse.kron(scipy.sparse.eye_array(elements), [[1, 0, 0], [0, c, s], [0, -s, c]])
    turn = scipy.sparse.eye_array(3 * elements, format="csr")[order.ravel()].T @ turn
    mass, K = (
        scipy.sparse.triu(turn.T @ scipy.sparse.block_diag(blocks) @ turn, format="csr")
        for blocks in ([beam.mass, 0 * twist], [beam.stiffness, 100 * elements * twist])
    )
    mass.data = np.array([float(f"{x:.{digits - 1}e}") for x in mass.data])
    return *(X + scipy.sparse.triu(X, 1).T for X in (mass, K)), turn.toarray()


def damped(mass, K, loads, output, damping=None):
    damping = lqo.rayleigh_damping(mass, K, 0.02, BAND) if damping is None else damping
    return lqo.Structure(mass, K, damping, loads, {"y": output})


def response(structure):
    def states(omega):
        dynamic = structure.stiffness + 1j * omega * structure.damping - omega**2 * structure.mass
        q = scipy.sparse.linalg.splu(scipy.sparse.csc_array(dynamic)).solve(structure.loads + 0j)
        return np.vstack([q, 1j * omega * q])

    return states


@sizes
@pytest.mark.parametrize("digits", [7, slow(9), 10, slow(12), 17])
def test_a_band_takes_the_matrices_as_they_are(elements, digits):
    mass, K, turn = swept_beam(elements, digits)
    load = turn[2 * elements - 2] + 0.1 * turn[-1]
    structure = damped(mass, K, load, lqo.Output(load, of="velocity"))
    omega = np.linspace(*BAND.span, 20)
    expected = np.array([structure.C @ response(structure)(w) for w in omega])
    found = structure.frequency_response(omega).linear
    assert abs(found - expected).max() < 1e-5 * abs(expected).max()
    result = lqo.reduce(structure, 5, focus=BAND, search=0)
    true = exact.in_focus(structure, result.system, BAND, response(structure))
    assert result.converged
    assert (result.full_norm, result.relative_error) == pytest.approx(true, rel=0.01)


@sizes
@pytest.mark.parametrize("digits", [7, 10, 17])
def test_on_the_whole_axis_the_noise_of_the_digits_has_no_part(elements, digits):
    mass, K, turn = swept_beam(elements, digits)
    beam, load = structures.cantilever(elements), turn[2 * elements - 2]
    result = lqo.reduce(damped(mass, K, load, lqo.Output(load, of="velocity")), 6, search=0)
    plain = damped(beam.mass, beam.stiffness, beam.load, lqo.Output(beam.load.T, of="velocity"))
    expected = lqo.reduce(plain, 6, search=0)
    assert result.converged and not result.system.D.any()
    assert result.full_norm == pytest.approx(expected.full_norm, rel=2e-3)
    assert result.relative_error == pytest.approx(expected.relative_error, rel=0.02)


@sizes
@pytest.mark.parametrize("digits", [10, 17])
def test_a_load_on_a_massless_direction_acts_at_once(elements, digits):
    """A torque on the last of n springs in series, with one more beyond it."""
    mass, K, turn = swept_beam(elements, digits)
    load, compliance = turn[2 * elements - 2] + turn[-1], 1 / (100 * (elements + 1))
    static = lqo.reduce(damped(mass, K, load, lqo.Output(load), 5 * mass), 4, search=0)
    assert static.converged and static.system.D.item() == pytest.approx(compliance, rel=1e-5)
    speed = lqo.Output(load, of="velocity")
    creeping = lqo.reduce(damped(mass, K, load, speed, 5 * mass + 1e-4 * K), 4, search=0)
    assert creeping.converged
    assert creeping.system.D.item() == pytest.approx(compliance / 1e-4, rel=1e-5)
    with pytest.raises(ValueError, match="infinite.*Band"):
        lqo.reduce(damped(mass, K, load, speed, 5 * mass), 4)


@pytest.mark.parametrize("seed", seeds(12))
def test_random_chains_with_lumped_masses_and_dashpots(seed):
    """Masses and dashpots are scattered, so a loaded unknown may have either, both or neither."""
    rng = np.random.default_rng(seed)
    n, unit = [12, 520][seed % 2], 10 ** rng.uniform(-6, 6)
    stretch = scipy.sparse.eye_array(n) - scipy.sparse.eye_array(n, k=-1)
    K = stretch.T @ scipy.sparse.diags_array(n * n * rng.uniform(1, 3, n)) @ stretch
    masses, dashpots = rng.uniform(1, 3, (2, n)) * (rng.random((2, n)) < [[0.5], [0.3]])
    mass, loads = scipy.sparse.diags_array(masses), np.zeros((n, 2))
    loads[rng.choice(n, 4), [0, 0, 1, 1]] = 1
    damping = scipy.sparse.diags_array(10 * masses + n * dashpots)
    structure = damped(unit * mass, unit * K, unit * loads, lqo.Output(loads[:, 0]), unit * damping)
    result = lqo.reduce(structure, 6, search=0)
    omega = np.geomspace(1e-4, 1e9, 400)
    full = np.array([structure.C @ response(structure)(w) for w in omega])
    gap = full - result.system.frequency_response(omega).linear
    error, norm = (
        np.sqrt(omega @ (abs(x) ** 2).sum(axis=(1, 2))) for x in (gap, full - result.system.D)
    )
    assert result.converged and result.relative_error == pytest.approx(error / norm, rel=0.05)


@pytest.mark.parametrize("focus", [None, BAND])
@pytest.mark.parametrize("elements", [8, 130])
def test_a_plane_that_the_load_never_reaches_and_rows_that_are_empty(elements, focus):
    beam = structures.cantilever(elements)
    lumped = scipy.sparse.diags_array(np.tile([0.785 / elements, 0], elements))
    planes = np.diag([3.0, 0, 1])
    mass, K = scipy.sparse.kron(lumped, planes > 0), scipy.sparse.kron(beam.stiffness, planes)
    results = [
        lqo.reduce(damped(*matrices, load, "energy"), 4, focus=focus, search=0)
        for *matrices, load in [
            (mass, K, np.kron(beam.load[:, 0], [0, 0, 1])),
            (lumped, beam.stiffness, beam.load),
        ]
    ]
    assert results[0].converged
    assert_allclose(*([x.full_norm, x.relative_error] for x in results), rtol=0.01)


def test_simulation_of_a_large_free_structure_with_lumped_masses():
    """Under a steady force, the centre of mass accelerates uniformly."""
    n, masses = 600, np.tile([2.0, 0], 300)
    stretch = scipy.sparse.eye_array(n - 1, n) - scipy.sparse.eye_array(n - 1, n, k=1)
    K, centre = 1e6 * stretch.T @ stretch, lqo.Output(masses / n, of="velocity")
    structure = damped(scipy.sparse.diags_array(masses), K, np.eye(n)[0], centre, 1e-2 * K)
    times = np.linspace(0, 2, 9)
    assert_allclose(structure.simulate(1, times)[:, 0], times / n, atol=1e-7)


@pytest.mark.parametrize("elements", [8, 300])
@pytest.mark.parametrize("band", [lqo.Band(0, 1e-3), lqo.Band(1e-6, 1e-5)], ids=str)
def test_a_band_far_below_the_first_resonance(elements, band):
    """The tip of a cantilever yields by 1 / 3EI."""
    beam = structures.cantilever(elements)
    lumped = scipy.sparse.diags_array(np.tile([0.785 / elements, 0], elements))
    result = lqo.reduce(
        damped(lumped, beam.stiffness, beam.load, lqo.Output(beam.load.T)), 2, focus=band
    )
    assert result.system.frequency_response(band.high).linear.item() == pytest.approx(
        1 / 525, rel=1e-4
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rotary", [[1e-12], [1e-8], [1e-8, 0]])
@pytest.mark.parametrize("alpha, beta", [(3, 1e-4), (60, 0), (0, 1e-7)])
def test_a_beam_whose_poles_span_twenty_decades_is_stable(rotary, alpha, beta):
    """Lumped masses with a trace of rotary inertia, and dashpots on a deflection and a rotation."""
    beam, n = structures.cantilever(80), 160
    K, masses = beam.stiffness.toarray(), np.full(n, 0.785 / 80)
    masses[1::2] *= np.resize(rotary, 80) / 80**2
    D = alpha * np.diag(masses) + beta * K + np.diag(2.0 * np.isin(np.arange(n), [101, 120]))
    system = lqo.Structure(np.diag(masses), K, D, beam.load, {"tip": lqo.Output(beam.load.T)})

    def tip(s):
        return beam.load[:, 0] @ np.linalg.solve(
            K + s * D + s**2 * np.diag(masses), beam.load[:, 0]
        )

    squared = scipy.integrate.quad(
        lambda x: np.exp(x) * abs(tip(1j * np.exp(x))) ** 2,
        -12,
        12,
        limit=400,
        epsabs=0,
        epsrel=1e-5,
    )[0]
    assert system.is_stable() and system.h2_norm() ** 2 == pytest.approx(squared / np.pi, rel=1e-3)
    result = lqo.reduce(system, 8, search=0)
    assert result.converged and result.relative_error < 0.05
    times = np.linspace(0, 0.2, 21)
    steps = [x.simulate(1, times) for x in (system, result.system)]
    assert abs(steps[0] - steps[1]).max() < 0.05 * tip(0)
    assert not lqo.Structure(np.diag(masses), K, None, beam.load, {"e": "energy"}).is_stable()
