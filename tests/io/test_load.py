import gzip
import io
import itertools
import pickle
import re
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import pymanopt_lqo as lqo
from pymanopt_lqo.io.formats.detection import open_variables

import reference

A = np.array([[-4.0, 1, 0], [2, -5, 1], [0, 0, -3]])
B, C = np.array([[200.0], [0], [1]]), np.array([[1.0, 0, 1]])
M = np.array([[2.0, 1, 0], [1, 3, 0], [0, 0, 1]])
PLAIN = {"A": A, "B": B, "C": C, "M": M}
sparse = scipy.sparse.csc_array


def cell(*matrices):
    array = np.empty(len(matrices), dtype=object)
    for i, matrix in enumerate(matrices):
        array[i] = matrix
    return array


def write_v73(path, variables):
    """In MATLAB's layout: transposed arrays, CSC groups, and references for cells."""

    def put(group, name, value):
        kind = "double"
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif scipy.sparse.issparse(value):
            node = group.create_group(name)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["data"], node["ir"], node["jc"] = value.data, value.indices, value.indptr
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=[[ord(x)] for x in value]), "char"
        elif np.size(value) == 0:
            node = group.create_dataset(name, data=np.zeros(2, np.uint64))
            node.attrs["MATLAB_empty"] = 1
        elif np.asarray(value).dtype == object:
            refs = [
                put(file.require_group("#refs#"), f"{name}{i}", x).ref for i, x in enumerate(value)
            ]
            node, kind = group.create_dataset(name, data=[refs], dtype=h5py.ref_dtype), "cell"
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).T)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(params=["v7", "v7.3"])
def load(request, tmp_path):
    def write_and_load(variables, **options):
        (scipy.io.savemat if request.param == "v7" else write_v73)(
            tmp_path / "Model.MAT", variables
        )
        return lqo.load(tmp_path / "Model.MAT", **options)

    return write_and_load


def assert_system(system, C=C, M=(M,)):
    assert system.E is None and not system.D.any()
    for found, expected in zip(reference.standard(system), (A, B, C, M)):
        assert_array_equal(found, expected)


