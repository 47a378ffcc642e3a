"""Finite-element structures in SI units."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo
from pymanopt_lqo.linalg.sparse import factorizations

import exact
import reference
import structures
from marks import seeds

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
second_order = lqo.LQOSystem.from_second_order
# The cantilever's tip at its first resonance, from the stored matrices at 40 digits.
RESONANCE, TIP = 52.497056, 5.71e-5 - 0.077357j


def shuffled(system):
    """The same system, no longer recognized as a structure."""
    order = np.random.default_rng(0).permutation(system.order)
    A, E, *M = (x[order][:, order] for x in (system.A, system.E, *system.M))
    return lqo.LQOSystem(A, system.B[order], system.C[:, order], M, E)


def in_modes(mass, damping, stiffness, system):
    """A well-scaled copy for the references, by SciPy's eigenvectors."""
    squares, shapes = scipy.linalg.eigh(stiffness.toarray(), mass.toarray())
    w, T = np.diag(squares**0.5), scipy.linalg.block_diag(shapes / squares**0.5, shapes)
    A = np.block([[0 * w, w], [-w, -shapes.T @ damping @ shapes]])
    B = np.vstack([0 * shapes.T, shapes.T]) @ system.B[len(w) :]
    return lqo.LQOSystem(A, B, system.C @ T, [T.T @ (M @ T) for M in system.M])


def random_structure(seed):
    rng = np.random.default_rng(seed)
    part = structures.strip(10 ** rng.uniform(-6, 1), int(rng.integers(3, 7)))
    # Copies that are equal, or nearly so, give repeated and clustered frequencies.
    detuning = 1 + rng.choice([0, 1e-6, 1e-3, 3e-2]) * np.arange(rng.integers(1, 4))
    mass = scipy.sparse.block_diag([part.mass] * len(detuning), "csr")
    K = scipy.sparse.block_diag([factor * part.stiffness for factor in detuning], "csr")
    alpha, beta = part.coefficients(10 ** rng.uniform(-3, 0.5))
    n, dashpots = K.shape[0], np.zeros(K.shape[0])
    dashpots[rng.choice(n, rng.integers(4))] = (
        10 ** rng.uniform(1, 3) * mass[0, 0] * part.anchors[0]
    )
    damping = alpha * mass + beta * K + scipy.sparse.diags_array(dashpots)
    loads = np.zeros((n, rng.integers(1, 4)))
    for load in loads.T:
        load[rng.choice(n, 3)] = rng.standard_normal(3)
    sensor, weights = np.eye(1, 2 * n, rng.integers(2 * n)), scipy.sparse.diags_array(rng.random(n))
    velocities = scipy.sparse.block_diag([0 * weights, weights], "csr")
    C, M = [(sensor, None), (None, weights), (None, velocities), (None, "energy")][seed % 4]
    return mass, damping, K, second_order(mass, damping, K, loads, C, M)


@pytest.mark.parametrize("seed", seeds(24))
def test_random_structures_get_their_true_error(seed):
    *matrices, system = random_structure(seed)
    result = lqo.reduce(system, 4 + 2 * (seed % 5), solver="direct", max_states=3000, search=0)
    assert result.converged and result.stable
    expected = reference.relative_error(in_modes(*matrices, system), result.system)
    assert result.relative_error == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("seed", seeds(8))
@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_the_surrogate_is_as_good_as_it_says(seed, tol):
    *matrices, system = random_structure(seed)
    surrogate = lqo.Surrogate(system, tol, solver="direct", max_states=3000)
    error = reference.relative_error(in_modes(*matrices, system), surrogate)
    assert surrogate.converged
    assert error < 1.2 * surrogate.relative_error + 3e-7  # the reference's own


@pytest.mark.parametrize("length", [1e-6, 0.1, 10])
@pytest.mark.parametrize("disguise", [lambda system: system, shuffled])
def test_a_stable_strip_of_any_size_is_accepted(length, disguise):
    system = structures.strip(length, 40).system("energy", 0.003)
    result = lqo.reduce(disguise(system), 4, max_states=3000, method="bt")
    unit = lqo.reduce(structures.strip(1, 40).system("energy", 0.003), 4, method="bt")
    assert result.relative_error == pytest.approx(unit.relative_error, rel=0.01)


