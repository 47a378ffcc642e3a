"""CalculiX's exports, against its own answers."""

import numpy as np
import pytest
import scipy.linalg

import pymanopt_lqo as lqo
from pymanopt_lqo.cli import main

import calculix
from marks import slow

pytestmark = pytest.mark.skipif(not calculix.IS_INSTALLED, reason=calculix.NOT_INSTALLED)
RAYLEIGH = 0.01, lqo.Band(30, 1000, "Hz")
# The finer meshes have more than 1000 states.
MESHES = [
    ("S4", (8, 3)),
    slow(("S4", (16, 4))),
    slow(("S8R", (4, 2))),
    ("S8R", (8, 3)),
    ("B32R", (8,)),
    slow(("B32R", (24,))),
    slow(("B31", (16,))),
    slow(("C3D20R", (8, 3, 1))),
    slow(("C3D8I", (16, 4, 1))),
    slow(("C3D8", (8, 3, 1))),
]


@pytest.fixture(scope="module", params=MESHES, ids=str)
def mesh(request):
    return request.param


@pytest.fixture(scope="module", params=[False, True], ids=["plain", "with equations"])
def deck(mesh, request, tmp_path_factory):
    deck = calculix.cantilever(tmp_path_factory.mktemp("deck"), *mesh, is_tied=request.param)
    deck.export()
    return deck


def loaded(deck, direction):
    places = {"loads": [(deck.tip, direction)], "sensors": [(deck.inner, direction)]}
    return lqo.load_structure(deck.folder / "job", rayleigh=RAYLEIGH, **places)


@pytest.mark.parametrize("direction", [2, 3])
def test_the_static_deflection(deck, direction):
    found = loaded(deck, direction).frequency_response([0]).linear.item()
    assert found == pytest.approx(deck.deflection(direction), rel=1e-4)


def test_the_frequencies(deck):
    structure = loaded(deck, 3)
    inverses = scipy.linalg.eigvalsh(structure.mass.toarray(), structure.stiffness.toarray())
    assert inverses[:-6:-1] ** -0.5 / (2 * np.pi) == pytest.approx(deck.frequencies(5), rel=1e-4)


def test_the_readme_command_agrees_with_steady_state_dynamics(deck, monkeypatch, capsys):
    monkeypatch.chdir(deck.folder)
    line = (
        "reduce job.sti --rayleigh 0.01 30 1000 --band 20 300 --unit Hz "
        f"--load {deck.tip}:z --quadratic velocity --over {deck.inner}:z "
        "--order 30 --output rom.mat"
    )
    assert main(line.split()) == 0
    printed = capsys.readouterr().out
    # So many states may take the error down to the rounding of a shell's solves.
    is_rounded = "rounding" in printed and float(printed.split("H2 error")[1].split()[0]) < 1e-8
    assert "converged          yes" in printed or is_rounded
    low, high = RAYLEIGH[1].span
    hertz, deflections = deck.steady_state(0.02 * low * high / (low + high), 0.02 / (low + high))
    found = lqo.load("rom.mat").frequency_response(hertz, "Hz").quadratic.real.ravel() ** 0.5
    expected = 2 * np.pi * hertz * abs(deflections)
    assert abs(found - expected).max() < 2e-3 * expected.max()


def test_the_mean_leaves_out_incompatible_modes(tmp_path):
    deck = calculix.cantilever(tmp_path, "C3D8I")
    places = {"loads": [(deck.tip, "z")], "quadratic": "displacement", "over": ["all:z"]}
    found = lqo.load_structure(deck.export(), rayleigh=RAYLEIGH, **places).frequency_response([0])
    assert found.quadratic.item() == pytest.approx(deck.mean_square(), rel=1e-4)
