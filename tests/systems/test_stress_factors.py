"""Von Mises outputs stay factors: the same numbers as their matrices give, in little memory."""

import dataclasses
import tracemalloc
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import pymanopt_lqo as lqo
from pymanopt_lqo.linalg import forms

import shaker
import structures

SPECTRUM = lqo.Spectrum([0.4, 14], [1, 0.1])
TIMES = np.linspace(0, 2, 41)


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def stressed(n, count, as_matrices=False, chain=None):
    """Points in plane stress and in 3-D by turns, beside a sensor and a plain quadratic output."""
    chain = chain or shaker.Chain(n, "viscous")
    links = n * (scipy.sparse.eye_array(n) - scipy.sparse.eye_array(n, k=-1)).tocsr()
    outputs = {"tip": lqo.Output(chain.tip), "speed": lqo.Output(M=chain.mass, of="velocity")}
    for i in range(count):
        stress = lqo.von_mises(links[(7 * i + np.arange(3 + i % 2 * 3)) % n])
        outputs[f"stress {i}"] = lqo.Output(M=stress.M) if as_matrices else stress
    return lqo.Structure(chain.mass, chain.K, chain.viscous, chain.force, outputs)


def test_the_textbook_formula(rng):
    rows, q = rng.standard_normal((6, 4)), rng.standard_normal(4)
    x, y, z, *shears = rows @ q
    squared = ((x - y) ** 2 + (y - z) ** 2 + (z - x) ** 2) / 2 + 3 * np.dot(shears, shears)
    output = lqo.von_mises(rows)
    assert scipy.sparse.issparse(output.M) and q @ output.M @ q == pytest.approx(squared)
    assert q @ dataclasses.replace(output, of="velocity").M @ q == pytest.approx(squared)


@pytest.mark.parametrize("n", [15, 510])
@pytest.mark.parametrize(
    "job",
    [
        lambda x: x.random_response(SPECTRUM).rms,
        lambda x: x.frequency_response([0.5, 1, 3, 9, 20]).quadratic,
        lambda x: x.simulate(np.sin(TIMES), TIMES),
        lambda x: x.h2_norm(),
        lambda x: x.h2_norm(shaker.BAND),
        lambda x: x.M[3].toarray(),
        lambda x: (
            lqo.reduce(x, 6, focus=SPECTRUM, output_weights="equal", method="bt").output_weights
        ),
    ],
)
def test_factors_and_matrices_agree(n, job):
    with mock.patch.object(forms, "as_squares", lambda M: M):
        exact = job(stressed(n, 4, as_matrices=True))
    np.testing.assert_allclose(job(stressed(n, 4)), exact, 1e-3, 1e-6 * np.max(abs(exact)))


def test_a_reduced_structure_with_factors_is_saved(tmp_path):
    model = lqo.reduce(
        stressed(15, 3), 6, focus=SPECTRUM, method="galerkin", output_weights="equal"
    ).system
    lqo.save(model, tmp_path / "rom.mat")
    again = lqo.load(tmp_path / "rom.mat").random_response(SPECTRUM).rms
    assert again == pytest.approx(model.random_response(SPECTRUM).rms)


def test_many_stresses_take_no_long_vector_each():
    n, count, chain = 6000, 500, shaker.Chain(6000, "viscous")
    rms, peak = peak_bytes(lambda: stressed(n, count, chain=chain).random_response(SPECTRUM).rms)
    assert len(rms) == count + 2 and peak < count * 2 * n * 8


@pytest.mark.parametrize("x0", [None, np.ones(24)])
def test_a_long_simulation_takes_little_more_memory_than_its_result(x0):
    system, times = stressed(12, 100), np.linspace(0, 50, 20_000)
    system.simulate(1, TIMES)  # for the imports
    y, peak = peak_bytes(lambda: system.simulate(np.sin(times), times, x0))
    assert peak < 4 * y.nbytes