ORDINARY = {
    "plain": PLAIN,
    "lower case": {name.lower(): value for name, value in PLAIN.items()},
    "other names": {"A": A, "b": B, "Clin": C, "Mquad": M},
    "struct": {"sys": PLAIN, "note": "text"},
    "nested": {"data": {"model": PLAIN, "options": {"d": 3.0, "m": 2.0}}},
    "M beside the struct": {"sys": {"A": A, "B": B, "C": C}, "M": M},
    "types": {"A": A.astype(np.int16), "B": B.astype(np.uint8), "C": C > 0, "M": M.astype("f4")},
    "sparse": {name: sparse(value) for name, value in PLAIN.items()},
    "turned vectors": {**PLAIN, "B": B.T, "C": C.T},
    "empty": {**PLAIN, "E": np.zeros((0, 0)), "D": np.zeros((0, 0))},
    "leftovers": {**PLAIN, "e": np.ones(3), "d": np.arange(5.0), "m": np.ones(3)},
    "unrelated": {**PLAIN, "m": 1, "e": 2.7, "a": 0.1, "K": C, "Ts": 0, "w": 1j * np.ones(5)},
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_matlab_files(load, name):
    assert_system(load(ORDINARY[name]))


@pytest.mark.parametrize(
    "forms",
    [
        {"M": cell(M, sparse(2 * M))},
        {"M": np.stack([M, 2 * M], axis=2)},
        {"M": np.stack([M, 2 * M])},
        {"M1": M, "M2": 2 * M},
    ],
)
def test_several_quadratic_outputs(load, forms):
    assert_system(load({"A": A, "B": B, **forms}), np.zeros((2, 3)), (M, 2 * M))


def test_as_many_outputs_as_states(load, rng):
    forms = (M, 2 * M, np.eye(3))
    assert_system(load({"A": A, "B": B, "M": np.stack(forms, axis=2)}), np.zeros((3, 3)), forms)
    with pytest.raises(ValueError, match="any axis"):
        load({"A": A, "B": B, "M": rng.standard_normal((3, 3, 3))})


def test_octaves_sparse_logical_is_not_misread(tmp_path):
    """Octave writes a full logical's header, followed by 32-bit row indices."""
    path = tmp_path / "model.mat"
    scipy.io.savemat(path, {"C": np.zeros((1, 3), np.int32), "A": A, "B": B, "M": M})
    data = bytearray(path.read_bytes())
    data[144:146] = 9, 2  # the class and the flags of the first variable
    path.write_bytes(data)
    with pytest.raises(ValueError, match=r"double\(C\)"):
        lqo.load(path)


def test_version_4_and_npz(tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {**PLAIN, "A": sparse(A)}, format="4")
    np.savez(tmp_path / "model.npz", a=A, b=B.ravel(), c=C.ravel(), m=M, junk=np.array([{}]))
    assert_system(lqo.load(tmp_path / "old.mat"))
    assert_system(lqo.load(tmp_path / "model.npz"))


def test_names_settle_what_cannot_be_guessed(load):
    assert_system(load({"F": A, "G": B, "C": C, "Q": M}, names={"A": "F", "B": "g", "M": "Q"}))
    assert_system(load({"full": PLAIN, "rom": {**PLAIN, "A": 2 * A}}, names={"A": "full.A"}))
    assert_system(load({**PLAIN, "K": M, "dt": 0.1}, names={"M": "M", "E": None, "Ts": None}))
    assert load({**PLAIN, "d": 2.0}, names={"D": "d"}).D == 2


@pytest.mark.parametrize("damping", ["D", "E"])
def test_M_beside_K_is_a_mass_matrix(load, damping):
    system = load({"M": M, damping: M / 10, "K": -A, "B": B, "C": C, "Cv": 2 * C})
    expected = (C + 2j * 2 * C) @ np.linalg.solve(-4 * M + 0.2j * M - A, B)
    assert_allclose(reference.transfer(system, 2j), expected)
    assert not reference.dense(system.M[0]).any()


def test_a_quadratic_output_can_be_added(load):
    linear = {"A": A, "B": B, "C": np.vstack([C, M[0]])}
    assert_system(load(linear), linear["C"], (0 * M, 0 * M))
    assert_system(load(linear, quadratic="mean-square"), M=(np.eye(3) / 3,))
    assert_system(load(linear, quadratic="rms"), M=(linear["C"].T @ linear["C"],))
    with pytest.raises(ValueError, match="quadratic output already"):
        load(PLAIN, quadratic="rms")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"F": A, "B": B}, r"no matrix A.*F \(3x3\)"),
        ({"A": A, "B": B}, "no output"),
        ({**PLAIN, "A": 1j * A}, "A has complex entries"),
        ({**PLAIN, "Ts": -0.1}, "dt must be"),
        ({**PLAIN, "A": np.ones((3, 3)), "E": np.ones((3, 3))}, "pencil.*singular"),
        ({**PLAIN, "M": np.eye(2)}, "M must have shape"),
        ({"a": A, "b": B, "c": C, "e": np.eye(2)}, "E must have shape"),
        ({**PLAIN, "M": "text"}, "not a matrix of numbers"),
        ({**PLAIN, "Mquad": 2 * M}, "M could be"),
        ({**PLAIN, "a": 2 * A}, "A could be"),
        ({**PLAIN, "K": M}, "may be a mass matrix"),
        ({**PLAIN, "d": 2.0}, "may be the feedthrough"),
        ({"one": PLAIN, "two": PLAIN}, "models in one and two"),
        ({"M": M, "K": M, "B": B, "C": C}, "no matrix damping"),
        ({"A": A, "B": B, "M1": M, "M3": M}, "gaps"),
        ({**PLAIN, "lqo_format_version": 99}, "upgrade"),
    ],
)
def test_refusals_name_the_cause(load, variables, message):
    with pytest.raises(ValueError, match=message):
        load(variables)


