"""The site: the README, these pages, the notebooks and the reference. scripts/docs builds it."""

import re
import shutil
from pathlib import Path

import pymanopt_lqo

project, release = "pymanopt-lqo", pymanopt_lqo.__version__
copyright = "2026, the pymanopt-lqo developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
html_theme, html_title = "furo", project

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # they are stored with their outputs, and the tests run them
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_mock_imports = ["mpi4py", "petsc4py"]
napoleon_use_ivar = True

CONTENTS = {
    "With Pymanopt": [
        "solvers",
        "any-manifold",
        "notebooks/2-paper-experiment",
        "notebooks/3-swapping-solvers",
        "notebooks/6-your-own-manifold",
        "mathematics",
    ],
    "For engineers": [
        "notebooks/1-first-reduction",
        "exports",
        "random-vibration",
        "structures",
        "families",
        "handing-on",
        "notebooks/4-large-sparse-model",
        "notebooks/5-shaker-test",
        "notebooks/7-design-study",
    ],
    "For both": ["methods", "focus", "models", "large-models", "errors", "files", "cluster"],
    "Reference": ["api", "reference", "benchmarks", "architecture"],
}


def add_contents(app, name, source):
    """The README stays plain Markdown, so its tables of contents are added here."""
    for caption, pages in CONTENTS.items() if name == root_doc else ():
        paths = "\n".join(page if "/" in page else f"docs/{page}" for page in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{paths}\n```\n"


def escape_formulas(app, what, name, item, options, lines):
    """In a docstring a star is a conjugate transpose, and bars are an absolute value."""
    for i, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[i] = re.sub(r"(\||(?<=\w)\*)", r"\\\1", line)


def copy_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", escape_formulas)
    app.connect("build-finished", copy_front_page)
