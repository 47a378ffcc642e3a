from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import pymanopt_lqo as lqo
from pymanopt_lqo.cli import main

import mounted_bar
from mounted_bar import BAND, CASES, DESIGNS, SPECTRUM

ENDINGS = pytest.mark.parametrize("ending", [".mat", ".npz"])

# What the files in saved/ hold. They must open for good, so never write them again.
a, b = lqo.Parameter("Dicke ä", 1, 2), lqo.Parameter("h", 1, 1e4, log=True)
VERSION_4 = {
    "version4": lqo.Family(
        lqo.Structure,
        [[a, 0], [0, 1]],
        [[a**3 + b + 0.1j * a, -1], [-1, 2]],
        [0.01 * np.eye(2), lqo.ModalDamping(0.01 * a), lqo.LossFactor(0.1 / a, np.diag([0, 1]))],
        [lqo.BaseMotion([1, 1]), a**0.5 * np.array([0, 1])],
        {
            "top": lqo.Output([0, a], of="acceleration"),
            "energy": "energy",
            "σ": lqo.von_mises(a * np.eye(3, 2)),
        },
    ),
    "version4_first_order": lqo.Family(lqo.LQOSystem, -b * np.eye(2), [1, a], M=a * np.eye(2)),
}


def assert_same(found, expected, designs):
    assert found.parameters == expected.parameters and found.kind is expected.kind
    assert found.output_names == expected.output_names
    assert_allclose(found.rms(SPECTRUM, designs), expected.rms(SPECTRUM, designs), rtol=1e-11)


@ENDINGS
@pytest.mark.parametrize("name", VERSION_4)
def test_files_of_format_version_4_still_open(name, ending):
    found = lqo.load(Path(__file__).parent / "saved" / f"{name}{ending}")
    assert_same(found, VERSION_4[name], [[1, 1], [1.7, 30]])


@ENDINGS
@pytest.mark.parametrize("case", [x for x in CASES if x not in ("viscoelastic", "modal function")])
def test_a_family_loads_back(tmp_path, case, ending):
    lqo.save(family := mounted_bar.family(case), tmp_path / f"x{ending}")
    assert_same(found := lqo.load(tmp_path / f"x{ending}"), family, DESIGNS[3:])
    assert_array_equal(found.at(DESIGNS[4]).B, family.at(DESIGNS[4]).B)


def test_a_result_is_saved_with_its_records(tmp_path):
    result = lqo.reduce(
        mounted_bar.family("ports"), 12, focus=BAND, search=0, output_weights="equal"
    )
    lqo.save(result, tmp_path / "x.mat")
    assert_same(lqo.load(tmp_path / "x.mat"), result.system, DESIGNS)
    stored = scipy.io.loadmat(tmp_path / "x.mat")
    assert stored["lqo_format_version"] == 4 and stored["basis"].shape == (80, 12)
    assert_array_equal(stored["worst_at"][0], [result.worst_at[name] for name in "kt"])
    # As the manual tells a MATLAB user to.
    weights = (DESIGNS[4] ** stored["stiffness_powers"]).prod(axis=1)
    stiffness = np.tensordot(weights, stored["stiffness"].reshape(-1, 6, 6), 1)
    assert_allclose(stiffness, result.system.at(DESIGNS[4]).stiffness, atol=1e-12)


@pytest.mark.parametrize("name", VERSION_4)
def test_no_cut_of_a_saved_family_passes(tmp_path, name):
    lqo.save(VERSION_4[name], path := tmp_path / "x.mat")
    whole = path.read_bytes()
    for size in range(128, len(whole) - 8, 13):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError):
            lqo.load(path)


def test_refusals(tmp_path, capsys):
    with pytest.raises(ValueError, match="modulus is a function"):
        lqo.save(mounted_bar.family("viscoelastic"), tmp_path / "x.mat")
    with pytest.raises(ValueError, match="DMIG has no place for parameters"):
        lqo.save(VERSION_4["version4"], tmp_path / "x.pch")
    lqo.save(VERSION_4["version4"], tmp_path / "x.mat")
    with pytest.raises(ValueError, match="whole saved family, which takes no options"):
        lqo.load(tmp_path / "x.mat", quadratic="rms")
    assert main(["reduce", str(tmp_path / "x.mat"), "--order", "2"]) != 0
    assert "holds a family" in capsys.readouterr().err
