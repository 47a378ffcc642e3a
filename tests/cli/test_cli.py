import subprocess
import sys

import numpy as np
import pytest

import pymanopt_lqo as lqo
from pymanopt_lqo import cli

import reference


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, small):
    monkeypatch.chdir(tmp_path)
    lqo.save(small, "model.npz")

    def run(line):
        try:
            status = cli.main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_a_real_model_from_file_to_file(models, tmp_path):
    source, target = models / "AdvecDiff_n300.mat", tmp_path / "rom.mat"
    command = [sys.executable, "-m", "pymanopt_lqo", "reduce", source, "--order", "10"]
    printed = subprocess.check_output([*command, "--output", target], text=True)
    assert "from Mquad (300x300)" in printed and "5.4255e-02" in printed
    assert lqo.load(target).is_stable()
    assert reference.relative_error(lqo.load(source), lqo.load(target)) < 5.5e-2


def test_options_reach_the_loader_and_the_method(run, tmp_path):
    pytest.importorskip("matplotlib")
    status, out, err = run(
        "reduce model.npz --tol 0.1 --method bt --name M= --quadratic rms "
        "--output r.mat --plot p.png"
    )
    assert (status, err) == (0, "")
    assert all(word in out for word in ("bt", "order", "relative H2 error", "stable", "time"))
    assert lqo.load("r.mat").n_outputs == 1
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("reduce absent.mat --order 2", "no such file"),
        ("reduce model.npz --order 99", "order must be"),
        ("reduce model.npz", "--order"),
        ("reduce model.npz --order 2 --name M", "ROLE=VARIABLE"),
        ("reduce model.npz --order 2 --name Z=A", "not a role"),
        ("reduce model.npz --order 2 --output model.npz", "would replace"),
        # The model is absent too, so these show that the output is checked first.
        ("reduce absent.mat --order 2 --output nowhere/rom.mat", "does not exist"),
        ("reduce absent.mat --order 2 --output rom.txt", "must end in"),
        ("reduce absent.mat --order 2 --plot picture.doc", "must end in"),
    ],
)
def test_a_refusal_is_one_line(run, line, cause):
    status, _, err = run(line)
    assert status != 0 and cause in err and err.count("\n") == 1


def test_a_missed_tolerance_shows_in_the_status(run):
    status, out, _ = run("reduce model.npz --tol 1e-30")
    assert status == 3 and "was not reached" in out


def test_demo_runs_every_method(run):
    status, out, _ = run("demo")
    assert status == 0 and out.count("1.3546e-04") == 4 and "1.3845e-04" in out and "krylov" in out


@pytest.mark.parametrize(
    ("flags", "focus"),
    [
        ("--band 0.1 0.3 --unit Hz", lqo.Band(0.1, 0.3, "Hz")),
        ("--spectrum load.csv", lqo.Spectrum([0.5, 2], [1, 0.25])),
        ("--horizon 2", lqo.Horizon(2)),
    ],
)
def test_a_focus_and_its_picture(run, small, tmp_path, flags, focus):
    pytest.importorskip("matplotlib")
    (tmp_path / "load.csv").write_text("rad/s;density\r\n0.5;1\r\n\r\n2;2.5e-1\r\n", "utf-16")
    status, out, _ = run(f"reduce model.npz --order 2 --match-steady-state --plot p.png {flags}")
    expected = lqo.reduce(small, 2, focus=focus, match_steady_state=True).relative_error
    assert status == 0 and str(focus) in out and f"{expected:.4e}" in out


@pytest.mark.parametrize("text", ["1;0,5\n2;1.5", "1,500 2\n2 1", "1 1\nend"])
def test_a_doubtful_spectrum_is_refused(run, tmp_path, text):
    (tmp_path / "load.txt").write_text(text)
    status, _, err = run("reduce model.npz --order 2 --spectrum load.txt")
    assert status == 1 and "load.txt: line" in err


def test_certify_prints_bounds_around_the_error(tmp_path, capsys):
    lqo.save(lqo.examples.plate(33), tmp_path / "plate.npz")
    assert cli.main(["reduce", str(tmp_path / "plate.npz"), "--order", "4", "--certify"]) == 0
    printed = capsys.readouterr().out
    reported = float(printed.split("relative H2 error")[1].split()[0])
    lower, upper = map(float, printed.split("proved error")[1].split()[1:4:2])
    assert 0.94 * reported < lower <= upper < 1.06 * reported


def test_kept_poles_and_a_time_step(run, tmp_path):
    pytest.importorskip("matplotlib")
    A = np.diag([1.5, 0.9, 0.5, -0.2])
    np.savez(tmp_path / "steps.npz", A=A, B=np.ones(4), C=np.ones(4), M=np.eye(4))
    status, _, err = run("reduce steps.npz --order 3 --dt 0.1")
    assert status == 1 and "--unstable keep" in err
    status, out, err = run(
        "reduce steps.npz --order 3 --dt 0.1 --unstable keep --output r.mat --plot p.png"
    )
    assert (status, err) == (0, "") and "1 pole is kept" in out
    assert lqo.load("r.mat").dt == 0.1 and lqo.load("r.mat").poles()[0] == pytest.approx(1.5)
