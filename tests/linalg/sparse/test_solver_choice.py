"""The extra fast, SuperLU beside it, and the choice among the solvers."""

import copy
import pickle
import sys

import numpy as np
import pytest
import scipy.sparse

import pymanopt_lqo as lqo
from pymanopt_lqo.linalg.sparse import fill, multigrid, solver, superlu, supernodal
from pymanopt_lqo.linalg.sparse.factorizations import LU
from pymanopt_lqo.linalg.sparse.ordering import Ordering
from pymanopt_lqo.projection.local import choice

import structures


@pytest.fixture(params=["rslab", "SuperLU"])
def library(request, monkeypatch):
    if request.param == "rslab":
        pytest.importorskip("rslab")
        monkeypatch.setattr(supernodal, "_LEAST_ENTRIES", 0)
    else:
        monkeypatch.setattr(supernodal, "is_installed", lambda: False)
    return request.param


@pytest.fixture(scope="module")
def bar():
    return structures.bar((20, 4, 2))


@pytest.mark.parametrize("shift", [0, -1e7, 1e6j])
@pytest.mark.parametrize("skew", [0, 0.1])
def test_solves_are_those_of_a_dense_matrix(library, bar, shift, skew, rng):
    matrix = bar.stiffness + shift * bar.mass + skew * 1e8 * scipy.sparse.triu(bar.mass, 1)
    factors, rhs = LU(matrix), rng.standard_normal((matrix.shape[0], 2))
    assert factors.library == library
    for transposed, b in ((False, rhs), (True, rhs), (False, 1j * rhs[:, 0])):
        expected = np.linalg.solve(matrix.toarray().T if transposed else matrix.toarray(), b)
        assert np.linalg.norm(factors.solve(b, transposed) - expected) < 1e-8 * np.linalg.norm(
            expected
        )
    if not (skew or shift.imag):
        assert factors.is_definite() == (shift == 0)


def test_inaccurate_factors_are_left_to_superlu(bar, monkeypatch):
    pytest.importorskip("rslab")
    monkeypatch.setattr(supernodal, "_LEAST_ENTRIES", 0)
    monkeypatch.setattr(supernodal.Supernodal, "solve", lambda self, rhs: 0 * rhs)
    assert LU(bar.stiffness).library == "SuperLU"


def test_the_result_names_its_solver_and_repeats(library, bar):
    first, second = (lqo.reduce(bar.system(), 6) for _ in range(2))
    assert first.solver == f"direct ({library})" and library in str(first)
    assert np.array_equal(first.system.A, second.system.A)
    copied = copy.deepcopy(lqo.Surrogate(bar.system(), 0.1))
    assert lqo.reduce(copied, 6).relative_error == pytest.approx(first.relative_error, rel=0.01)
    assert lqo.reduce(lqo.examples.paper(10), 2).solver == ""


def test_multigrid_is_chosen_for_3d_diffusion_alone(monkeypatch):
    pytest.importorskip("pyamg")
    monkeypatch.setattr(supernodal, "is_installed", lambda: False)
    cube = lqo.examples.heat_cube(28)
    assert lqo.reduce(cube, 2).solver == "amg"
    for system in (lqo.examples.heat_cube(22), lqo.examples.plate(150)):
        assert lqo.reduce(system, 2).solver == "direct (SuperLU)"


@pytest.mark.parametrize("focus", [lqo.Band(100, 3000), lqo.Spectrum([1, 100, 1e4], [1, 5, 1e-3])])
def test_diffusion_takes_multigrid_in_a_band_too(focus, monkeypatch):
    pytest.importorskip("pyamg")
    monkeypatch.setattr(choice, "_MODEST", 0)
    monkeypatch.setattr(choice, "_SUPERLU_WORK", 0)
    cube = lqo.examples.heat_cube(12)
    result, direct = (lqo.reduce(cube, 3, focus=focus, solver=x) for x in (None, "direct"))
    assert result.solver == "amg" and result.converged
    assert result.relative_error == pytest.approx(direct.relative_error, rel=0.01)


def test_multigrid_that_nobody_asked_for_gives_way(monkeypatch):
    pytest.importorskip("pyamg")
    cube = lqo.examples.heat_cube(22)
    expected = lqo.reduce(cube, 2).relative_error
    monkeypatch.setattr(choice, "_SUPERLU_WORK", 0)
    monkeypatch.setattr(multigrid, "_MOST_STEPS", 1)
    result = lqo.reduce(cube, 2)
    assert "direct" in result.solver and result.relative_error == pytest.approx(expected, rel=0.01)


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(fill, "machine_memory", lambda: 1e-6)
    monkeypatch.setattr(choice, "_MODEST", 0)