@pytest.mark.parametrize("write", [scipy.io.savemat, write_v73, lambda p, v: np.savez(p, **v)])
def test_every_truncation_is_refused(tmp_path, write):
    path = tmp_path / "model.npz"
    write(path, PLAIN)
    whole = path.read_bytes()
    for size in range(0, len(whole), 37):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="truncated|empty|unknown format"):
            lqo.load(path)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_pickles_are_never_loaded(tmp_path):
    (tmp_path / "model.mat").write_bytes(pickle.dumps(Trap()))
    np.savez(tmp_path / "one.npz", **{**PLAIN, "M": np.array([Trap()])})
    np.savez(tmp_path / "two.npz", **{**PLAIN, "A": np.array(Trap())})
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="pickle"):
            lqo.load(path)


def test_a_header_that_promises_too_much(tmp_path, load):
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        for name, shape in {"A": (10**7, 10**7), "B": (10**7, 1)}.items():
            header = io.BytesIO()
            np.lib.format.write_array_header_1_0(
                header, {"descr": "<f8", "fortran_order": False, "shape": shape}
            )
            archive.writestr(f"{name}.npy", header.getvalue())
    with pytest.raises(ValueError, match=r"A \(10000000x10000000\) would need .* limit of"):
        lqo.load(tmp_path / "huge.npz")
    with pytest.raises(ValueError, match="limit of 1e-07 GB"):
        load(PLAIN, memory_limit=1e-7)


def market_text(name):
    buffer = io.BytesIO()
    scipy.io.mmwrite(buffer, PLAIN[name] if name == "B" else sparse(PLAIN[name]))
    return buffer.getvalue().decode()


@pytest.mark.parametrize("pattern", ["rod.{}", "{}.mtx", "rod_{}.MTX", "rod.{}.mtx.gz"])
@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("2E2", "+2.0D+02").replace("real", "INTEGER").encode(),
    ],
)
def test_matrix_market_sets(tmp_path, pattern, encode):
    for name in PLAIN:
        data = encode(market_text(name))
        path = tmp_path / pattern.format(name.lower() if name == "C" else name)
        path.write_bytes(gzip.compress(data) if pattern.endswith("gz") else data)
    (tmp_path / "README.txt").write_text("notes")
    for source in [path, tmp_path] + [tmp_path / "rod"] * pattern.startswith("rod"):
        assert_system(lqo.load(source))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("real general\n3 3 1\n1 1 1,5", "'1 1 1,5' is not 3 plain numbers"),
        ("real general\n3 3 1\n1 1 1 5", "not 3 plain numbers"),
        ("real general\n3 3 2\n1 1 1", "truncated"),
        ("real general\n3 3 1\n4 1 1", "damaged"),
        ("real symmetric\n3 3 2\n1 2 1\n2 1 1", "both triangles"),
        ("complex general\n3 3 1\n1 1 1 1", "complex"),
        ("real general\n3 3 99999999999999\n1 1 1", "limit of"),
    ],
)
def test_bad_matrix_market_files(tmp_path, text, message):
    for name in "ABC":
        (tmp_path / f"{name}.mtx").write_text(market_text(name))
    (tmp_path / "M.mtx").write_text(f"%%MatrixMarket matrix coordinate {text}\n")
    with pytest.raises(ValueError, match=message):
        lqo.load(tmp_path)


def test_missing_files_and_crowded_folders(tmp_path):
    for name in ("one.A", "one.B", "two.A", "two.B"):
        (tmp_path / name).write_text(market_text(name[-1]))
    with pytest.raises(ValueError, match="sets one .one.A., two"):
        lqo.load(tmp_path)
    with pytest.raises(FileNotFoundError):
        lqo.load(tmp_path / "three")


