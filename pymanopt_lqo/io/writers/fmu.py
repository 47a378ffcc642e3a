"""A small model as a Functional Mock-up Unit: its C source, its description and a binary."""

import io
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import textwrap
import uuid
import warnings
import zipfile
from pathlib import Path

import numpy as np

from ..._common import Array, import_extra
from ...projection.families.box import Box
from ...projection.parameters import Values
from ...systems.families.family import Family
from ...systems.system import LQOSystem
from .c_code import filled, identifier, listed, model_code, packed
from .equations import Equations
from .model_description import model_description

# FMPy prints what CMake says, so its build runs in a process of its own, whose output we catch.
# The FMU calls pow, which Unix keeps in a library that FMPy does not link.
_BUILD = """
import sys
from fmpy.build import build_platform_binary
options = {} if sys.platform == "win32" else {"CMAKE_C_STANDARD_LIBRARIES:STRING": "-lm"}
build_platform_binary(sys.argv[1], cmake_options=options)
"""
# The states' typical sizes are taken at the frequencies of at most so many poles, with this much
# more damping, so that an undamped resonance has a size too.
_RATES, _DAMPING = 40, 0.01


def fmu_file(model: LQOSystem | Family, path: Path) -> bytes:
    """The archive. It warns if it has to go without a binary."""
    sources = _sources(model, identifier(path))
    headers = Path(str(import_extra("fmpy", "fmu").__file__)).with_name("c-code").glob("fmi2*.h")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "sources").mkdir()
        for file, content in sources.items():
            (folder / file).write_bytes(content)
        for header in headers:
            shutil.copyfile(header, folder / "sources" / header.name)
        if failure := _build(folder):
            warnings.warn(
                f"{path.name} has its C source but no binary, because no C compiler could build it "
                f"here ({failure}); install one, or have the importing program compile the FMU",
                stacklevel=3,
            )
        return _zipped(folder)


def _zipped(folder: Path) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as zipped:
        for entry in sorted(x for x in folder.rglob("*") if x.is_file()):
            zipped.write(entry, entry.relative_to(folder))
    return archive.getvalue()


def _sources(model: LQOSystem | Family, name: str) -> dict[str, bytes]:
    """The files that we write ourselves, by their paths in the archive."""
    equations, box = Equations.of(model), Box(model.parameters if isinstance(model, Family) else ())
    numbers = packed([equations.F, equations.G, *equations.M, equations.E])
    code, starts = model_code(model, equations, numbers, name), box.values(box.centre)
    nominals = _typical_sizes(equations, starts)
    lists = {
        "powers": [dict(monomial).get(x, 0.0) for monomial in numbers.terms for x in box.names],
        "lows": box.ends[0],
        "highs": box.ends[1],
        "starts": list(starts.values()),
        "nominals": nominals,
    }
    texts = {key: listed(values) for key, values in lists.items()}
    # The same model always gets the same identity, and no other model does.
    guid = "{" + str(uuid.uuid5(uuid.NAMESPACE_OID, repr([code, texts, box.names]))) + "}"
    wrapper = filled(
        "fmu.c", name, guid=guid, terms=len(numbers.terms), parameters=len(box), **texts
    )
    return {
        "modelDescription.xml": model_description(model, equations, starts, nominals, name, guid),
        "sources/model.c": code.encode(),
        "sources/fmu.c": wrapper.encode(),
    }


def _typical_sizes(equations: Equations, values: Values) -> Array:
    """Each state's peak under sines of size 1. An ODE solver scales its tolerances with these."""
    E = equations.E.at(values)
    A, B = np.hsplit(np.linalg.solve(E, equations.F.at(values)), [len(E)])
    rates = abs(np.linalg.eigvals(A))
    rates = rates[rates > 1e-7 * rates.max()] if rates.any() else np.ones(1)
    points = (_DAMPING + 1j) * np.quantile(rates, np.linspace(0, 1, _RATES), method="nearest")
    responses = np.hstack([np.linalg.solve(s * np.eye(len(A)) - A, B) for s in set(points)])
    sizes = abs(responses).max(axis=1)
    return np.maximum(sizes, 1e-9 * sizes.max() or 1)


def _build(folder: Path) -> str:
    """Adds the binary for this platform. Returns what went wrong, if anything did."""
    # pip puts CMake among the scripts, which are on the PATH only if the environment is active.
    search = os.pathsep.join([os.environ.get("PATH", os.defpath), sysconfig.get_path("scripts")])
    done = subprocess.run(
        [sys.executable, "-c", _BUILD, str(folder)],
        capture_output=True,
        text=True,
        errors="replace",
        cwd=folder,
        env=os.environ | {"PATH": search},
    )
    if not done.returncode:
        return ""
    # CMake's message comes before Python's traceback. If CMake did not even start, the last line of
    # the traceback names the cause.
    words = done.stderr.partition("Traceback")[0].strip() or done.stderr.strip().split("\n")[-1]
    return textwrap.shorten(words or "the build failed", 200)
