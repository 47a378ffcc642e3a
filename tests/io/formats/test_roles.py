"""No matrix is left out in silence: sets of files, COMSOL's names, and what gets no role."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import pymanopt_lqo as lqo
from pymanopt_lqo import cli

import reference

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
A = np.array([[-4.0, 1, 0], [2, -5, 1], [0, 0, -3]])
B, C = np.array([[2.0, 1], [0, 0], [1, 3]]), np.array([[1.0, 0, 1]])
M = np.array([[2.0, 1, 0], [1, 3, 0], [0, 0, 1]])
MODELS = {
    "underscores": ({"A": A, "B": B, "C_lin": C, "M_quad": M}, lqo.LQOSystem(A, B, C, M)),
    "numbered": ({"A": A, "B": B, "M_1": M, "M_2": 2 * M}, lqo.LQOSystem(A, B, None, [M, 2 * M])),
    "structure": (
        {"M": M, "D": M / 9, "K": 3 * M, "B": B, "C_p": C, "C_v": 2 * C},
        lqo.LQOSystem.from_second_order(M, M / 9, 3 * M, B, np.hstack([C, 2 * C])),
    ),
    "comsol": ({"MA": A, "MB": B, "Mc": M, "C": C}, lqo.LQOSystem(A, B, C, E=M)),
    "old comsol": ({"MA": A, "MB": B, "M": M, "C": C}, lqo.LQOSystem(A, B, C, E=M)),
}


def write(path, matrix):
    if path.suffix == ".mat":
        scipy.io.savemat(path, {"matrix": matrix})
    else:
        with path.open("wb") as file:
            scipy.io.mmwrite(file, matrix)


def assert_same(found, expected):
    for mine, theirs in zip(reference.standard(found), reference.standard(expected)):
        assert_allclose(mine, theirs, rtol=1e-14, atol=1e-14)


@pytest.fixture
def load(tmp_path):
    def write_and_load(variables, **options):
        scipy.io.savemat(tmp_path / "model.mat", variables)
        return lqo.load(tmp_path / "model.mat", **options)

    return write_and_load


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("pattern", "base"),
    [
        ("rod_{}.mtx", "rod"),
        ("rod.{}", "rod"),
        ("model_v2{}.mtx", "model_v2"),
        ("{}_301.mtx", "301"),
        ("rod-{}-fine.mtx", "rod_fine"),
        ("{}.mat", ""),
        ("rod_{}.mat", "rod"),
    ],
)
def test_every_way_to_name_a_set(tmp_path, model, pattern, base):
    matrices, expected = MODELS[model]
    for name, matrix in matrices.items():
        write(tmp_path / pattern.format(name), matrix)
    lqo.save(expected, tmp_path / "rom.mat")
    for source in (*(pattern.format(name) for name in matrices), base, ""):
        assert_same(lqo.load(tmp_path / source), expected)


def test_sets_in_one_folder_stay_apart(tmp_path):
    patterns = {1: "{}_1.mtx", 2: "{}_2.mtx", 3: "rod_{}.mtx", 4: "rod_fine_{}.mtx", 5: "{}.mtx"}
    for size, pattern in patterns.items():
        for name, matrix in {"A": size * A, "B": B, "M": size * M}.items():
            write(tmp_path / pattern.format(name), matrix)
    for size, pattern in patterns.items():
        expected = lqo.LQOSystem(size * A, B, None, size * M)
        assert_same(lqo.load(tmp_path / pattern.format("B")), expected)


def test_a_damaged_member_of_a_set_is_refused(tmp_path):
    for name, matrix in {"A": A, "B": B, "C": C}.items():
        write(tmp_path / f"{name}.mtx", matrix)
    (tmp_path / "M_quad.mtx").write_text("")
    with pytest.raises(ValueError, match="M_quad.mtx.*empty"):
        lqo.load(tmp_path)


def test_comsols_two_forms_are_not_mixed(load):
    matrices, expected = MODELS["comsol"]
    both = {**matrices, "A": np.linalg.solve(M, A), "B": np.linalg.solve(M, B)}
    assert_same(load({"str": matrices}), expected)
    assert_same(load(matrices, names={"A": "MA", "B": "MB"}), expected)
    assert_same(load(both), expected)
    assert_same(load(both, names={"A": "MA"}), expected)


def test_a_square_matrix_without_a_role_warns_until_names_settles_it(load, tmp_path, capsys):
    variables = {"A": A, "B": B, "C": C, "Mass1": M}
    with pytest.warns(UserWarning, match=r"Mass1 \(3x3\).*--name [EM]=Mass1") as caught:
        load(variables)
    assert len(caught) == 2
    assert cli.main(["reduce", str(tmp_path / "model.mat"), "--order", "1"]) == 0
    assert "warning: the model is read without the mass matrix" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="mass matrix E"):
        load(variables, quadratic="rms")
    with pytest.warns(UserWarning, match="mass matrix E"):
        load({"A": A, "B": B, "E": M}, names={"M": "E"})
    load(variables, names={"E": None, "M": None})
    load(variables, names={"E": "Mass1"})


def test_an_M_that_does_not_fit_may_be_a_mass_matrix(load):
    for outputs, options in ((np.vstack([C, C]), {}), (C, {"quadratic": "rms"})):
        variables = {"A": A, "B": B, "C": outputs, "M": M}
        with pytest.raises(ValueError, match=r"mass matrix.*--name E=M.*--name M=\)"):
            load(variables, **options)
        assert_array_equal(load(variables, names={"E": "M"}, **options).E, M)


@pytest.mark.parametrize("inputs", [B[:, :1], B, A])
def test_an_output_may_be_another_roles_matrix(load, inputs):
    system = load({"A": A, "B": inputs}, names={"C": "B"})
    assert_same(system, lqo.LQOSystem(A, inputs, inputs.T))
    structure = load({"M": M, "D": M, "K": 2 * M, "B": inputs}, names={"M": "K"})
    assert_same(structure, lqo.LQOSystem.from_second_order(M, M, 2 * M, inputs, M=2 * M))


def test_public_sets(models):
    flow = lqo.load(models / "navier_stokes", names={"E": "M"})
    assert flow.E is not None and flow.n_outputs > 1
    with pytest.raises(ValueError, match=r"no matrix B.*K \(301x301\), M \(301x301\)"):
        lqo.load(models / "triple_chain")