@pytest.mark.parametrize("compress", [False, True])
def test_the_memory_limit_covers_structs_and_sparse_matrices(tmp_path, compress):
    path, n = tmp_path / "model.mat", 400
    large = {"A": sparse(-np.eye(n) - 1e-3), "B": np.ones(n), "C": np.ones(n)}
    for variables in (large, {"sys": large}, {"sys": {**large, "A": large["A"].toarray()}}):
        scipy.io.savemat(path, variables, do_compression=compress)
        with pytest.raises(ValueError, match=r"A \(400x400\) would need"):
            lqo.load(path, memory_limit=1e-3)
        assert lqo.load(path, memory_limit=3e-3).order == n


@pytest.mark.parametrize("compress", [False, True])
def test_an_unrelated_struct_is_not_read(tmp_path, compress):
    path = tmp_path / "model.mat"
    scipy.io.savemat(path, {"log": {"x": np.zeros(4_000_000)}, **PLAIN}, do_compression=compress)
    tracemalloc.start()
    system, peak = lqo.load(path, memory_limit=1e-3), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_system(system)
    assert peak < 8e6


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("compress", [False, True])
def test_no_damaged_byte_crashes_the_interpreter(tmp_path, compress):
    path, refused = tmp_path / "model.mat", 0
    variables = {"sys": {"A": sparse(A), "B": B, "note": "text"}, "M": cell(M)}
    scipy.io.savemat(path, variables, do_compression=compress)
    whole = path.read_bytes()
    for place, value in itertools.product(range(124, len(whole)), (0, 0xEE)):
        path.write_bytes(whole[:place] + bytes([value]) + whole[place + 1 :])
        try:
            system = lqo.load(path)
        except ValueError:
            refused += 1
            continue
        if compress:  # there is a checksum
            assert_system(system, C=0 * C)
    assert refused > 200


def test_every_matrix_in_scipys_samples_is_read_as_scipy_reads_it():
    """They were saved by MATLAB 4 to 7, on machines of both byte orders."""
    samples = Path(scipy.io.matlab.__file__).with_name("tests") / "data"
    paths = [p for p in samples.glob("test*_[4-7].*.mat") if "hdf5" not in p.name]
    if not paths:
        pytest.skip("this SciPy was installed without its test data")
    compared = 0
    for path in paths:
        with warnings.catch_warnings(), open_variables(path, 1) as variables:
            warnings.simplefilter("ignore", DeprecationWarning)
            for variable in variables:
                if not variable.kind and re.fullmatch(r"[\w.]+", variable.name):
                    top, *fields = variable.name.split(".")
                    expected = scipy.io.loadmat(path)[top]
                    for field in fields:
                        expected = expected[field].item()
                    if expected.dtype != object:
                        assert not (variable.read() != expected).sum(), path
                        compared += 1
    assert compared > 50


def test_a_name_that_stands_twice_gives_no_warning_of_scipys(tmp_path, recwarn):
    parts = [io.BytesIO(), io.BytesIO()]
    scipy.io.savemat(parts[0], {"note": 1.0}), scipy.io.savemat(parts[1], {"note": 2.0, **PLAIN})
    (tmp_path / "model.mat").write_bytes(parts[0].getvalue() + parts[1].getvalue()[128:])
    assert_system(lqo.load(tmp_path / "model.mat"))
    assert not recwarn


@pytest.mark.parametrize(
    ("variables", "dt"),
    [
        ({**PLAIN, "Ts": 0.1}, 0.1),
        ({"sys": PLAIN, "Ts": 0.1}, 0.1),
        ({**PLAIN, "Ts": -1}, 1),
        ({**PLAIN, "Ts": 0}, None),
    ],
)
def test_the_time_step(load, variables, dt):
    assert load(variables).dt == dt
