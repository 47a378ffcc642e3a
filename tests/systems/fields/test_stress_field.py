"""Von Mises fields against dense solves and Lyapunov's equation; their hot spots and files."""

import os
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import pymanopt_lqo as lqo

import shaker

FLAT, Q = lqo.Spectrum([0.4, 14], [1, 1]), {"energy": "energy"}


def squared_von_mises(xx, yy, zz, *shears):
    differences = abs(xx - yy) ** 2 + abs(yy - zz) ** 2 + abs(zz - xx) ** 2
    return differences / 2 + 3 * sum(abs(x) ** 2 for x in shears)


def field_of(values, **options):
    """One spring whose RMS deflection is 1, and a point for each of these RMS stresses."""
    spring = lqo.Structure(1, 1e6, 1, 1, {"q": lqo.Output(1)})
    response = spring.random_response(FLAT)
    rows = np.kron(values, [1, 0, 0])[:, None] / response.rms
    return response.von_mises(lqo.StressField(rows, 3, **options))


@pytest.mark.parametrize("kind", ["modal", "rubber"])
def test_six_components_under_two_spectra(kind, rng):
    chain, rows = shaker.Chain(45, kind), rng.standard_normal((6 * 9, 45))
    response = chain.system(["tip"]).random_response([FLAT, lqo.Spectrum([0.4, 14], [50, 50])])
    omega, weights = shaker.nodes(0.4, 14, 200)
    stresses = np.array([rows @ q for q in chain.displacements(omega)])
    density = squared_von_mises(*(stresses[:, i::6] for i in range(6))) @ [1, 50]
    for given in (rows, scipy.sparse.coo_array(rows)):
        field = pickle.loads(pickle.dumps(response)).von_mises(lqo.StressField(given))
        assert field.rms == pytest.approx((weights @ density) ** 0.5, rel=1e-4)
        for k in (0, 1, 2.5, 4):
            assert field.moment(k) == pytest.approx(weights * omega**k @ density, rel=1e-4)


@pytest.mark.parametrize("n", [12, 1100])
def test_a_first_order_system_has_rows_on_its_state(n, rng):
    """Under white noise, state i and state j have the covariance π bᵢbⱼ / (aᵢ + aⱼ)."""
    rates, b, E = np.geomspace(1, 30, n), rng.uniform(1, 2, n), rng.uniform(1, 9, n)
    A, E_matrix = map(scipy.sparse.diags_array, (-E * rates, E))
    system, rows = lqo.LQOSystem(A, E * b, np.ones(n), E=E_matrix), rng.standard_normal((12, n))
    field = system.random_response(lqo.Spectrum([1e-7, 1e8], [1, 1])).von_mises(
        lqo.StressField(np.kron(rows, [[0], [0], [1]]), 3)
    )
    covariance = np.pi * np.outer(b, b) / np.add.outer(rates, rates)
    assert field.moment(0) == pytest.approx(3 * np.diag(rows @ covariance @ rows.T), rel=1e-4)


def test_more_points_than_are_taken_at_a_time(rng):
    values = rng.uniform(1, 2, 400_001)
    assert np.allclose(field_of(values).rms, values, 1e-9, 0)


@pytest.mark.parametrize("seen", [1, 0], ids=["another part", "nothing"])
def test_a_part_that_no_output_sees(seen):
    soft = shaker.Chain(600, "loss")
    mass, K = (scipy.sparse.block_diag(x) for x in ([soft.mass] * 2, [4e3 * soft.K, soft.K / 9]))
    outputs = {"stiff tip": lqo.Output(np.append(seen * soft.tip, 0 * soft.tip))}
    load = np.append(soft.tip, 1e-6 * soft.tip)
    response = lqo.Structure(mass, K, lqo.LossFactor(0.04), load, outputs).random_response(FLAT)
    rows = np.outer([1, 0, 0], np.arange(1200) == 600)
    squares, shapes = scipy.linalg.eigh(soft.K.toarray() / 9, soft.mass.toarray())
    omega, weights = shaker.nodes(0.4, 14, 300)
    root = 1e-6 / (squares * (1 + 0.04j) - omega[:, None] ** 2) @ (shapes[0] * shapes[-1])
    found = response.von_mises(lqo.StressField(rows, 3)).moment(0)
    assert found == pytest.approx([weights @ abs(root) ** 2], rel=1e-4, abs=0)


def test_an_input_without_a_load_causes_no_stress():
    spring = lqo.Structure(1, 9, 1, [[1, 0]], {"q": lqo.Output(1)})
    field = spring.random_response(FLAT).by_input[1].von_mises(lqo.StressField(np.ones((6, 1))))
    assert (field.rms, field.life(5, 1), field.hot_spots) == (0, np.inf, 0)


