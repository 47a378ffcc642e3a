"""The package as a whole: its layers, its imports, and the examples in its manual."""

import ast
import doctest
import graphlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymanopt
import pytest

import pymanopt_lqo as lqo

from marks import slow

ROOT, PACKAGE = Path(__file__).parents[1], Path(lqo.__file__).parent
LAYERS = [
    {"_common", "_matrices", "_memory", "_threads"},
    {"manifolds", "optimizers"},
    {"linalg"},
    {"projection"},
    {"systems"},
    {"problems"},
    {"reduction"},
    {"io", "examples"},
    {"plotting"},
    {"cli", "petsc", "__init__", "__main__", "__version__"},
]
GEOMETRY = {"pymanopt", "manifolds", "optimizers"}
STRANGERS = {"plotting": {"io"}} | dict.fromkeys(["linalg", "projection", "systems"], GEOMETRY)


def imported_parts(path):
    """The top-level part of the package, or the other library, behind each import."""
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom) and getattr(node, "level", 0) in (
            0,
            depth,
        ):
            module = getattr(node, "module", None)
            for name in [module] if module else [alias.name for alias in node.names]:
                yield name.split(".")[0], bool(getattr(node, "level", 0))


def test_imports_run_one_way():
    height = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for part, is_ours in imported_parts(path):
            assert part not in STRANGERS.get(own, ()), (path, part)
            assert not is_ours or height[part] <= height[own], (path, part)


def imported_modules(path):
    """The package's own, wherever the import stands."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for target in (base, *(base / alias.name for alias in node.names)):
                yield from filter(Path.exists, [target.with_suffix(".py")])


def test_no_files_import_each_other_in_a_circle():
    graph = {path: set(imported_modules(path)) for path in PACKAGE.rglob("*.py")}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)
    assert PACKAGE / "systems" / "analysis.py" in graph[PACKAGE / "systems" / "system.py"]


def private_names(path):
    """The private attributes and names that a file defines, and those that it reads."""
    defined, used = set(), set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            is_own = isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self"
            (defined if is_own else used).add(node.attr)
        elif isinstance(node, ast.ImportFrom) and node.module:
            used.update(alias.name for alias in node.names)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "").endswith("attr"):
            used.update(x.value for x in node.args[1:2] if isinstance(x, ast.Constant))
    return [{x for x in names if re.match("_[^_]", x)} for names in (defined, used)]


def test_no_file_uses_the_private_names_of_another():
    found = {path: private_names(path) for path in PACKAGE.rglob("*.py")}
    ours = set().union(*(defined for defined, _ in found.values()))
    ours -= set(vars(pymanopt.optimizers.SteepestDescent()))
    for path, (defined, used) in found.items():
        assert not (used - defined) & ours, path


def test_importing_prints_nothing_and_loads_no_extra():
    extras = {"matplotlib", "pymor", "control", "pyamg", "petsc4py", "mpi4py", "IPython", "pyvista"}
    extras.add("fmpy")
    code = f"import sys, pymanopt_lqo; assert not {extras} & sys.modules.keys()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_every_public_name_is_in_the_manual():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in lqo.__all__ if f"`{name}" not in page] == []


def test_every_public_function_and_class_has_an_example():
    modules = lqo, lqo.plotting, lqo.examples
    public = [getattr(module, name) for module in modules for name in module.__all__]
    for kind in (lqo.LQOSystem, lqo.Family, lqo.Reduction):
        public += [getattr(kind, name) for name in vars(kind) if not name.startswith("_")]
    for item in filter(callable, public):
        assert ">>>" in item.__doc__, item
        assert isinstance(item, type) or "Returns:" in item.__doc__, item


def examples_in(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if examples_in(page)
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_in_the_manual_run(page, tmp_path, monkeypatch):
    code = "\n".join(examples_in(page))
    if "petsc4py" in code and not importlib.util.find_spec("petsc4py"):
        pytest.skip("needs petsc4py; scripts/test-petsc runs this page")
    if "fmpy" in code and not (importlib.util.find_spec("fmpy") and shutil.which("cc")):
        pytest.skip("needs FMPy and a C compiler")
    monkeypatch.chdir(tmp_path)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr


MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_examples_in_docstrings_run(name, tmp_path, monkeypatch):
    if "plotting" in name:
        pytest.importorskip("matplotlib")
    if "petsc" in name:
        pytest.importorskip("petsc4py")
    monkeypatch.chdir(tmp_path)
    names = {"lqo": lqo, "np": np, "pymanopt": pymanopt, "Path": Path}
    with np.printoptions(legacy=False):  # a test's import of pyYeti may have changed them
        found = doctest.testmod(
            pytest.importorskip(name), globs=names, optionflags=doctest.ELLIPSIS
        )
    assert found.attempted and not found.failed


def notebooks():
    """The first and the shaker test use all that the extra installs."""
    paths = sorted(ROOT.glob("notebooks/*.ipynb"))
    return [x if x is paths[0] or "shaker" in x.stem else slow(x) for x in paths]


@pytest.mark.parametrize("path", notebooks(), ids=lambda path: path.stem)
def test_notebooks_are_stored_with_figures_and_still_run(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, as_version=4)

    def figures():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    stored = figures()
    client = nbclient.NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": tmp_path}}
    )
    inline = "module://matplotlib_inline.backend_inline"
    # Idle BLAS threads spin, on the cores of the other tests.
    client.execute(env={**os.environ, "MPLBACKEND": inline, "OPENBLAS_NUM_THREADS": "1"})
    assert figures() == stored > 0
