"""Building and calling generated C, as a user's program would."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror", "-O2"]
AWKWARD_NAMES = [
    'say "hi" \\',
    "déjà vu 🔧",
    "a<b & c>d",
    "*/ int x; /*",
    "??/",
    "$dt %s rom_x",
    "u1",
    "x1",
]


def compiled(source, *flags):
    """The shared library. Any warning is an error."""
    library = source.with_name(f"{source.stem}{len(flags)}.so")
    command = ["cc", *STRICT, *flags, "-shared", "-fPIC", source, "-o", library, "-lm"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return ctypes.CDLL(str(library))


def stepped(step, model, u, x0, kind=np.float64):
    """The outputs of a C step function, for one row of inputs at each step."""
    x, y = np.array(x0, kind), np.zeros((len(u), model.n_outputs), kind)
    for inputs, outputs in zip(np.array(u, kind, order="C"), y):
        step(*(array.ctypes.data_as(ctypes.c_void_p) for array in (x, inputs, outputs)))
    return y
