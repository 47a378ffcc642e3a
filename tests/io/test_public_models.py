"""Real files, against the answers that their owners stored in them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymanopt_lqo as lqo
from pymanopt_lqo.io.formats.detection import open_variables

from reference import dense, loadmat, transfer

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning:scipy", "ignore:.*the model is read without"
)


@pytest.mark.parametrize("name", ["beam", "build", "CDplayer", "heat-cont", "iss", "pde", "random"])
def test_slicot_gramians(models, name):
    stored = loadmat(models / f"{name}.mat")
    for gramian, key in zip(lqo.load(models / f"{name}.mat").gramians(), "SR"):
        factor = dense(stored[key])
        assert np.linalg.norm(gramian - factor.T @ factor) < 1e-8 * np.linalg.norm(gramian)


def test_rail_is_the_same_in_both_formats(models):
    first, second = lqo.load(models / "rail_1357.mat"), lqo.load(models / "rail_1357_c60")
    for name in "ABCE":
        assert abs(getattr(first, name) - getattr(second, name)).max() <= 1e-15 * abs(first.A).max()


def test_lf10_is_a_structure(models):
    stored, system = loadmat(models / "LF10.mat"), lqo.load(models / "LF10.mat")
    M, D, K, B, C = (dense(stored[name]) for name in "MDKBC")
    assert_allclose(transfer(system, 3j), C @ np.linalg.solve(K + 3j * D - 9 * M, B), rtol=1e-8)
    assert not dense(system.M[0]).any()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("MNA_1", "no output"),
        ("v73_sparse", r"sparse_eye \(20x20\)"),
    ],
)
def test_refusals(models, name, cause):
    with pytest.raises(ValueError, match=cause):
        lqo.load(models / f"{name}.mat")


def test_sparse_matrices_as_matlab_writes_them(models):
    with open_variables(models / "v73_sparse.mat", 1) as variables:
        found = {v.name.removeprefix("sparse_"): v.read().toarray() for v in variables}
    assert_array_equal(found["eye"], np.eye(20))
    assert_array_equal(found["logical"], np.eye(5))
    assert_array_equal(found["zeros"], np.zeros((20, 20)))
    assert_array_equal(found["random"], [[0, 6, 0], [8, 0, 1], [0, 0, 9]])
    assert np.iscomplexobj(found["complex"]) and found["empty"].shape == (0, 0)