def free_rod(n):
    """With its stiffness, and each spring's stretch as a row and under a unit force on the tip."""
    rod = shaker.Chain(n, "modal")
    K, masses = rod.K.toarray(), rod.mass.diagonal()
    K[0, 0] = -K[0, 1]
    # A spring carries the force that accelerates the masses behind it.
    return rod, K, np.diff(np.eye(n), axis=0), masses.cumsum()[:-1] / masses.sum() / -K.diagonal(1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("given", ["rows", "matrix", ".mat", ".npz"])
@pytest.mark.parametrize("n, lowest", [(30, 1e-3), (30, 1e-4), (510, 1e-3)])
def test_the_stress_of_a_free_body_far_below_its_first_mode(n, lowest, given, tmp_path, rng):
    """Its rigid motion is 1e8 times its deformation, so the matrix M rounds the stress away."""
    rod, K, links, stretches = free_rod(n)
    moduli = rng.standard_normal((3, 5))
    stress = lqo.von_mises(moduli @ links[10:15])
    outputs = {"stress": lqo.Output(M=stress.M) if given == "matrix" else stress}
    system = lqo.Structure(rod.mass, K, lqo.ModalDamping(0.02), rod.tip, outputs)
    if given.startswith("."):
        lqo.save(system, tmp_path / f"rod{given}")
        system = lqo.load(tmp_path / f"rod{given}")
    x, y, shear = moduli @ stretches[10:15]
    square, band = x**2 + y**2 - x * y + 3 * shear**2, lqo.Band(lowest, 0.01)
    rms = system.random_response(band).rms
    assert rms**2 == pytest.approx(square * (0.01 - lowest), rel=2e-3, abs=0)
    static = system.frequency_response(lowest).quadratic.item()
    assert static == pytest.approx(square, rel=2e-3, abs=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lowest", [5e-3, 2e-3, 1e-3, 3e-4, 1e-5])
@pytest.mark.parametrize("n", [30, 510])
def test_the_strain_energy_of_a_free_body_is_right_or_warns(n, lowest):
    """It has too many rows to be found in its matrix. The warning's way out is always right."""
    rod, K, links, stretches = free_rod(n)
    F = aslinearoperator(np.sqrt(-K.diagonal(1))[:, None] * links)
    exact = (stretches**2 @ -K.diagonal(1) * (0.01 - lowest)) ** 0.5

    def rms(M):
        outputs = {"tip": lqo.Output(rod.tip), "strain": lqo.Output(M=M)}
        system = lqo.Structure(rod.mass, K, lqo.ModalDamping(0.02), rod.tip, outputs)
        return system.random_response(lqo.Band(lowest, 0.01)).rms[1]

    assert rms(F.T @ F) == pytest.approx(exact, rel=1e-4)
    try:
        assert rms(K) == pytest.approx(exact, rel=1e-3)
    except lqo.ConvergenceWarning as warning:
        assert "strain may be spoilt" in str(warning) and (n, lowest) != (30, 5e-3)


@pytest.mark.filterwarnings("error")
def test_the_energy_of_a_fine_beam_raises_no_alarm():
    def rms(beam):
        damping, outputs = lqo.ModalDamping(0.02), {"energy": "energy"}
        system = lqo.Structure(beam.mass, beam.stiffness, damping, beam.load, outputs)
        return system.random_response(lqo.Band(1, 1000)).rms

    assert rms(structures.cantilever(2000)) == pytest.approx(rms(structures.cantilever(50)), 1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_a_few_squares_are_found_again_in_any_units(seed):
    rng = np.random.default_rng(seed)
    rank, width = rng.integers(1, 7), rng.integers(7, 200)
    F = rng.standard_normal((rank, width)) * 10 ** rng.uniform(-3, 0, (rank, 1))
    units = 10 ** rng.uniform(-9, 9, width)
    unseen = scipy.linalg.null_space(F) / units[:, None]
    F = np.pad(F * units, ((0, 0), (3, 900)))
    M = F.T @ F
    found = forms.as_squares(scipy.sparse.csr_array(M) if seed % 2 else M).rows
    assert found.shape == F.shape
    assert (abs(found.T @ found - M) <= 1e-13 * np.sqrt(np.outer(*2 * [M.diagonal()]))).all()
    assert abs(found[:, 3:-900] @ unseen).max() < 1e-11


@pytest.mark.parametrize(
    "M",
    [
        [[1, 1, 0], [1, 1, 0], [0, 0, -1e-30]],
        [[1, 1, 1e-30], [1, 1, 0], [1e-30, 0, 0]],
        [[1, 1, 1], [1, 1, 2], [1, 2, 1]],
        [[1, 1], [1, 1 + 1e-12]],
        [[1, 2], [2, 1]],
    ],
)
def test_a_matrix_that_is_nearly_a_few_squares_stays_as_it_is(M):
    M = np.array(M, float)
    assert forms.as_squares(M) is M
