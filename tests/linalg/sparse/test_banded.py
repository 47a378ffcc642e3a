"""The banded Cholesky factorization, and when it is chosen."""

import pickle

import numpy as np
import pytest
import scipy.sparse

import pymanopt_lqo as lqo
from pymanopt_lqo.linalg.sparse import banded, fill, supernodal
from pymanopt_lqo.linalg.sparse.factorizations import LU
from pymanopt_lqo.linalg.sparse.ordering import Ordering

import structures

BANDED = "banded LAPACK"


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr(banded, "_LEAST_ENTRIES", 0)


@pytest.fixture(scope="module")
def bar():
    return structures.bar((20, 4, 2))


def grid(*sides):
    """The Laplacian with a neighbour at each face."""
    matrix = scipy.sparse.csr_array((1, 1))
    for side in sides:
        line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
        matrix = scipy.sparse.kronsum(matrix, line)
    return scipy.sparse.csr_array(matrix)


def shuffled(matrix, rng):
    order = rng.permutation(matrix.shape[0])
    return scipy.sparse.csr_array(matrix)[order][:, order]


def assert_solves(factors, matrix, rng):
    x = rng.standard_normal(matrix.shape[0])
    np.testing.assert_allclose(factors.solve(matrix @ x), x, atol=1e-7)


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
@pytest.mark.parametrize("decades", [0, 12])
def test_solves_are_those_of_a_dense_matrix_in_any_units(any_size, bar, form, decades, rng):
    K, n = shuffled(bar.stiffness, rng), bar.stiffness.shape[0]
    units = 10 ** rng.uniform(-decades, decades, n)
    scaling = scipy.sparse.diags_array(units)
    factors = LU((scaling @ K @ scaling).asformat(form))
    assert factors.library == BANDED and factors.is_definite()
    loads = rng.standard_normal((n, 3))
    for b, transposed in (loads, False), (loads[:, :1], True), ((1 + 2j) * loads[:, 0], False):
        rhs = (units * b.T).T
        before, found = rhs.copy(), factors.solve(rhs, transposed)
        expected = np.linalg.solve(K.toarray(), b)
        assert np.linalg.norm((units * found.T).T - expected) < 1e-8 * np.linalg.norm(expected)
        assert np.array_equal(rhs, before)


@pytest.mark.parametrize("seed", range(5))
def test_a_band_is_about_a_cross_section_wide_in_any_numbering(seed):
    rng = np.random.default_rng(seed)
    cells = 24, *rng.integers(3, 7, 2)
    K = shuffled(structures.block(cells)[0].stiffness, rng)
    order = banded.narrow_order(K)
    entries = K[order][:, order].tocoo()
    assert sorted(order) == list(range(K.shape[0]))
    assert banded.bandwidth(K, order) == (entries.row - entries.col).max()
    assert banded.bandwidth(K, order) < 1.8 * K.shape[0] / cells[0]


def test_fixed_unknowns_and_further_bodies_are_solved_too(any_size, rng):
    parts = shuffled(grid(60, 6, 6), rng), scipy.sparse.eye_array(7), grid(5, 5, 9)
    matrix = scipy.sparse.block_diag(parts, "csr")
    assert (factors := LU(matrix)).library == BANDED
    assert_solves(factors, matrix, rng)


def test_repeated_entries_add_up(any_size, rng):
    once = grid(5, 5, 40)
    parts = np.repeat(once.data / 2, 2), np.repeat(once.indices, 2), 2 * once.indptr
    assert (factors := LU(scipy.sparse.csr_array(parts, once.shape))).library == BANDED
    assert_solves(factors, once, rng)


@pytest.mark.parametrize("change", ["indefinite", "negative", "complex", "unsymmetric"])
def test_other_matrices_are_left_to_other_solvers(any_size, bar, change, rng):
    K, mass = bar.stiffness, bar.mass
    matrix = {
        "indefinite": K - 1e7 * mass,
        "negative": -K,
        "complex": K + 1e6j * mass,
        "unsymmetric": K + 1e7 * scipy.sparse.triu(mass, 1),
    }[change]
    assert (factors := LU(matrix)).library == "SuperLU"
    assert_solves(factors, matrix, rng)


@pytest.mark.parametrize(
    "sides, library",
    [
        ((5, 5, 1280), "SuperLU"),  # just under 200,000 entries
        ((5, 5, 1300), BANDED),
        ((11, 11, 260), BANDED),
        ((12, 12, 220), "SuperLU"),
        ((10, 4200), "SuperLU"),
    ],
)
def test_it_is_for_large_and_slender_meshes(sides, library, monkeypatch):
    monkeypatch.setattr(supernodal, "is_installed", lambda: False)
    assert LU(grid(*sides)).library == library


@pytest.mark.parametrize(
    "sides, columns, library",
    [((6, 6, 100), 2, BANDED), ((6, 6, 100), 3, "rslab"), ((9, 9, 100), 1, "rslab")],
)
def test_the_extra_fast_keeps_many_loads_and_wider_bodies(
    any_size, sides, columns, library, monkeypatch
):
    pytest.importorskip("rslab")
    monkeypatch.setattr(supernodal, "_LEAST_ENTRIES", 0)
    assert LU(grid(*sides), Ordering(columns=columns)).library == library


def test_a_band_that_would_crowd_the_memory_is_not_made(any_size, bar, monkeypatch):
    size = 8 * LU(bar.stiffness).entries
    for share, library in (2.1, BANDED), (1.9, "SuperLU"):
        monkeypatch.setattr(fill, "machine_memory", lambda share=share: share * size / 1e9)
        assert LU(bar.stiffness).library == library


def test_one_order_serves_all_shifts_whatever_their_entries(any_size, monkeypatch, rng):
    matrix, ordering = shuffled(grid(5, 5, 48), rng), Ordering()
    assert LU(matrix, ordering).library == BANDED
    ordering = pickle.loads(pickle.dumps(ordering))
    monkeypatch.setattr(banded, "narrow_order", None)
    first, last = ordering.bands[1200][[0, -1]]
    spring = scipy.sparse.csr_array(([1.0, -1], ([0, 0], [first, last])), (1, 1200))
    for changed, library in (matrix @ matrix, BANDED), (matrix + spring.T @ spring, "SuperLU"):
        assert (factors := LU(changed, ordering)).library == library
        assert_solves(factors, changed, rng)


@pytest.mark.parametrize(
    "model, focus",
    [
        (lambda: structures.bar((20, 4, 2)).system("velocity"), None),
        (lambda: structures.strip(1e-4, 60).system(), None),
        (lambda: structures.bar((14, 4, 2), False).system(), lqo.Band(100, 900, "Hz")),
    ],
    ids=["solid", "micrometres", "free solid"],
)
def test_a_reduction_agrees_with_superlu_and_repeats(model, focus, request):
    expected = lqo.reduce(model(), 4, focus=focus)
    request.getfixturevalue("any_size")
    first, second = (lqo.reduce(model(), 4, focus=focus) for _ in range(2))
    assert expected.solver == "direct (SuperLU)" and first.solver == f"direct ({BANDED})"
    assert first.converged and np.array_equal(first.system.A, second.system.A)
    assert first.relative_error == pytest.approx(expected.relative_error, rel=0.01)


@pytest.mark.parametrize("cells", [(12, 3, 3), (14, 4, 2), (30, 2, 2)])
def test_a_free_structure_does_not_pass_for_a_supported_one(any_size, cells):
    with pytest.raises(ValueError, match="rigid"):
        lqo.reduce(structures.bar(cells, False).system(), 4)
