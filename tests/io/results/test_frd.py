"""Stress maps from CalculiX's modes, against its own steady-state stresses."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pymanopt_lqo as lqo

import calculix

pytest.importorskip("pyvista_frd")
pytestmark = [
    pytest.mark.skipif(not calculix.IS_INSTALLED, reason=calculix.NOT_INSTALLED),
    pytest.mark.filterwarnings("error"),
]
BAND = 5, 300


def response_of(deck, band=BAND, **options):
    options = {"modal_damping": 0.05, "base": ["z"], "quadratic": "energy"} | options
    return lqo.load_structure(deck.folder / "job", **options).random_response(lqo.Band(*band, "Hz"))


def field_of(deck, file, **options):
    return response_of(deck, **options).von_mises(lqo.load_stresses(file, deck.folder / "job.sti"))


def exported(folder, *mesh, **options):
    folder.mkdir(exist_ok=True)
    (deck := calculix.cantilever(folder, *mesh, **options)).export()
    return deck


def edited(deck, old, new):
    assert any(old in line for line in deck.lines)
    return replace(deck, lines=[line.replace(old, new) for line in deck.lines])


def gap(found, exact):
    return abs(found - exact).max() / exact.max()


@pytest.fixture(scope="module")
def solid(tmp_path_factory):
    (deck := exported(tmp_path_factory.mktemp("solid"), "C3D20R", (8, 3, 1))).shapes()
    return deck


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    (deck := exported(tmp_path_factory.mktemp("shell"), "S8R", (8, 3))).shapes()
    return deck


@pytest.mark.parametrize(
    ("element", "cells", "is_tied"),
    [
        ("C3D20R", (8, 3, 1), False),
        ("C3D8I", (16, 4, 1), False),
        ("C3D8", (12, 3, 2), True),
        ("S8R", (8, 3), False),
        ("S4", (16, 4), False),
        ("B32R", (24,), False),  # its tenth mode is a twist, which moves none of its nodes
    ],
)
def test_the_field_is_that_of_calculixs_sweep(element, cells, is_tied, tmp_path):
    deck = exported(tmp_path, element, cells, is_tied)
    if is_tied:  # its equations do not follow a base, but gravity is this load
        deck = edited(deck, "-0.8", "-1.")
        deck.export()
    assert gap(field_of(deck, deck.shapes()).rms, deck.rms_stresses(0.05, *BAND)) < 3e-3


def test_a_folded_shell_with_an_offset_and_a_spring(shell, tmp_path):
    def folded(line):
        if not (found := re.fullmatch(r"(\d+),(\d\.\d+),(\d\.\d+),0\.0+", line)):
            return line
        x = float(found[2])
        return f"{found[1]},{min(x, 0.5)},{found[3]},{max(x - 0.5, 0):.6f}"

    spring = f"*NODE\n999,1,0,0.3\n*ELEMENT,TYPE=SPRINGA,ELSET=S\n999,{shell.tip},999"
    lines = [*map(folded, shell.lines), spring, "*SPRING,ELSET=S\n\n1.e4\n*BOUNDARY\n999,1,3"]
    deck = edited(
        replace(shell, folder=tmp_path, lines=lines), "SHELL SECTION", "SHELL SECTION,OFFSET=.5"
    )
    deck.export()
    assert gap(field_of(deck, deck.shapes(14)).rms, deck.rms_stresses(0.05, *BAND)) < 3e-3


def test_both_of_two_modes_with_one_frequency(tmp_path):
    """A square bar bends alike along y and z."""
    deck = exported(tmp_path, "C3D20R", (8, 2, 2), thickness=0.3)
    file = deck.shapes(3, axes=())
    assert len(set(re.findall(r"100CL.{5}(.{12})", file.read_text()))) == 2
    with pytest.warns(lqo.ConvergenceWarning, match=r"they miss \d\.\d* %"):
        y, z = (field_of(deck, file, band=(20, 500), base=[axis]) for axis in "yz")
    assert np.sort(y.rms) == pytest.approx(np.sort(z.rms), abs=1e-4 * z.rms.max())


def test_the_deck_lines_of_the_manual(shell):
    """Each axis has its own spectrum, and so its own projection."""
    page = (Path(__file__).parents[3] / "docs" / "random-vibration.md").read_text("utf-8")
    steps = re.search(r"```text\n(\*STEP\n\*FREQUENCY\n.*?)```", page, re.S)[1].replace(
        "EALL", "ALL"
    )
    replace(shell, lines=[*shell.lines, steps]).run("manual")
    stress = lqo.load_stresses(shell.folder / "manual.frd", job := shell.folder / "job")
    plate = lqo.load_structure(job, modal_damping=0.05, base=["x", "z"], quadratic="energy")
    response = plate.random_response([lqo.Band(50, 200, "Hz"), lqo.Band(*BAND, "Hz")])
    x, z = (alone.von_mises(stress).rms for alone in response.by_input)
    assert gap(z, shell.rms_stresses(0.05, *BAND)) < 3e-3
    assert gap(response.von_mises(stress).rms, np.hypot(x, z)) < 1e-9
    # Far below its first axial mode, a bar carries half its weight at its middle.
    assert np.median(x) == pytest.approx(7850 * 0.4 * 150**0.5, rel=0.03)


def test_a_shells_points_have_the_users_nodes(shell, tmp_path):
    pyvista = pytest.importorskip("pyvista")
    field = field_of(shell, shell.folder / "modes.frd")
    lqo.save(field, tmp_path / "stress.vtu")
    saved = pyvista.read(tmp_path / "stress.vtu")
    places = np.array([x.split(",") for x in shell.lines[1:96]], float)[saved["node"] - 1]
    assert np.allclose(saved.points[:, :2], places[:, 1:3], atol=1e-6)
    assert np.array_equal(saved["rms"], field.rms) and saved.volume == pytest.approx(0.0024)
    assert f"node {saved['node'][field.rms.argmax()]} " in str(field).splitlines()[1]


def test_the_same_file_in_other_forms(solid, tmp_path):
    exact = field_of(solid, text := solid.folder / "modes.frd").rms
    (crlf := tmp_path / "Modes é.FRD").write_bytes(text.read_bytes().replace(b"\n", b"\r\n"))
    binary = solid.shapes(output="*NODE OUTPUT\nU,RF\n*ELEMENT OUTPUT\nE,S", name="binary")
    for file in (crlf, binary, solid.shapes(axes=(3, 1, 3), name="repeated")):
        assert gap(field_of(solid, file).rms, exact) < 3e-4


def test_a_solid_needs_no_deck_but_a_shell_does(solid, shell, tmp_path):
    def without_deck(deck):
        for ending in ("sti", "mas", "dof"):
            shutil.copy(deck.folder / f"job.{ending}", tmp_path)
        return lqo.load_stresses(deck.folder / "modes.frd", tmp_path)

    found = response_of(solid).von_mises(without_deck(solid))
    assert gap(found.rms, field_of(solid, solid.folder / "modes.frd").rms) < 1e-9
    with pytest.raises(ValueError, match=r"put its \.inp beside"):
        without_deck(shell)


def test_a_free_model_that_is_held(solid, tmp_path):
    root = [line.split(",")[0] for line in solid.lines if re.fullmatch(r"\d+,1,3", line)]
    lines = [x for x in solid.lines if not re.fullmatch(r"\d+,1,3|\*BOUNDARY", x)]
    job, hold = (
        (free := replace(solid, folder=tmp_path, lines=lines)).export(),
        [f"{x}:all" for x in root],
    )
    file, response = solid.folder / "modes.frd", response_of(free, hold=hold)
    found = response.von_mises(lqo.load_stresses(file, job, hold=hold))
    assert gap(found.rms, solid.rms_stresses(0.05, *BAND)) < 3e-3
    with pytest.raises(ValueError, match="other supports: its node 1 is fixed, but free"):
        lqo.load_stresses(file, job)


def test_stresses_for_a_set_of_nodes(solid):
    """The set has the first two rows of elements."""
    nodes = [x.split(",") for x in solid.lines[1:227]]
    near = [int(number) for number, x, *_ in nodes if float(x) < 0.21]
    deck = replace(solid, lines=[*solid.lines, "*NSET,NSET=NEAR", *map(str, near)])
    with pytest.warns(UserWarning, match="no stresses for 18 of its elements"):
        found = field_of(
            deck, deck.shapes(output="*NODE FILE\nU\n*EL FILE,NSET=NEAR\nS", name="set")
        )
    exact = field_of(solid, solid.folder / "modes.frd").rms
    assert sorted(found.nodes) == near and gap(found.rms, exact[found.nodes - 1]) < 1e-9


@pytest.mark.parametrize(
    ("modes", "axes", "options"),
    [(2, (3,), {}), (10, (3,), {"base": ["x"]}), (10, (3,), {"base": [], "loads": ["157:z"]})],
    ids=["a resonance is missing", "another axis", "a force without its static step"],
)
def test_shapes_that_cannot_carry_the_response(solid, modes, axes, options):
    with pytest.warns(
        lqo.ConvergenceWarning, match=r"cannot carry the response.*\*STATIC"
    ) as found:
        field = field_of(solid, solid.shapes(modes, axes, name="few"), **options)
    assert found[0].filename == __file__ and str(found[0].message) in str(field)


def test_a_large_rigid_motion_does_not_hide_what_is_missing(tmp_path):
    """The modes of a free plate lack the dent under a force, whatever the band's lower end."""
    deck = calculix.cantilever(tmp_path, "C3D20R", (8, 3, 2), thickness=0.02)
    deck.lines = [x for x in deck.lines if not re.fullmatch(r"\d+,1,3|\*BOUNDARY", x)]
    deck.export()
    file, force = deck.shapes(36, ()), {"base": [], "loads": [f"{deck.tip}:z"]}
    for low in (50, 0.1):
        with pytest.warns(lqo.ConvergenceWarning, match=r"they miss [3-9]\.\d* %"):
            field_of(deck, file, band=(low, 500), modal_damping=0.02, **force)