@pytest.mark.parametrize("length", [1e-6, 10])
@pytest.mark.parametrize("fault", ["buckled", "negative damping", "negative dashpot", "undamped"])
def test_an_unstable_structure_is_refused(length, fault):
    strip = structures.strip(length, 40)
    mass, damping, K = strip.mass, strip.damping(), strip.stiffness
    lowest = scipy.linalg.eigh(K.toarray(), mass.toarray(), eigvals_only=True)[0]
    if fault == "buckled":
        K = K - 2 * lowest * mass
    elif fault == "negative dashpot":
        damping = damping - scipy.sparse.diags_array(
            30 * mass[0, 0] * lowest**0.5 * strip.load[:, 0]
        )
    else:
        damping = -0.1 * (fault != "undamped") * damping
    with pytest.raises(ValueError, match="unstable") as caught:
        second_order(mass, damping, K, strip.load, M="energy").h2_norm()
    if fault == "buckled":
        assert caught.value.pole.real == pytest.approx(lowest**0.5, rel=0.02)


def test_a_free_structure_is_refused():
    with pytest.raises(ValueError, match="unstable"):
        structures.bar((20, 3, 2), clamped=False).system().h2_norm()


@pytest.mark.parametrize("kind", ["dashpots alone", "gyroscopic", "circulatory", "two materials"])
def test_other_damping_and_unsymmetric_structures(kind, monkeypatch):
    strip, sizes, factorize = structures.strip(0.1, 8), [], factorizations._sparse_lu
    mass, damping, K, n = strip.mass, strip.damping(0.02), strip.stiffness, len(strip.load)
    turn = scipy.sparse.kron(scipy.sparse.eye_array(n // 2), [[0, 1], [-1, 0]]) * mass[0, 0]
    if kind == "dashpots alone":
        damping = scipy.sparse.diags_array(3e5 * mass[0, 0] * (np.arange(n) % 9 == 0))
    elif kind == "gyroscopic":
        damping = damping + 1e4 * turn
    elif kind == "circulatory":
        K = K + 1e7 * turn
    else:
        half = scipy.sparse.diags_array((np.arange(n) < n / 2) * 1.0)
        damping = damping + 1e-7 * half @ K @ half
    system = second_order(mass, damping, K, strip.load, M=strip.surface)
    monkeypatch.setattr(
        factorizations, "_sparse_lu", lambda S, o: sizes.append(S.shape[0]) or factorize(S, o)
    )
    result = lqo.reduce(system, 4, solver="direct", max_states=3000, search=0)
    assert set(sizes) == {n} and result.converged
    scaled = reference.rescaled(system, np.repeat([1e-5, 1], n))
    expected = reference.relative_error(scaled, result.system)
    assert result.relative_error == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_basis_norm_and_response_of_a_large_structure():
    panel = structures.panel(13)
    system = panel.system("velocity")
    modal, times = (
        in_modes(panel.mass, panel.damping(), panel.stiffness, system),
        np.arange(50) / 2e3,
    )
    assert system.order > 1000
    assert system.h2_norm() == pytest.approx(reference.h2_norm(modal), rel=1e-5)
    assert_allclose(system.simulate(1, times), reference.step_response(modal, times), rtol=1e-4)
    result = lqo.reduce(panel.system(), 12)
    rebuilt, state = result.basis @ exact.states(result.system, 250), exact.states(system, 250)
    assert np.linalg.norm(rebuilt - state) < 2 * result.relative_error * np.linalg.norm(state)


@pytest.mark.parametrize("elements", [100, 250, 2000])
def test_a_fine_beam_is_right_at_its_resonance(elements):
    result = lqo.reduce(structures.cantilever(elements).system("load"), 20, search=0)
    assert result.converged
    assert reference.transfer(result.system, 1j * RESONANCE).item() == pytest.approx(TIP, rel=1e-4)


def test_refinement_mends_the_solves_of_a_beam_in_disguise():
    result = lqo.reduce(shuffled(structures.cantilever(1000).system("load")), 10, search=0)
    assert reference.transfer(result.system, 1j * RESONANCE).item() == pytest.approx(TIP, rel=1e-4)


def test_rounding_that_cannot_be_mended_is_reported():
    beam = structures.cantilever(200).system("load")
    with pytest.warns(lqo.ConvergenceWarning, match="rounding alone"):
        result = lqo.reduce(shuffled(beam), 40, method="bt")
    assert not result.converged
    true = (beam - result.system).h2_norm() / result.full_norm
    assert result.relative_error == pytest.approx(true, rel=0.1)
