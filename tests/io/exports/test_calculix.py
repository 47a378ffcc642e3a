"""CalculiX's exports, against its own answers."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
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
    assert "converged          yes" in printed or is_rounded, printed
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


@pytest.mark.parametrize("shell", [("S8R", (16, 3)), slow(("S4", (48, 12)))], ids=str)
@pytest.mark.parametrize("load", ["force", "gravity"])
def test_a_shell_with_modal_damping(shell, load, tmp_path):
    """An export lacks the mass at the supports. That gap falls quickly with the mesh width."""
    deck = calculix.cantilever(tmp_path, *shell)
    hertz, exact = deck.modal_steady_state(0.02, load)
    place = [(deck.inner, "z")]
    options = {"loads": [(deck.tip, "z")]} if load == "force" else {"base": ["z"]}
    system = lqo.load_structure(
        deck.export(), modal_damping=0.02, sensors=place, acceleration_sensors=place, **options
    )
    band = lqo.Band(20, 300, "Hz")
    model = lqo.reduce(system, 16, focus=band, search=0, output_weights="equal").system
    acceleration = (load == "gravity") - (2 * np.pi * hertz) ** 2 * exact
    for x in (system, model):
        found = x.frequency_response(hertz, "Hz").linear[:, :, 0].T
        for mine, theirs in zip(found, (exact, acceleration)):
            assert mine == pytest.approx(theirs, abs=2e-3 * abs(theirs).max())


def test_the_peaks_under_calculixs_own_base_motion(tmp_path):
    """CalculiX damps the absolute motion, which turns the phase by twice the ratio."""
    deck = calculix.cantilever(tmp_path, "C3D20R")
    hertz, deflection = deck.modal_steady_state(0.002, "base")
    sensor = {"acceleration_sensors": [(deck.inner, "z")]}
    system = lqo.load_structure(deck.export(), modal_damping=0.002, base=["z"], **sensor)
    exact = -((2 * np.pi * hertz) ** 2) * deflection
    found = system.frequency_response(hertz, "Hz").linear.ravel()
    assert found == pytest.approx(exact, rel=0.02)
    assert abs(found).max() == pytest.approx(abs(exact).max(), rel=1e-3)


def test_the_command_runs_a_shaker_test(tmp_path, monkeypatch, capsys):
    deck = calculix.cantilever(tmp_path, "S8R", (16, 3))
    deck.export()
    monkeypatch.chdir(tmp_path)
    Path("psd.csv").write_text("Frequency (Hz),PSD (g²/Hz)\n20,0.04\n300,0.04\n", "utf-8")
    Path("tip.csv").write_text(f"node,direction,sxx,syy,sxy\n{deck.tip},z,2e9,0,0\n")
    line = (
        "reduce job.sti --modal-damping 0.02 --base z --spectrum psd.csv --unit Hz --tol 1e-3 "
        f"--acceleration-sensor {deck.inner}:z --sensor {deck.inner}:z {deck.tip}:z "
        "--stress tip.csv --output rom.mat"
    )
    assert main(line.split()) == 0
    printed = capsys.readouterr().out
    table = [re.split(r"\s{2,}", row) for row in printed.partition("\noutput ")[2].splitlines()[1:]]
    rms = {row[0]: [float(x.removesuffix(" g")) for x in row[1:3]] for row in table}
    hertz, deflection = deck.modal_steady_state(0.02, "gravity", points=150)
    acceleration = 1 - (2 * np.pi * hertz) ** 2 * deflection
    for name, gain in (("displacement", 9.80665 * deflection), ("acceleration", acceleration)):
        exact = scipy.integrate.trapezoid(0.04 * abs(gain) ** 2, hertz) ** 0.5
        assert rms[f"{name} {deck.inner}:z"] == pytest.approx([exact] * 2, rel=3e-3)
    tip = rms[f"displacement {deck.tip}:z"][0]
    assert rms["von Mises tip"] == pytest.approx([2e9 * tip] * 2, rel=1e-3)
    assert all(abs(float(row[4].split()[0])) < 3 and float(row[3]) < 2e-3 for row in table)


def sampled_family(folder, make_deck, name, values, terms=None):
    samples = []
    for value in values:
        (own := folder / str(value)).mkdir()
        (deck := make_deck(own, value)).export()
        samples.append(({name: value}, loaded(deck, 3)))
    return lqo.Family.from_samples(samples, terms)


def shell_deck(folder, thickness):
    return calculix.cantilever(folder, "S8R", (8, 3), thickness=thickness)


def solid_deck(folder, modulus):
    deck = calculix.cantilever(folder, "C3D8I", (16, 4, 1))
    deck.lines[deck.lines.index("210e9,0.3")] = f"{modulus:.6e},0.3"
    return deck


THICKNESS, THICKNESSES = lqo.Parameter("t", 6e-3, 12e-3), (6e-3, 8e-3, 10e-3, 12e-3)


@pytest.mark.parametrize(
    ("make_deck", "name", "values", "terms", "unsampled"),
    [
        (shell_deck, "t", THICKNESSES, [1 / THICKNESS, 1, THICKNESS], 7e-3),
        (solid_deck, "modulus", (70e9, 120e9, 210e9), None, 170e9),
    ],
    ids=["shell", "solid"],
)
def test_family_from_exports(tmp_path, make_deck, name, values, terms, unsampled):
    family = sampled_family(tmp_path, make_deck, name, values, terms)
    deck = make_deck(tmp_path, unsampled)
    expected, member = deck.frequencies(5), family.at({name: unsampled})
    inverses = scipy.linalg.eigvalsh(member.mass.toarray(), member.stiffness.toarray())
    assert inverses[:-6:-1] ** -0.5 / (2 * np.pi) == pytest.approx(expected, rel=1e-4)

    small = lqo.reduce(family, tol=1e-3, focus=lqo.Band(5, 300, "Hz")).system
    low, high = 2 * np.pi * np.array([30, 1000])
    hertz, deflections = deck.steady_state(0.02 * low * high / (low + high), 0.02 / (low + high), 5)
    found = small.at({name: unsampled}).frequency_response(hertz, "Hz").linear.ravel()
    assert abs(found - deflections).max() < 1e-2 * abs(deflections).max()


def test_a_polynomial_that_fits_a_shells_entries_is_refused(tmp_path):
    cubic = [THICKNESS**power for power in range(4)]
    with pytest.raises(ValueError, match=r"terms do not explain.*1 / t, 1, t"):
        sampled_family(tmp_path, shell_deck, "t", (*THICKNESSES, 9e-3), cubic)