def waves():
    plate = lqo.examples.plate(35)
    skew = 1e3 * scipy.sparse.triu(plate.A, 1)
    return lqo.LQOSystem(plate.A + skew - skew.T, plate.B, plate.C, plate.M)


@pytest.mark.parametrize("model", [waves, lambda: structures.panel(15).system()])
def test_factors_that_will_not_fit_are_not_tried(model, library, little_memory, monkeypatch):
    if library == "SuperLU":
        monkeypatch.setattr(solver, "LU", None)
    with pytest.raises(MemoryError, match="would take about"):
        lqo.reduce(model(), 2)


def test_multigrid_on_a_free_solid_says_what_to_do():
    pytest.importorskip("pyamg")
    with pytest.raises(RuntimeError, match="structure is free, support it or give a Band"):
        lqo.reduce(structures.bar((6, 2, 2), False).system(), 2, solver="amg")


def test_without_pyamg_the_refusal_names_it(little_memory, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    with pytest.raises(MemoryError, match="would take about.*extra amg"):
        lqo.reduce(lqo.examples.plate(35), 2)


@pytest.mark.parametrize(
    "model, focus",
    [
        (lambda: lqo.examples.plate(35), None),
        (lambda: lqo.examples.membrane(25), None),
        (lambda: structures.strip(1e-4, 40).system(), None),
        (lambda: structures.bar((14, 4, 2)).system(), lqo.Band(0, 600, "Hz")),
        (lambda: structures.bar((14, 4, 2), False).system(), lqo.Band(100, 900, "Hz")),
    ],
    ids=["heat", "one field", "plane strain", "solid", "free solid"],
)
def test_multigrid_takes_what_cannot_be_factorized(model, focus, request):
    pytest.importorskip("pyamg")
    direct = lqo.reduce(model(), 2, focus=focus)
    request.getfixturevalue("little_memory")
    result = lqo.reduce(model(), 2, focus=focus)
    assert "direct" in direct.solver and result.solver == "amg" and result.converged
    assert result.relative_error == pytest.approx(direct.relative_error, rel=0.01)


def test_failing_multigrid_does_not_try_factors_that_will_not_fit(little_memory, monkeypatch):
    pytest.importorskip("pyamg")
    monkeypatch.setattr(multigrid, "_MOST_STEPS", 1)
    with pytest.raises(RuntimeError, match="did not converge"):
        lqo.reduce(lqo.examples.plate(35), 2)


@pytest.mark.parametrize("focus", [None, lqo.Band(0, 600, "Hz")])
def test_a_solid_by_multigrid(bar, focus):
    pytest.importorskip("pyamg")
    direct, iterative = (
        lqo.reduce(bar.system(), 4, focus=focus, solver=x) for x in ("direct", "amg")
    )
    assert iterative.converged and iterative.solver == "amg"
    assert iterative.relative_error == pytest.approx(direct.relative_error, rel=0.01)


@pytest.mark.parametrize("columns", [1, 2, 3])
@pytest.mark.parametrize("constraints", [0, 15])
def test_superlu_orders_a_pattern_once(constraints, columns, monkeypatch, rng):
    A, ordering, searches = lqo.examples.plate(14).A, Ordering(columns=columns), []
    G = 1e3 * scipy.sparse.eye_array(196, format="csc")[:, 13 * np.arange(constraints)]
    for module, name in (scipy.sparse.linalg, "splu"), (superlu, "spilu"):

        def counted(*arguments, factorize=getattr(module, name), **options):  # noqa: B008
            searches.append(options["permc_spec"] != "NATURAL")
            return factorize(*arguments, **options)

        monkeypatch.setattr(module, name, counted)
    entries = set()
    for shift in 1.0, 300.0, 5 + 40j:
        block = shift * scipy.sparse.eye_array(196) - A
        matrix = scipy.sparse.block_array([[block, G], [-G.T, None]], format="csr")
        factors, X = LU(matrix, ordering), rng.standard_normal((196 + constraints, 2))
        np.testing.assert_allclose(factors.solve(matrix @ X), X, atol=1e-10)
        np.testing.assert_allclose(factors.solve(X[:, 0] @ matrix, True), X[:, 0], atol=1e-10)
        entries.add(factors.entries)
        ordering = pickle.loads(pickle.dumps(ordering))
    assert sum(searches) == 1 and len(entries) == 1


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("lowered, is_definite", [(0, True), (1e7, False)])
def test_definiteness_shows_in_a_known_order_too(library, bar, lowered, is_definite, columns):
    ordering = Ordering(columns=columns)
    LU(bar.stiffness + 1e7 * bar.mass, ordering)
    assert LU(bar.stiffness + (1 - lowered) * bar.mass, ordering).is_definite() == is_definite
