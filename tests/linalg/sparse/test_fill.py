"""The predicted fill, against that of real factorizations."""

import functools

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

import pymanopt_lqo as lqo
from pymanopt_lqo.linalg.sparse import fill, supernodal
from pymanopt_lqo.linalg.sparse.fill import Sweep
from pymanopt_lqo.projection.local import choice
from pymanopt_lqo.projection.local.dynamics import Dynamics
from pymanopt_lqo.systems.system import analysis_of

import structures


def bricks(*sides):
    """The pattern of trilinear elements, with a dominant diagonal."""
    lines = [scipy.sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(n, n)) for n in sides]
    links = functools.reduce(scipy.sparse.kron, lines)
    return scipy.sparse.csr_array(28 * scipy.sparse.eye_array(links.shape[0]) - links)


def tetrahedra(points):
    cells = Delaunay(np.random.default_rng(0).random((points, 3))).simplices
    pairs = np.repeat(cells, 4, axis=1).ravel(), np.tile(cells, 4).ravel()
    links = scipy.sparse.csr_array((np.ones(cells.size * 4), pairs))
    return scipy.sparse.diags_array(2 * links.sum(axis=1)) - links


def factor_entries(matrix):
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "relax": 1}
    return splu(matrix.tocsc(), **options, options={"SymmetricMode": True}).L.nnz


MESHES = {
    "five points": lambda: lqo.examples.plate(80).A,
    "seven points": lambda: lqo.examples.heat_cube(16).A,
    "cube of bricks": lambda: bricks(16, 16, 16),
    "slab of bricks": lambda: bricks(40, 40, 3),
    "rod of bricks": lambda: bricks(100, 7, 7),
    "tetrahedra": lambda: tetrahedra(3000),
    "solid cube": lambda: structures.block((10, 10, 10))[0].stiffness,
    "solid bar": lambda: structures.block((40, 5, 4))[0].stiffness,
    "shell": lambda: structures.panel(35).stiffness,
}


@pytest.mark.parametrize("mesh", MESHES)
def test_the_prediction_holds_for_any_shape_element_and_numbering(mesh, rng):
    matrix = scipy.sparse.csr_array(MESHES[mesh]())
    entries, shuffled = factor_entries(matrix), rng.permutation(matrix.shape[0])
    for sweep in Sweep.of(matrix), Sweep.of(1e-9 * matrix[shuffled][:, shuffled]):
        assert 0.4 < sweep.entries() / entries < 2


def test_hubs_trees_and_lone_rows_are_not_taken_for_a_mesh():
    n = 20000
    star = scipy.sparse.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(n, n)).tolil()
    star[0, :], star[:, 0] = 1, 1
    twigs = scipy.sparse.csr_array((np.ones(n), (np.arange(n), np.arange(n) // 2)), (n, n))
    identity = scipy.sparse.eye_array(n)
    for matrix in star, identity + twigs + twigs.T, identity:
        assert Sweep.of(matrix).entries() == Sweep.of(matrix).work == 0


def test_superlu_is_refused_only_where_its_factors_do_not_fit(monkeypatch):
    monkeypatch.setattr(supernodal, "is_installed", lambda: False)
    monkeypatch.setattr(choice, "_MODEST", 0)
    matrix = bricks(18, 18, 18)
    gigabytes, dynamics = 2 * 12e-9 * factor_entries(matrix), Dynamics(-matrix, None)
    monkeypatch.setattr(fill, "machine_memory", lambda: 1.5 * gigabytes)
    assert choice.direct_solver(dynamics).factors(matrix).library == "SuperLU"
    monkeypatch.setattr(fill, "machine_memory", lambda: gigabytes / 1.5)
    with pytest.raises(MemoryError, match="would take about"):
        choice.direct_solver(dynamics).factors(matrix)


@pytest.mark.parametrize("side, is_direct", [(24, True), (36, False)])
def test_multigrid_is_chosen_by_the_work_for_each_entry(side, is_direct, monkeypatch):
    pytest.importorskip("pyamg")
    monkeypatch.setattr(supernodal, "is_installed", lambda: False)
    solver = choice.chosen_solver(Dynamics(-bricks(side, side, side), None), None, 1, True)
    assert solver.is_exact == is_direct


def kind_of(solver):
    return solver.name + " or direct" * bool(getattr(solver, "_fallback", None))


@pytest.mark.parametrize("is_fast", [False, True])
def test_a_solid_goes_to_multigrid_as_memory_shrinks(is_fast, monkeypatch):
    pytest.importorskip("pyamg")
    monkeypatch.setattr(supernodal, "suits", lambda matrix: is_fast)
    monkeypatch.setattr(choice, "_MODEST", 0)
    solid = structures.block((10, 10, 10))[0]
    system, size = solid.system(), (8e-9 if is_fast else 24e-9) * factor_entries(solid.stiffness)
    dynamics, kinds = analysis_of(system).dynamics, []
    for memory in size * np.geomspace(5, 0.3, 7):
        monkeypatch.setattr(fill, "machine_memory", lambda memory=memory: memory)
        kinds.append(kind_of(choice.chosen_solver(dynamics, None, 1, True)))
    assert list(dict.fromkeys(kinds)) == ["", "amg or direct", "amg"]
