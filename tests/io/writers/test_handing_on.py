"""Results and structures in files, and in other programs."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import pymanopt_lqo as lqo
from pymanopt_lqo.cli import main

from reference import dense, loadmat
from shaker import BAND, KINDS, Chain

endings = pytest.mark.parametrize("ending", [".mat", ".npz"])
# What the files in saved/ hold. They must open for good, so never write them again.
VERSION_3 = lqo.Structure(
    np.diag([1, 2]),
    scipy.sparse.csr_array([[3 + 0.25j, -1], [-1, 1]]),
    [
        np.diag([0.5, 0]),
        lqo.ModalDamping(0.02),
        lqo.LossFactor(0.01),
        lqo.LossFactor(0.5, np.eye(2)),
    ],
    [np.array([0, 1]), lqo.BaseMotion([1, 1])],
    {"Spitze ü ": lqo.Output([0, 1], of="acceleration"), "1": "energy"},
)


def assert_same_response(first, second):
    assert first.output_names == second.output_names
    a, b = (x.frequency_response([0.5, 1.4, 3, 9]) for x in (first, second))
    assert a.linear == pytest.approx(b.linear, rel=1e-9)
    assert a.quadratic == pytest.approx(b.quadratic, rel=1e-9)


def stored(path):
    return loadmat(path) if path.suffix == ".mat" else dict(np.load(path))


@endings
def test_files_of_format_version_3_still_open(ending):
    folder = Path(__file__).parent / "saved"
    structure = lqo.load(folder / f"version3{ending}")
    assert_same_response(structure, VERSION_3)
    assert np.array_equal(dense(structure.stiffness), dense(VERSION_3.stiffness))
    model = lqo.load(folder / f"version3_result{ending}")
    assert model.output_names == VERSION_3.output_names and model.order == 3 and model.is_stable()
    error = (VERSION_3 - model).h2_norm(BAND) / VERSION_3.h2_norm(BAND)
    assert error == pytest.approx(
        stored(folder / f"version3_result{ending}")["relative_error"].item(), rel=1e-3
    )


@endings
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [x for x in KINDS if x != "rubber"])
def test_a_reduced_structure_comes_back(kind, ending, tmp_path):
    options = {"method": "galerkin", "search": 0, "output_weights": "equal"}
    result, path = (
        lqo.reduce(Chain(9, kind).system(), 10, focus=BAND, **options),
        tmp_path / f"rom{ending}",
    )
    for saved in (result.system, result):
        lqo.save(saved, path)
        assert isinstance(loaded := lqo.load(path), lqo.Structure)
        assert_same_response(loaded, result.system)
    found = stored(path)
    assert "A" not in found and np.array_equal(found["mass"], np.eye(5))
    assert (
        np.array_equal(found["basis"], result.basis)
        and found["relative_error"] == result.relative_error
    )
    assert found["focus"] == "band" and found["focus_frequencies"].ravel().tolist() == [0.4, 14]


@endings
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("focus", [None, lqo.Horizon(2), lqo.Spectrum([1, 2], [3, 4], "Hz")])
def test_a_result_loads_as_its_system(focus, ending, tmp_path):
    result = lqo.reduce(lqo.LQOSystem(np.diag([-1, -2]), [1, 1], [1, 3]), 2, focus=focus)
    lqo.save(result, path := tmp_path / f"rom{ending}")
    assert np.array_equal(lqo.load(path).A, result.system.A) and lqo.load(path).E is None
    assert lqo.load(path, quadratic="rms").M[0].any()


def test_version_3_is_written_only_where_it_is_needed(tmp_path):
    unnamed = lqo.LQOSystem.from_second_order(np.eye(2), np.eye(2), np.diag([1, 4]), [1, 1], [1, 1])
    result, named = lqo.reduce(unnamed, 2), Chain(4, "viscous").system(("tip",))
    cases = [
        (unnamed, 1),
        (result.system, 1),
        (result, 3),
        (named, 3),
        (lqo.reduce(named, 2).system, 3),
    ]
    for model, version in [*cases, (lqo.reduce(unnamed, 2, method="galerkin").system, 3)]:
        lqo.save(model, tmp_path / "x.mat")
        assert loadmat(tmp_path / "x.mat")["lqo_format_version"] == version


@pytest.mark.parametrize("ending", [".mat", ".npz"])
@pytest.mark.parametrize(
    "kind, way_out", [("rubber", "default method"), ("ratios", "Give a number")]
)
def test_a_function_is_refused(kind, way_out, ending, tmp_path):
    with pytest.raises(ValueError, match=f"function, which cannot be saved.*{way_out}"):
        lqo.save(Chain(4, kind).system(), tmp_path / f"x{ending}")
    assert not list(tmp_path.iterdir())


def test_a_saved_structure_that_is_cut_short_is_refused(tmp_path):
    lqo.save(VERSION_3, path := tmp_path / "x.mat")
    whole = path.read_bytes()
    for size in range(130, len(whole), 7):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError):
            lqo.load(path)


@pytest.mark.parametrize("kind", ["mixed", "modal", "loss"])
def test_dmig(kind, tmp_path):
    system = Chain(12, kind).system(("tip",))
    model = lqo.reduce(system, 8, focus=BAND, method="galerkin", search=0).system
    lqo.save(model, path := tmp_path / "rom.pch")
    assert max(map(len, path.read_text().splitlines())) <= 72
    again = lqo.load_structure(path, loads=[path], sensors=range(1, 5))
    full, found = (x.frequency_response([1, 4.5]).linear for x in (model, again))
    assert model.C[0, :4] @ found == pytest.approx(full[:, 0], rel=1e-7)
    theirs = pytest.importorskip("pyyeti.nastran").rddmig(str(path))
    for name, matrix in (("kaax", model.stiffness), ("maax", model.mass), ("pax", model.loads)):
        assert theirs[name].to_numpy() == pytest.approx(matrix, rel=1e-9)
    assert ("baax" in theirs, "k4aax" in theirs) == (kind != "loss", kind != "modal")


def test_dmig_takes_only_structures_without_functions(tmp_path):
    for system, message in (
        (lqo.examples.paper(3), "galerkin"),
        (Chain(4, "rubber").system(), "function"),
    ):
        with pytest.raises(ValueError, match=message):
            lqo.save(system, tmp_path / "rom.pch")


def test_the_command_saves_a_reduced_structure(models, tmp_path):
    line = (
        "--loss-factor 0.03 --band 10 200 --unit Hz --load 3 --sensor 3 --method galerkin --order 6"
    )
    export = next((models / "nastran").glob("test_case*.pch1"))
    assert main(["reduce", str(export), *line.split(), "--output", str(tmp_path / "rom.mat")]) == 0
    assert lqo.load(tmp_path / "rom.mat").output_names == ("displacement 3",)
    assert loadmat(tmp_path / "rom.mat")["basis"].shape[1] == 6


@pytest.mark.parametrize("kind", ["plain", "discrete", "singular"])
def test_python_control_gets_the_quadratic_output(kind, small):
    control, times = pytest.importorskip("control"), np.linspace(0, 2, 41)
    E = small.E @ np.diag([kind != "singular"] + 8 * [1])
    E = E - 0.05 * small.A if kind == "discrete" else E
    A = small.E if kind == "discrete" else small.A
    system = lqo.LQOSystem(
        A, small.B, small.C, small.M, E, small.D, 0.05 if kind == "discrete" else None
    )
    u = np.array([np.sin(3 * times), times])
    found = control.input_output_response(
        lqo.to_nlsys(system), times, u, solve_ivp_kwargs={"rtol": 1e-9, "atol": 1e-11}
    )
    assert pytest.approx(system.simulate(u.T, times), rel=1e-5, abs=1e-6) == found.outputs.T


def test_a_rail_under_state_feedback(models):
    control = pytest.importorskip("control")
    rail = lqo.load(models / "rail_1357.mat")
    rail = lqo.LQOSystem(rail.A, rail.B, M=rail.E / rail.E.sum(), E=rail.E)
    result = lqo.reduce(rail, 30, method="galerkin", search=0, max_iterations=200)
    model, times = result.system, np.linspace(0, 4000, 81)
    gain = control.lqr(model.A, model.B, 1e2 * model.M[0], np.eye(7))[0]
    x0 = result.basis @ np.linalg.solve(-model.A, model.B.sum(axis=1))
    plant = lqo.to_nlsys(model)
    closed = control.nlsys(
        lambda t, x, u, _: plant.dynamics(t, x, -gain @ x),
        lambda t, x, u, _: plant.output(t, x, -gain @ x),
        inputs=0,
        states=30,
        outputs=1,
    )
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-8, "atol": 1e-12}}
    found = control.input_output_response(closed, times, 0, result.project(x0), **options).outputs
    A = rail.A.toarray() - rail.B @ gain @ result.project(np.eye(rail.order))
    step, states = scipy.linalg.expm(50 * np.linalg.solve(rail.E.toarray(), A)), [x0]
    for _ in times[1:]:
        states.append(step @ states[-1])
    full = np.array([x @ (rail.M[0] @ x) for x in states])
    assert np.ravel(found) == pytest.approx(full, abs=1e-2 * full[0])
    assert full[-1] < 0.8 * rail.simulate(0, times, x0)[-1, 0]
