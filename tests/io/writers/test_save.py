from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

import pymanopt_lqo as lqo

from reference import dense

# What the files in saved/ hold. They must open for good, so never write them again.
VERSION_1 = lqo.LQOSystem(
    scipy.sparse.csr_array([[-1, 0.5, 0], [0, -2, 0], [0.25, 0, -3]]),
    [[1, 0], [0, 2], [3, 0]],
    [[1, 0, -1], [0, 0.1, 0]],
    [[[1, 2, 0], [2, 0, 0], [0, 0, -1]], scipy.sparse.eye_array(3)],
    np.diag([1, 2, 4]),
    [[0, 1], [2, 0]],
)
endings = pytest.mark.parametrize("ending", [".mat", ".npz"])


def assert_identical(first, second):
    matrices = [(s.A, s.B, s.C, s.D, s.E, *s.M) for s in (first, second)]
    for a, b in zip(*matrices, strict=True):
        assert type(a) is type(b)
        if a is not None:
            assert_array_equal(dense(a), dense(b), strict=True)


@endings
def test_files_of_format_version_1_still_open(ending):
    assert_identical(lqo.load(Path(__file__).parent / "saved" / f"version1{ending}"), VERSION_1)


@endings
def test_files_of_format_version_2_still_open(ending):
    system = lqo.load(Path(__file__).parent / "saved" / f"version2{ending}")
    assert_identical(system, VERSION_1)
    assert system.dt == 0.25


@pytest.mark.parametrize(("dt", "version"), [(None, 1), (0.1, 2)])
def test_only_discrete_time_needs_version_2(tmp_path, dt, version):
    lqo.save(
        lqo.LQOSystem(-np.eye(2), [1, 2], [1, 2], E=np.diag([2, 0]), dt=dt), tmp_path / "x.mat"
    )
    assert scipy.io.loadmat(tmp_path / "x.mat")["lqo_format_version"] == version
    assert lqo.load(tmp_path / "x.mat").dt == dt


@pytest.mark.parametrize("ending", [".mat", ".NPZ"])
@pytest.mark.parametrize(
    "system",
    [
        VERSION_1,
        lqo.examples.random_system(3, 3, 3),
        lqo.examples.membrane(3),
        lqo.LQOSystem(-1, 2, 3, 4, 5, 6),
        lqo.LQOSystem(-1, [[1, 2]], [[1], [2]], [[[1]], [[0]]]),
        lqo.LQOSystem(-np.eye(2), [1, 2], np.eye(2), D=[1, 2]),
    ],
)
def test_what_is_saved_loads_back_exactly(tmp_path, system, ending):
    lqo.save(system, tmp_path / f"model{ending}")
    assert_identical(lqo.load(tmp_path / f"model{ending}"), system)


def test_a_mat_file_holds_plain_matrices(tmp_path):
    lqo.save(lqo.examples.paper(4), tmp_path / "model.mat")
    listing = scipy.io.whosmat(tmp_path / "model.mat")
    assert {name for name, _, _ in listing} == {*"ABCDM", "lqo_format_version"}
    assert {kind for _, _, kind in listing} == {"double"}


def test_no_cut_of_a_saved_file_passes_for_a_model(tmp_path):
    path = tmp_path / "model.mat"
    lqo.save(VERSION_1, path)
    whole = path.read_bytes()
    for size in range(128, len(whole)):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="truncated|no matrix A"):
            lqo.load(path)


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def fill_the_disk(file, *arguments, **options):
        file.write(b"half")
        raise OSError("no space left")

    lqo.save(VERSION_1, tmp_path / "model.mat")
    monkeypatch.setattr(scipy.io, "savemat", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        lqo.save(lqo.examples.paper(4), tmp_path / "model.mat")
    assert [path.name for path in tmp_path.iterdir()] == ["model.mat"]
    assert_identical(lqo.load(tmp_path / "model.mat"), VERSION_1)


def test_what_cannot_be_saved(tmp_path):
    operator = lqo.LQOSystem(-1, 1, M=scipy.sparse.linalg.aslinearoperator(np.eye(1)))
    with pytest.raises(ValueError, match="LinearOperator"):
        lqo.save(operator, tmp_path / "model.mat")
    with pytest.raises(ValueError, match="LQOSystem or a Reduction"):
        lqo.save(np.eye(2), tmp_path / "model.mat")
    with pytest.raises(ValueError, match=".mat or .npz"):
        lqo.save(VERSION_1, tmp_path / "model.txt")


@pytest.mark.filterwarnings("ignore:.*no binary")
@pytest.mark.parametrize("ending", [".c", ".fmu"])
def test_a_failed_write_of_a_program_leaves_the_old_file_whole(tmp_path, monkeypatch, ending):
    def fill_the_disk(descriptor):
        raise OSError("no space left")

    if ending == ".fmu":
        pytest.importorskip("fmpy")
    (path := tmp_path / f"rom{ending}").write_text("old")
    monkeypatch.setattr("os.fsync", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        lqo.save(lqo.LQOSystem(0.5, 1, 1, dt=1), path)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("ending", [".mat", ".npz"])
@pytest.mark.parametrize("method", ["input-normal", "galerkin"])
def test_the_basis_can_stay_out(tmp_path, ending, method):
    result = lqo.reduce(lqo.examples.plate(30), 4, method=method, focus=lqo.Band(0, 50), search=0)
    whole, bare = tmp_path / f"whole{ending}", tmp_path / f"bare{ending}"
    lqo.save(result, whole)
    lqo.save(result, bare, basis=False)
    assert bare.stat().st_size < 5000 < 20_000 < whole.stat().st_size
    assert_identical(lqo.load(bare), result.system)
    assert lqo.load(bare).focus == result.focus