def test_a_weak_resonance_is_missed_only_by_the_higher_moments(solid):
    job = solid.folder / "job"
    plate = lqo.load_structure(job, modal_damping=0.05, base=["z"], quadratic="energy")
    response = plate.random_response(lqo.Spectrum([5, 1500], [1, 0.01], "Hz"))
    field = response.von_mises(lqo.load_stresses(solid.folder / "modes.frd", job))
    with pytest.warns(lqo.ConvergenceWarning, match="cannot carry the response's moment"):
        field.life(5, 1e9)


@pytest.mark.parametrize(("old", "new"), [("210e9", "190e9"), ("STEEL\n0.01", "STEEL\n0.011")])
def test_modes_from_before_a_change_of_the_design(shell, old, new):
    with pytest.warns(lqo.ConvergenceWarning, match="belongs to another model: its mode at"):
        field_of(shell, edited(shell, old, new).shapes(name="old"))


@pytest.mark.parametrize(
    "mesh",
    [("C3D20R", (6, 3, 1)), ("C3D20R", (8, 4, 1)), ("S8R", (6, 3)), ("S8R", (9, 3))],
    ids=str,
)
def test_another_mesh(solid, shell, mesh, tmp_path):
    file = calculix.cantilever(tmp_path, *mesh).shapes(2, ())
    for deck in (solid, shell):
        with pytest.raises(ValueError, match="modes.frd: it belongs to another mesh"):
            lqo.load_stresses(file, deck.folder / "job")


