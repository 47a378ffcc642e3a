"""Real runs under mpiexec."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import solid
from numpy.testing import assert_allclose, assert_array_equal

import pymanopt_lqo as lqo

import exact
import reference
import structures

pytestmark = pytest.mark.skipif(
    not (importlib.util.find_spec("petsc4py") and shutil.which("mpiexec")),
    reason="needs petsc4py and mpiexec; scripts/test-petsc installs them and runs these tests",
)

CUBE = lqo.examples.heat_cube(12)


def run(ranks, case, folder, *options):
    script = Path(__file__).with_name("petsc_ranks.py")
    command = ["mpiexec", "-n", str(ranks), sys.executable, script, case, folder, *options]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def assert_agrees_with_direct(system, ranks, folder, method=None, last_rows=None):
    found = [np.load(folder / f"rank{rank}.npz") for rank in range(ranks)]
    models = [lqo.load(folder / f"model{rank}.npz") for rank in range(ranks)]
    for model in models:
        for mine, first in zip(reference.standard(model), reference.standard(models[0])):
            assert_array_equal(mine, first)
    error = reference.sparse_relative_error(system, models[0])
    assert error == pytest.approx(lqo.reduce(system, 5, method=method).relative_error, rel=0.01)
    assert error == pytest.approx(found[-1]["error"], rel=0.01)
    assert len(found[-1]["basis"]) == (last_rows or system.order // ranks)
    basis = np.vstack([part["basis"] for part in found])
    assert_allclose(system.C @ basis, models[0].C, atol=1e-4 * abs(models[0].C).max())


def write_petsc_matrix(path, matrix):
    matrix = scipy.sparse.csr_array(matrix).sorted_indices()
    integers = [1211216, *matrix.shape, matrix.nnz, *np.diff(matrix.indptr), *matrix.indices]
    path.write_bytes(np.array(integers, ">i4").tobytes() + matrix.data.astype(">f8").tobytes())


@pytest.mark.parametrize("ranks", [1, 2])
def test_cube_assembled_by_each_rank(ranks, tmp_path):
    assert (done := run(ranks, "cube", tmp_path)).returncode == 0, done.stderr
    assert_agrees_with_direct(CUBE, ranks, tmp_path)


@pytest.mark.parametrize("case", ["cube in a band", "solid in a band", "solid"])
def test_projection_on_two_ranks(case, tmp_path):
    assert (done := run(2, case, tmp_path)).returncode == 0, done.stderr
    model, system, focus = lqo.load(tmp_path / "model1.npz"), CUBE, lqo.Band(10, 300)
    if case.startswith("solid"):
        system = structures.block((20, 3, 2))[0].system("velocity")
        focus = solid.BAND if "band" in case else None
    error = np.load(tmp_path / "rank0.npz")["error"]
    assert error == pytest.approx(
        lqo.reduce(system, model.order, focus=focus).relative_error, rel=0.01
    )
    if focus:
        assert error == pytest.approx(exact.in_focus(system, model, focus)[1], rel=0.01)


@pytest.mark.parametrize(
    "kind, damping", [("modal", lqo.ModalDamping(0.02)), ("lossy", lqo.LossFactor(0.04))]
)
def test_other_damping_on_two_ranks(kind, damping, tmp_path):
    assert (done := run(2, f"solid {kind} in a band", tmp_path)).returncode == 0, done.stderr
    block, model = structures.block((20, 3, 2))[0], lqo.load(tmp_path / "model1.npz")
    outputs = {"velocity": lqo.Output(M=block.surface, of="velocity")}
    system = lqo.Structure(block.mass, block.stiffness, damping, block.load, outputs)
    error = (system - model).h2_norm(solid.BAND) / system.h2_norm(solid.BAND)
    assert (
        error == pytest.approx(np.load(tmp_path / "rank0.npz")["error"], rel=0.05) and error < 1e-2
    )


@pytest.mark.parametrize(
    "case, name", [("solid layered in a band", "no Viscoelastic"), ("solid lossy", "Band")]
)
def test_damping_that_is_refused(case, name, tmp_path):
    assert name in run(1, case, tmp_path).stderr


def test_krylov_on_two_ranks(tmp_path):
    assert (done := run(2, "krylov", tmp_path)).returncode == 0, done.stderr
    assert_agrees_with_direct(CUBE, 2, tmp_path, "krylov")


def test_files_with_a_mass_matrix_and_unsymmetric_A_and_M(tmp_path):
    plate = lqo.examples.plate(34)
    shape = plate.A.shape
    E = scipy.sparse.diags_array([0.2, 1, 0.2], offsets=[-2, 0, 2], shape=shape)
    M = plate.M[0] @ scipy.sparse.diags_array([1.0, 1], offsets=[0, 1], shape=shape)
    for name, matrix in zip("ABCME", (plate.A, plate.B, plate.C, M, E)):
        write_petsc_matrix(tmp_path / name, matrix)
    assert (done := run(2, "files", tmp_path)).returncode == 0, done.stderr
    assert_agrees_with_direct(lqo.LQOSystem(plate.A, plate.B, plate.C, M, E), 2, tmp_path)


def test_a_matrix_that_stores_one_triangle(tmp_path):
    assert (done := run(2, "sbaij", tmp_path)).returncode == 0, done.stderr
    assert_agrees_with_direct(CUBE, 2, tmp_path)


def test_files_follow_the_partition_of_A(tmp_path):
    for name, matrix in zip("ABCM", (CUBE.A, CUBE.B, CUBE.C, CUBE.M[0])):
        write_petsc_matrix(tmp_path / name, matrix)
    assert (done := run(2, "uneven", tmp_path)).returncode == 0, done.stderr
    assert_agrees_with_direct(CUBE, 2, tmp_path, last_rows=100)


def test_the_options_database_chooses_the_solver(tmp_path):
    done = run(2, "cube", tmp_path, "-ksp_type", "bcgs", "-pc_type", "bjacobi", "-ksp_view")
    assert "type: bcgs" in done.stdout and "type: bjacobi" in done.stdout
    assert_agrees_with_direct(CUBE, 2, tmp_path)


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ("cube", ["-ksp_max_it", "2"], "did not converge"),
        ("unstable", [], "unstable"),
        ("floating part", [], "unstable"),
        ("singular", [], "E is singular"),
        ("files", [], "FileNotFoundError"),
        ("lone failure", [], "error on rank 1: ZeroDivisionError"),
    ],
)
def test_an_error_ends_every_rank_with_its_message(tmp_path, case, options, message):
    done = run(2, case, tmp_path, *options)
    assert done.returncode != 0 and message in done.stderr
    assert not list(tmp_path.glob("model*"))


@pytest.mark.parametrize("case", ["family", "family of structures in a band"])
def test_family_on_two_ranks(case, tmp_path):
    assert (done := run(2, case, tmp_path)).returncode == 0, done.stderr
    small, other = (lqo.load(tmp_path / f"model{rank}.npz") for rank in range(2))
    assert_array_equal(small.at(g=1, h=1e4).B, other.at(g=1, h=1e4).B)
    A, B, C, (M,), errors = CUBE.A, CUBE.B, CUBE.C, CUBE.M, []
    for g, h in [(1, 1e3), (2, 1e3), (1.3, 4e4), (2, 1e6)]:
        full, focus = lqo.LQOSystem(A - h * M, B + g * C.T, C, g**2 * M), None
        if "structure" in case:
            forms, focus = [None, scipy.sparse.block_diag([g * M, M])], lqo.Band(10, 300)
            parts = g * M, lqo.LossFactor(0.05 * g), h * M - A, B, np.vstack([g * C, C]), forms
            full = lqo.LQOSystem.from_second_order(*parts)
        errors.append((full - small.at(g=g, h=h)).h2_norm(focus) / full.h2_norm(focus))
    assert max(errors) < 1.25 * np.load(tmp_path / "rank1.npz")["error"] < 1.25e-2
