"""``Structure``, and structures that come as first-order blocks."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator, splu

import pymanopt_lqo as lqo
from pymanopt_lqo.linalg.sparse import fill
from pymanopt_lqo.projection.local import choice

import structures
from reference import dense

K, MASS = np.array([[3.0, -1], [-1, 1]]), np.array([[2.0, 0.5], [0.5, 1]])
ENERGY = {"energy": "energy"}


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
def test_outputs_loads_and_damping(kind):
    dashpot, row, weights = np.diag([0.3, 0]), np.array([1.0, 2]), np.diag([1.0, 3])
    outputs = {
        "sensor": lqo.Output(row),
        "speed": lqo.Output(row, aslinearoperator(weights), of="velocity"),
        "square": lqo.Output(M=weights),
        "energy": "energy",
    }
    loads = [np.array([1.0, 0]), np.array([[0.0], [2]])]
    structure = lqo.Structure(kind(MASS), kind(K), [kind(0.1 * K), dashpot], loads, outputs)
    q = np.linalg.solve(K + 2j * (0.1 * K + dashpot) - 4 * MASS, np.diag([1, 2]))
    for copy in structure, pickle.loads(pickle.dumps(structure)):
        response = copy.frequency_response(2)
        assert_allclose(response.linear[0], np.outer([1, 2j, 0, 0], row @ q), atol=1e-14)
        forms = 0 * K, 4 * weights, weights, (K + 4 * MASS) / 2
        assert_allclose(response.quadratic[0], [q.conj().T @ M @ q for M in forms], atol=1e-14)
        assert_array_equal(dense(copy.A)[2:], -np.hstack([K, 0.1 * K + dashpot]))
        assert_array_equal(dense(copy.E)[2:, 2:], dense(copy.mass))
        assert_array_equal(copy.loads, np.diag([1, 2]))
        assert isinstance(copy.stiffness, type(kind(K))) and copy.output_names == tuple(outputs)
    for model in lqo.reduce(structure, 2).system, lqo.Surrogate(structure), structure - structure:
        assert model.output_names == tuple(outputs)


def test_the_other_constructors():
    structure = lqo.LQOSystem.from_second_order(MASS, 0.1 * K, K, [0, 1], np.eye(2))
    assert isinstance(structure, lqo.Structure) and structure.output_names == ("y1", "y2")
    assert not lqo.Structure(MASS, K, loads=[0, 1], outputs=ENERGY).damping.any()
    with pytest.raises(AttributeError, match="immutable"):
        structure.mass = K


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loads": None}, "needs loads"),
        ({"loads": [1, 2, 3]}, "loads must have 2 rows"),
        ({"damping": np.eye(3)}, r"damping must have shape \(2, 2\)"),
        ({"outputs": {}}, "outputs must map names"),
        ({"outputs": {"a": "power"}}, "output 'a' must be one of 'energy'"),
        ({"outputs": {"a": K}}, "output 'a' must be an Output"),
        ({"outputs": {"a": lqo.Output(K)}}, r"C of the output 'a' must have shape \(1, 2\)"),
        ({"outputs": {"a": lqo.Output(M=np.eye(4))}}, "M of the output 'a' must have shape"),
        ({"mass": np.diag([1, 0]), "stiffness": np.diag([1, 0])}, "index 1 is loaded, but has no"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"mass": MASS, "stiffness": K, "loads": [0, 1], "outputs": ENERGY}
    with pytest.raises(ValueError, match=message):
        lqo.Structure(**arguments | change)


def test_bad_outputs():
    with pytest.raises(ValueError, match="of must be one of"):
        lqo.Output([1], of="jerk")
    with pytest.raises(ValueError, match="needs C, M or both"):
        lqo.Output()


def recording(sizes):
    return lambda matrix, tolerance: sizes.append(matrix.shape[0]) or splu(matrix.tocsc()).solve


@pytest.mark.parametrize("top", ["identity", "diagonal", "stiffness"])
@pytest.mark.parametrize("bottom", ["identity", "negative", "units"])
def test_blocks_are_recognized_however_their_rows_are_scaled(top, bottom, rng):
    strip, sizes = structures.strip(0.1, 8), []
    plain, n = strip.system("velocity"), len(strip.load)
    scalings = {
        "identity": scipy.sparse.eye_array(n),
        "negative": -scipy.sparse.eye_array(n),
        "diagonal": scipy.sparse.diags_array(rng.uniform(1, 9, n)),
        "units": scipy.sparse.diags_array(rng.choice([-1, 1], n) * 10 ** rng.uniform(-6, 6, n)),
        "stiffness": -strip.stiffness,
    }
    L = scipy.sparse.block_diag([scalings[top], scalings[bottom]], "csr")
    A, B, E = L @ plain.A, L @ plain.B, L @ plain.E
    system = lqo.LQOSystem(A, B, M=plain.M, E=E)
    assert not (system.A != A).nnz and not (system.E != E).nnz and np.array_equal(system.B, B)
    surrogate = lqo.Surrogate(system, 1e-3, solver=recording(sizes))
    assert set(sizes) == {n} and len(sizes) == surrogate.factorizations <= 3
    x = strip.response()(1e4)
    expected = (x.conj().T @ (plain.M[0] @ x)).item()
    assert system.frequency_response(1e4).quadratic.item() == pytest.approx(expected, rel=1e-8)


def test_an_input_on_the_displacements_is_kept(rng):
    plain = structures.strip(0.1, 40).system("load")
    B = rng.standard_normal((plain.order, 1))
    system = lqo.LQOSystem(2 * plain.A, B, plain.C, E=2 * plain.E)
    expected = [
        plain.C @ splu((2j * w * plain.E - 2 * plain.A).tocsc()).solve(B + 0j) for w in (1, 9e3)
    ]
    assert_allclose(system.frequency_response([1, 9e3]).linear, expected, rtol=1e-7)


def test_the_frequency_response_minds_the_memory(monkeypatch):
    monkeypatch.setattr(fill, "machine_memory", lambda: 1e-6)
    monkeypatch.setattr(choice, "_MODEST", 0)
    with pytest.raises(MemoryError, match="would take about"):
        structures.panel(15).system().frequency_response([1, 2])
    pytest.importorskip("pyamg")
    bar = structures.bar((14, 4, 2))
    found = bar.system("load").frequency_response([100, 2000]).linear.ravel()
    expected = [bar.load[:, 0] @ bar.response()(w)[: len(bar.load), 0] for w in (100, 2000)]
    assert_allclose(found, expected, rtol=1e-6)
