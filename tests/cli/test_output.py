"""The files that the command ``reduce`` writes for simulators and controllers."""

import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg

import pymanopt_lqo as lqo
from pymanopt_lqo import cli

import calculix
from compiling import compiled, needs_compiler, stepped
from reference import assert_alike

MOUNT = "reduce mount --load 1:z --sensor 1:z --band 1 9 --order 2"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lqo.save(lqo.examples.plate(8), "plate.mat")
    Path("mount_STIF1.mtx").write_text("1,3, 1,3, 16.0\n")
    Path("mount_MASS1.mtx").write_text("1,3, 1,3, 1.0\n")
    return lambda command: (cli.main(command.split()), *capsys.readouterr())


@needs_compiler
@pytest.mark.skipif(not calculix.IS_INSTALLED, reason=calculix.NOT_INSTALLED)
@pytest.mark.parametrize("ending", ["c", "fmu"])
def test_an_export_runs_as_calculix_runs_it(run, tmp_path, ending):
    """A half sine of 20 ms pushes the tip of a plate."""
    fmpy = pytest.importorskip("fmpy") if ending == "fmu" else None
    deck, times = calculix.cantilever(tmp_path, "C3D20R"), 2e-4 * np.arange(751)
    deck.export()

    def force(t):
        return np.sin(np.pi * t / 0.02) * (t < 0.02)

    expected = deck.transient(0.02, times, force(times))[:, None]
    places = f"--load {deck.tip}:z --sensor {deck.inner}:z"
    command = f"reduce job.sti --modal-damping 0.02 {places} --band 0 400 --unit Hz --tol 1e-4"
    status, _, errors = run(f"{command} --output rom.{ending}" + " --step 2e-4" * (ending == "c"))
    assert status == 0 and not errors
    u = force(times + 1e-4)  # each step holds the force at its middle
    if fmpy:
        signal = np.rec.fromarrays([times, u], names=["time", "u1"])
        found = fmpy.simulate_fmu("rom.fmu", stop_time=0.15, output_interval=2e-4, input=signal)
        found = found[f"displacement {deck.inner}:z"][:, None]
    else:
        step = compiled(tmp_path / "rom.c").rom_step
        found = stepped(step, lqo.LQOSystem(-1, 1, 1), u[:, None], np.zeros(100))
    assert_alike(found[1:], expected, 1e-3)


def test_the_basis_can_stay_out_and_a_step_goes_into_any_file(run):
    assert run("reduce plate.mat --order 3 --output whole.mat")[0] == 0
    assert run("reduce plate.mat --order 3 --output bare.mat --no-basis --step 0.01")[0] == 0
    whole, bare = map(scipy.io.loadmat, ("whole.mat", "bare.mat"))
    assert whole.keys() - bare.keys() == {"basis"} and lqo.load("bare.mat").dt == 0.01
    assert bare["A"] == pytest.approx(scipy.linalg.expm(0.01 * whole["A"]))


def test_a_discrete_time_model_needs_no_step(run):
    lqo.save(lqo.examples.plate(8).discretize(0.01), "steps.npz")
    assert run("reduce steps.npz --order 3 --output rom.c")[0] == 0
    assert "ROM_DT 0.01\n" in Path("rom.c").read_text()


@pytest.mark.parametrize(
    "command, message",
    [
        ("reduce plate.mat --order 3 --output rom.c", "--step"),
        ("reduce plate.mat --order 3 --output rom.c --step -1", "--step must be"),
        ("reduce plate.mat --order 3 --step 1", "--step needs an --output"),
        ("reduce plate.mat --order 3 --output rom.c --dt 1 --step 1", "discrete time already"),
        ("reduce plate.mat --order 3 --output rom.fmu", "[fmu]"),
        (f"{MOUNT} --loss-factor 0.1 --method galerkin --output rom.c --step 1", "default method"),
        (f"{MOUNT} --modal-damping 0.1 --method galerkin --output rom.pch --step 1", "--step"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_reduction(run, command, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    status, said, errors = run(command)
    assert status == 1 and message in errors and "relative H2 error" not in said


def test_a_missing_compiler_is_told(run, monkeypatch):
    pytest.importorskip("fmpy")
    monkeypatch.setenv("PATH", "")
    status, said, errors = run("reduce plate.mat --order 3 --output rom.fmu")
    assert status == 0 and "no binary" in said + errors and Path("rom.fmu").exists()