RIDGES = [1, 9, 8, 10, 7.8, 9.5, 3, 2, 6, 5, 0.1, 0.9, 0.1, 4]


def test_a_mesh_tells_separate_spots_from_the_ripples_of_one():
    pyvista = pytest.importorskip("pyvista")
    line = pyvista.ImageData(dimensions=(len(RIDGES), 1, 1), spacing=(0.5, 1, 1))
    assert str(field_of(RIDGES, mesh=line, nodes=np.arange(len(RIDGES)) + 101)).splitlines() == [
        "hot spot  RMS von Mises  at",
        "node 104  10             (1.5, 0, 0)",
        "node 109  6              (4, 0, 0)",
        "node 114  4              (6.5, 0, 0)",
    ]
    cells = field_of(RIDGES, mesh=pyvista.ImageData(dimensions=(len(RIDGES) + 1, 2, 2)))
    assert cells.hot_spots.tolist() == [3, 8, 13] and "(3.5, 0.5, 0.5)" in str(cells)


def test_without_a_mesh_the_points_that_share_an_unknown_are_neighbours():
    n = len(RIDGES)
    chain = lqo.Structure(np.eye(n + 1), 1e6 * np.eye(n + 1), np.eye(n + 1), np.ones(n + 1), Q)
    links = scipy.sparse.diags_array([RIDGES, RIDGES], offsets=[0, 1], shape=(n, n + 1))
    rows, response = scipy.sparse.kron(links, [[1], [0], [0]]), chain.random_response(FLAT)
    assert response.von_mises(lqo.StressField(rows, 3)).hot_spots.tolist() == [3, 8, 13]
    assert field_of(RIDGES).hot_spots.tolist() == [3, 5, 1, 2, 4]  # dense rows tell nothing


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rows": np.ones((7, 1))}, "6 rows for each point"),
        ({"rows": np.ones((0, 1))}, "6 rows for each point"),
        ({"rows": np.ones((6, 2))}, "have 2 columns, but the system has 1 unknowns"),
        ({"rows": np.full((6, 1), np.nan)}, "not finite"),
        ({"rows": np.ones((4, 1)), "components": 4}, "must be 6, or 3"),
        ({"rows": np.ones((6, 1)), "nodes": [1, 2]}, "one per point"),
        ({"rows": np.ones((6, 1)), "mesh": "part.vtu"}, "PyVista mesh"),
    ],
)
def test_bad_rows(arguments, message):
    response = lqo.Structure(1, 9, 1, 1, Q).random_response(FLAT)
    with pytest.raises(ValueError, match=message):
        response.von_mises(lqo.StressField(**arguments))


def test_what_has_no_field():
    with pytest.raises(ValueError, match="must be a StressField"):
        lqo.LQOSystem(-1, 1, 1).random_response(FLAT).von_mises(np.ones((6, 1)))
    response = lqo.LQOSystem(0.5, 1, 1, dt=0.1).random_response(FLAT)
    with pytest.raises(ValueError, match="continuous time"):
        response.von_mises(lqo.StressField(np.ones((6, 1))))


@pytest.mark.parametrize("where", ["point_data", "cell_data"])
def test_a_field_is_saved_on_its_mesh(where, tmp_path):
    pyvista = pytest.importorskip("pyvista")
    mesh = pyvista.ImageData(dimensions=(3 + (where == "cell_data"), 1, 1))
    field = field_of([3, 1, 2], mesh=mesh, nodes=[7, 8, 9])
    getattr(field.mesh, where)[name := 'life <é> & "s"'] = [4.0, np.inf, 6.0]
    lqo.save(field, tmp_path / "stress.VTU")
    saved = pyvista.read(tmp_path / "stress.VTU")
    assert np.array_equal(saved.points, mesh.points) and not mesh.array_names
    found = getattr(saved, where)
    assert np.allclose(found["rms"], [3, 1, 2]) and found["node"].tolist() == [7, 8, 9]
    assert found[name].tolist() == [4, np.inf, 6]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    pyvista = pytest.importorskip("pyvista")
    (path := tmp_path / "stress.vtu").write_text("old")
    field = field_of([1, 2], mesh=pyvista.ImageData(dimensions=(2, 1, 1)))

    def full_disk(_):
        raise OSError("No space left on device")

    with pytest.raises(ValueError, match="no mesh"):
        lqo.save(field_of([1, 2]), path)
    with pytest.raises(ValueError, match=r"must end in \.vtu"):
        lqo.save(field, tmp_path / "stress.mat")
    with pytest.raises(ValueError, match="but the mesh has 2 points"):
        field_of([1, 2, 3], mesh=field.mesh)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        lqo.save(field, path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"
