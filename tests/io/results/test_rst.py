"""Ansys's own example. Its file.full is a clamped bar, and its file.rst the same bar, but free."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.spatial

import pymanopt_lqo as lqo

import shaker

examples = pytest.importorskip("ansys.mapdl.reader.examples")
pytestmark = pytest.mark.filterwarnings("error:::pymanopt_lqo", "error::RuntimeWarning")
BAND = lqo.Band(2000, 25000, "Hz")


@pytest.fixture(scope="module")
def result():
    from ansys.mapdl.reader import read_binary

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = read_binary(examples.rstfile)
        result.stresses = np.stack([result.nodal_stress(i)[1] for i in range(6)], axis=2)
    result.modes = np.column_stack([result.nodal_solution(i)[1].ravel() for i in range(6)])
    return result


@pytest.fixture(scope="module")
def free_bar(result, tmp_path_factory):
    """An export and its mass. The rows near the clamp are mirror images of those at the far end."""
    points, folder = result.mesh.nodes, tmp_path_factory.mktemp("bar")
    twins = scipy.spatial.KDTree(points).query(points * [1, 1, -1] + [0, 0, 5])[1]
    mirror, signs = (3 * twins[:, None] + [0, 1, 2]).ravel(), np.tile([1, 1, -1], len(points))
    is_near = (points[:, 2] < 2.5).repeat(3)[:, None]
    for name, word in (("K", "STIF"), ("M", "MASS")):
        matrix = lqo.read_matrix(examples.fullfile, name).toarray()
        matrix = np.where(is_near, np.outer(signs, signs) * matrix[mirror][:, mirror], matrix)
        lines = (
            f"{i // 3 + 1},{i % 3 + 1}, {j // 3 + 1},{j % 3 + 1}, {matrix[i, j]:.17g}\n"
            for i, j in np.argwhere(np.tril(matrix))
        )
        (folder / f"bar_{word}1.mtx").write_text("".join(lines))
    return folder / "bar", matrix


def test_the_field_is_a_sum_over_the_modes(result, free_bar, tmp_path):
    export, mass = free_bar
    forces = np.array([1, -2, 3, 1, 2, -1])
    np.save(tmp_path / "load.npy", mass @ result.modes @ forces)
    bar = lqo.load_structure(export, modal_damping=0.02, loads=[tmp_path / "load.npy"], sensors=[9])
    field = bar.random_response(BAND).von_mises(lqo.load_stresses(examples.rstfile, export))
    hertz, weights = shaker.nodes(BAND.low, BAND.high, 300)
    own, f = result.time_values, hertz[:, None]
    amplitudes = forces / (4 * np.pi**2) / (own**2 + 0.04j * own * f - f**2)
    stresses = result.stresses[field.nodes - 1] @ amplitudes.T
    normal, shear = stresses[:, :3] - np.roll(stresses[:, :3], 1, 1), stresses[:, 3:]
    density = (abs(normal) ** 2 / 2 + 3 * abs(shear) ** 2).sum(axis=1)
    assert len(field.rms) == 99 and not field.notes
    for k in (0, 2, 4):
        assert field.moment(k) == pytest.approx(density @ (weights * hertz**k), rel=1e-4)
    lqo.save(field, tmp_path / "bar.vtu")
    saved = pytest.importorskip("pyvista").read(tmp_path / "bar.vtu")
    assert saved.volume == pytest.approx(5) and len(saved.cell_connectivity) == 40 * 8
    assert np.array_equal(saved.points, result.mesh.nodes[saved["node"] - 1])


def test_the_shipped_files_have_different_supports():
    bar = lqo.load_structure(examples.fullfile, modal_damping=0.02, base=["x"], quadratic="energy")
    with pytest.warns(UserWarning, match="moves node 1, which is fixed or held in file.full"):
        stress = lqo.load_stresses(examples.rstfile, examples.fullfile)
    with pytest.warns(lqo.ConvergenceWarning, match="cannot carry the response.*MXPAND"):
        bar.random_response(lqo.Band(500, 8000, "Hz")).von_mises(stress)


@pytest.mark.parametrize("end", [0, 300, 2000, 300_000, 900_000])
def test_a_file_that_is_cut_off(end, tmp_path):
    (file := tmp_path / "file.rst").write_bytes(Path(examples.rstfile).read_bytes()[:end])
    with pytest.raises(ValueError, match="truncated"):
        lqo.load_stresses(file, examples.fullfile)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("AvailData", 2, "no stresses.*MXPAND"),
        ("nSector", 6, "cyclic"),
        ("Glbnnod", 999, "COMBINE"),
    ],
)
def test_a_file_that_cannot_serve(key, value, message, tmp_path):
    from ansys.mapdl.reader.rst import result_header_keys

    words = np.fromfile(examples.rstfile, np.int32)
    words[105 + result_header_keys.index(key)] = value
    words.tofile(tmp_path / "file.rst")
    with pytest.raises(ValueError, match=message):
        lqo.load_stresses(tmp_path / "file.rst", examples.fullfile)


def test_a_matrix_file_under_this_name(tmp_path):
    (file := tmp_path / "file.rst").write_bytes(Path(examples.fullfile).read_bytes())
    with pytest.raises(ValueError, match="not a result file"):
        lqo.load_stresses(file, examples.fullfile)
