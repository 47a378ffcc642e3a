"""The command ``response``, against closed forms and CalculiX's own sweep."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from pymanopt_lqo import cli

import calculix

XYZ = "Hz,X (g^2/Hz),Y (g^2/Hz),Z (g^2/Hz)\n20,0.01,0.09,0.04\n120,0.01,0.09,0.04\n"
MOUNT = "mount --modal-damping 0.02 --spectrum xyz.csv --unit Hz --base x y z"
PLATE = "response job.sti --modal-damping 0.05 --spectrum flat.csv --unit Hz --gravity 10"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The mount is so stiff that its mass moves with the base."""
    monkeypatch.chdir(tmp_path)
    for name, value in (("STIF", 4e11), ("MASS", 1.0)):
        Path(f"mount_{name}1.mtx").write_text(
            "".join(f"1,{i}, 1,{i}, {value}\n" for i in (1, 2, 3))
        )
    Path("xyz.csv").write_text(XYZ)
    Path("flat.csv").write_text("Hz,g^2/Hz\n5,0.01\n300,0.01\n")
    return lambda command: (cli.main(command.split()), *capsys.readouterr())


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    pytest.importorskip("pyvista_frd")
    if not calculix.IS_INSTALLED:
        pytest.skip(calculix.NOT_INSTALLED)
    deck = calculix.cantilever(tmp_path_factory.mktemp("plate"), "S8R", (8, 3))
    deck.export(), deck.shapes(14, (1, 2, 3)), deck.shapes(2, name="few")
    return deck


@pytest.fixture
def plate(solved, run):
    for file in [*solved.folder.glob("job.*"), *solved.folder.glob("[mf]*.frd")]:
        shutil.copy(file, ".")
    return solved


def in_g(line):
    return pytest.approx(np.array(re.findall(r"(\S+) g\b", line), float), abs=1e-4)


def test_a_table_for_each_axis_and_one_for_all(run):
    status, out, err = run(f"response {MOUNT} --acceleration-sensor 1:all --plot test.svg")
    _, *tables = re.split(r"\n\n(?=.*\n---)", out)
    assert (status, err, len(tables)) == (0, "", 4)
    for axis, level, row, table in zip("xyz", (1, 3, 2), np.diag([1, 3, 2]), tables):
        assert table.startswith(f"{axis} alone, with an input of {level} Grms")
        assert row == in_g(table)
    assert re.search("RMS +x alone +y alone +z alone", tables[3])
    assert in_g(tables[3]) == [1, 1, 0, 0, 3, 0, 3, 0, 2, 0, 0, 2]
    assert Path("test.svg").read_text("utf-8").count("g²/Hz") == 3


def test_reduce_shows_each_axis_beside_the_total(run):
    out = run(f"reduce {MOUNT} --acceleration-sensor 1:y --tol 1e-3")[1]
    titles, row = out.splitlines()[-2:]
    assert re.search("x alone +y alone +z alone$", titles) and in_g(row) == [3, 3, 0, 3, 0]


def test_a_force_and_a_displacement(run):
    Path("force.csv").write_text("Hz,N^2/Hz\n20,16e20\n120,16e20\n")
    flags = "--loss-factor 1e-6 --load 1:x --sensor 1:x --spectrum force.csv --unit Hz --plot p.svg"
    status, out, err = run(f"response mount {flags}")
    assert (status, err) == (0, "") and re.search(r"displacement 1:x +1\n", out)
    assert "density per Hz" in Path("p.svg").read_text("utf-8")


def test_the_whole_test(run, plate):
    flags = f"--base x y z --acceleration-sensor {plate.tip}:z --stress modes.frd --life 5 1e9"
    status, out, err = run(f"{PLATE} {flags} --output stress.vtu --plot test.png")
    assert (status, err) == (0, "") and Path("test.png").stat().st_size > 50_000
    saved = pytest.importorskip("pyvista").read("stress.vtu")
    exact = plate.rms_stresses(0.05, 5, 300)
    assert abs(saved["rms, z alone"] - exact).max() < 3e-3 * exact.max()
    assert np.allclose(sum(saved[f"rms, {x} alone"] ** 2 for x in "xyz"), saved["rms"] ** 2)
    found = re.search(r"z alone, .*?node (\d+) +(\S+) +(\S+) +(\S+) s ", out, re.S).groups()
    worst = saved["rms, z alone"].argmax()
    row = saved["node"][worst], exact.max(), 3 * exact.max(), saved["life, z alone"][worst]
    assert list(map(float, found)) == pytest.approx(row, rel=5e-3)


def test_stresses_alone_and_too_few_modes(run, plate):
    status, out, err = run(f"{PLATE} --base z --stress few.frd --output s.vtu --plot test.pdf")
    assert status == 3 and "hot spot" in out and "energy" not in out and Path("s.vtu").exists()
    assert err.startswith("warning: z: the shapes in few.frd cannot carry the response")


def test_a_stress_depends_on_the_unit_of_length(run, plate):
    flags = PLATE.removesuffix("--gravity 10") + "--base z --stress modes.frd"
    assert "the level of the stress holds only if" in run(flags)[2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "still needed: an output"),
        ("--sensor 1:x --life 5 1e9", "need one .frd or .rst"),
        ("--sensor 1:x --output s.vtu", "need one .frd or .rst"),
        ("--stress a.frd b.rst", "need one .frd or .rst"),
        ("--stress a.frd --life 0 1e9", "exponent must be a finite number above 0"),
        ("--stress a.frd --life 5 -1", "strength must be a finite number above 0"),
        ("--stress a.frd --output s.mat", "must end in .vtu"),
        ("--stress a.frd", "a.frd"),
    ],
)
def test_refusals(run, flags, message):
    status, _, err = run(f"response {MOUNT} {flags}")
    assert status == 1 and message in err and err.count("\n") == 1


def test_reduce_names_the_command_for_a_whole_part(run):
    assert "pymanopt-lqo response" in run(f"reduce {MOUNT} --stress modes.frd --order 2")[2]