def test_a_composite_is_named_as_the_cause(shell, tmp_path):
    layers = "COMPOSITE\n0.004,,STEEL\n0.006,,STEEL"
    deck = edited(replace(shell, folder=tmp_path), "MATERIAL=STEEL\n0.01", layers)
    with pytest.raises(ValueError, match="composite"):
        lqo.load_stresses(deck.shapes(2, ()), deck.export())


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("*NODE FILE\nU", r"has no stresses; .*S in \*EL FILE"),
        ("*NODE PRINT,NSET=INNER\nU", "has no stresses"),
        ("*EL FILE\nS", "no displacements beside its stresses"),
        ("*NODE FILE,OUTPUT=2D\nU\n*EL FILE\nS", "not expanded.*OUTPUT=3D"),
        ("*NODE FILE,OUTPUT=3D,NSET=INNER\nU\n*EL FILE\nS", "no displacement for node"),
    ],
)
def test_a_wrong_request(shell, output, message):
    with pytest.raises(ValueError, match=message):
        lqo.load_stresses(shell.shapes(2, (), output, "wrong"), shell.folder / "job")


def test_a_file_that_is_cut_off_or_damaged(solid, tmp_path, rng):
    whole, file = (solid.folder / "modes.frd").read_bytes(), tmp_path / "cut.frd"
    between_steps = whole.rindex(b"    1PSTEP")
    for end in (between_steps, len(whole) - 3, *rng.integers(10, len(whole), 20)):
        file.write_bytes(whole[:end])
        with pytest.raises(ValueError, match="cut.frd is truncated"):
            lqo.load_stresses(file, solid.folder / "job")
    for block in (b"    2C", b"    3C", b"DISP", b"STRESS"):
        start = whole.index(b"\n -1        20", whole.index(block)) + 1
        line = whole[start : whole.index(b"\n", start) + 1]
        for other in (b"", line[:16] + b"\n", line[:17] + b"x" + line[18:]):
            file.write_bytes(whole[:start] + other + whole[start + len(line) :])
            with pytest.raises(ValueError, match="cut.frd is truncated or damaged"):
                lqo.load_stresses(file, solid.folder / "job")


def test_other_files(solid, tmp_path):
    job = solid.folder / "job"
    for content in ("", "node,sxx\n1,2\n"):
        (file := tmp_path / "table.frd").write_text(content)
        with pytest.raises(ValueError, match="does not start like a .frd"):
            lqo.load_stresses(file, job)
    with pytest.raises(ValueError, match="job.sti: the stresses must be in"):
        lqo.load_stresses(solid.folder / "job.sti", job)
    with pytest.raises(FileNotFoundError):
        lqo.load_stresses(tmp_path / "none.frd", job)
    with pytest.raises(ValueError, match="give it to load_stresses"):
        response_of(solid, stresses=[solid.folder / "modes.frd"])
