"""A reduced model as one C file."""

import ctypes
import subprocess

import numpy as np
import pytest
import scipy.sparse

import pymanopt_lqo as lqo

import shaker
from compiling import AWKWARD_NAMES, STRICT, compiled, needs_compiler, stepped
from reference import assert_alike

PRECISIONS = {
    "double": ([], np.float64, 1e-11),
    "single": (["-DLQO_SINGLE", "-Wconversion", "-Wdouble-promotion"], np.float32, 1e-4),
}


def reduced(kind):
    if kind == "squared input":
        plate, masses = lqo.examples.plate(6), scipy.sparse.diags_array(1.0 * (np.arange(36) > 4))
        B = np.random.default_rng(0).standard_normal((36, 2))
        return lqo.reduce(lqo.LQOSystem(plate.A, B, plate.C, plate.M, masses), 5, search=0), 1e-3
    if kind == "linear":
        plate = lqo.examples.plate(6)
        return lqo.reduce(lqo.LQOSystem(plate.A, plate.B, plate.C), 4, search=0), 1e-3
    options = {"focus": shaker.BAND, "output_weights": "equal", "search": 0}
    system = shaker.Chain(20, "modal", loads=["base"]).system()
    return lqo.reduce(system, 8, method=kind, **options), 0.02


@needs_compiler
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("kind", ["input-normal", "galerkin", "linear", "squared input"])
def test_it_compiles_cleanly_and_agrees(kind, precision, tmp_path, rng):
    (result, dt), (flags, number, share) = reduced(kind), PRECISIONS[precision]
    lqo.save(model := result.system.discretize(dt), path := tmp_path / "rom.c")
    times, x0 = dt * np.arange(400), rng.standard_normal(model.order) * abs(model.B).max(axis=1)
    u = np.sin(np.outer(np.arange(400), [0.05, 0.11][: model.n_inputs]))
    found = stepped(compiled(path, *flags).rom_step, model, u, x0[: result.order], number)
    assert_alike(found, model.simulate(u, times, x0), share)
    assert "#include" not in path.read_text()


@needs_compiler
def test_a_float_keeps_a_pole_that_is_slow_beside_the_step(tmp_path):
    """exp(−3e-6) as a float would have the rate off by 0.7 %."""
    lqo.save(model := lqo.LQOSystem(-3e-6, 1, 1).discretize(1), path := tmp_path / "slow.c")
    step = compiled(path, "-DLQO_SINGLE").slow_step
    found = stepped(step, model, np.ones((50_001, 1)), [0], np.float32)
    assert found[-1, 0] == pytest.approx(-np.expm1(-0.15) / 3e-6, rel=1e-4)


@needs_compiler
def test_numbers_beyond_a_float_stop_the_compiler(tmp_path):
    lqo.save(lqo.LQOSystem(0.5, 1e-25, M=1e50, dt=1), path := tmp_path / "rom.c")
    compiled(path)
    with pytest.raises(AssertionError, match="beyond the range of a float"):
        compiled(path, "-DLQO_SINGLE")


@needs_compiler
def test_names_stay_text(tmp_path):
    names = [*AWKWARD_NAMES, "two\nlines\t1", "\u202eturned"]
    structure = lqo.Structure(1, 1, 1, 1, {name: lqo.Output(1) for name in names})
    lqo.save(structure.discretize(0.1), path := tmp_path / "2nd pump-é.c")
    texts = (ctypes.c_char_p * len(names)).in_dll(compiled(path), "rom_2nd_pump_output_names")
    assert [text.decode() for text in texts] == names


@needs_compiler
def test_one_program_can_include_two_models(tmp_path):
    lqo.save(lqo.LQOSystem(0.5, 1, 1, dt=1), tmp_path / "first.c")
    lqo.save(lqo.LQOSystem(0.5, 1, M=3, dt=2), tmp_path / "second.c")
    (tmp_path / "main.c").write_text(
        '#include "first.c"\n#include "second.c"\n'
        "int main(void) { double x[FIRST_STATES] = {2}, u[] = {1}, y[SECOND_OUTPUTS];\n"
        "first_step(x, u, y); second_step(x, u, y); return (int)(y[0] + SECOND_DT); }\n"
    )
    subprocess.run(["cc", *STRICT, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "main"]).returncode == 3 * 2**2 + 2


def many_forms():
    return lqo.LQOSystem(
        0.5 * np.eye(400), np.ones(400), M=20 * [scipy.sparse.eye_array(400)], dt=1
    )


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: lqo.LQOSystem(-1, 1, 1), r"discretize\(dt\)"),
        (lambda: lqo.Family(lqo.LQOSystem, -lqo.Parameter("h", 1, 2), 1, 1), r"at\(.*\.fmu"),
        (lambda: shaker.Chain(9, "loss").system(), "Band"),
        (lambda: lqo.examples.plate(32), "1,024 states.*reduce"),
        (many_forms, "too large.*fewer quadratic outputs"),
    ],
)
def test_a_refusal_names_the_way_out_and_keeps_the_old_file(make, message, tmp_path):
    (path := tmp_path / "rom.c").write_text("old")
    with pytest.raises(ValueError, match=message):
        lqo.save(make(), path)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]
