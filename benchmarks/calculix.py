"""Steel cantilevers as CalculiX decks, and CalculiX's own answers. Needs the program ``ccx``."""

import os
import re
import shutil
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy.integrate

IS_INSTALLED = shutil.which("ccx") is not None
NOT_INSTALLED = "needs CalculiX (Debian's calculix-ccx)"
FIELDS = "*NODE FILE,OUTPUT=3D\nU\n*EL FILE\nS"

# An element's nodes in CalculiX's order, on a grid of half its size.
_QUAD = [(0, 0), (2, 0), (2, 2), (0, 2)]
_EDGES = [(1, 0), (2, 1), (1, 2), (0, 1)]
_BRICK = [(*p, z) for z in (0, 2) for p in _QUAD]
_BRICK_20 = [*_BRICK, *((*p, z) for z in (0, 2) for p in _EDGES), *((*p, 1) for p in _QUAD)]
_NODES = {
    "B31": [(0,), (2,)],
    "B32R": [(0,), (1,), (2,)],
    "S4": _QUAD,
    "S8R": _QUAD + _EDGES,
    "C3D8": _BRICK,
    "C3D8I": _BRICK,
    "C3D20R": _BRICK_20,
}


@dataclass
class Deck:
    """Clamped at x = 0. ``tip`` is a corner of the free end, and ``inner`` a node before it."""

    folder: Path
    lines: list[str]
    tip: int
    inner: int

    def run(self, name, *steps):
        """The text of the .dat file."""
        text = [*self.lines, *(f"*STEP,INC=10000\n{step}\n*END STEP" for step in steps), ""]
        (self.folder / f"{name}.inp").write_text("\n".join(text))
        environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(
            ["ccx", name], cwd=self.folder, env=environment, capture_output=True, text=True
        )
        assert not (errors := re.findall(r"\*ERROR.*", done.stdout)), errors
        return (self.folder / f"{name}.dat").read_text()

    def export(self):
        """The base name of the .sti, .mas and .dof files."""
        self.run("job", "*FREQUENCY,SOLVER=MATRIXSTORAGE")
        return self.folder / "job"

    def frequencies(self, count):
        """In Hz."""
        text = self.run("modes", f"*FREQUENCY\n{count}")
        return np.array(re.findall(r"(?m)^ +\d+(?: +\S+){2} +(\S+) +\S+$", text)[:count], float)

    def deflection(self, direction=3):
        """Of the inner node, under a unit force on the tip."""
        text = self.run("static", f"*STATIC\n{self._load(direction)}")
        return self._printed(text, direction).item()

    def mean_square(self):
        """Of all nodes' deflections in z, under a unit force on the tip."""
        text = self.run("all", f"*STATIC\n*CLOAD\n{self.tip},3,1.\n*NODE PRINT,NSET=ALL\nU")
        deflections = np.array(re.findall(r"(?m)^ +\d+ +\S+ +\S+ +(\S+)$", text), float)
        return np.mean(deflections[deflections != 0] ** 2)

    def steady_state(self, alpha, beta, low=20, high=300, modes=30, direction=3):
        """Frequencies in Hz, and the same deflection there, with Rayleigh damping."""
        text = self.run(
            "dynamics",
            # A shell's node takes a force later only if it had one here.
            f"*FREQUENCY,STORAGE=YES\n{modes}\n*CLOAD\n{self.tip},{direction},0.",
            f"*STEADY STATE DYNAMICS\n{low},{high},5\n*MODAL DAMPING,RAYLEIGH\n"
            f",,{alpha:.12e},{beta:.12e}\n{self._load(direction)}",
        )
        hertz = np.array(re.findall(r"F R E Q U E N C Y +(\S+) \(CYCLES", text), float)
        return hertz, self._printed(text, direction).view(complex)

    def modal_steady_state(self, ratio, load, low=20, high=300, modes=40, points=5):
        """The same with modal damping, under the tip's "force" or a base acceleration of 1.

        "base" gives the absolute deflection, but does not move a shell. "gravity" is the load that
        the base's acceleration amounts to, and gives the relative deflection.
        """
        excitation = {
            "force": f"*CLOAD\n{self.tip},3,1.",
            "base": "*BASE MOTION,DOF=3,AMPLITUDE=ONE,TYPE=ACCELERATION",
            "gravity": "*DLOAD\nALL,GRAV,1.,0.,0.,-1.",
        }[load]
        text = replace(self, lines=[*self.lines, "*AMPLITUDE,NAME=ONE\n0.,1.,1.e6,1."]).run(
            "modal",
            f"*FREQUENCY,STORAGE=YES\n{modes}\n*CLOAD\n{self.tip},3,0.",
            f"*STEADY STATE DYNAMICS\n{low},{high},{points}\n*MODAL DAMPING\n1,{modes},{ratio}\n"
            f"{excitation}\n*NODE PRINT,NSET=INNER\nU",
        )
        hertz = np.array(re.findall(r"F R E Q U E N C Y +(\S+) \(CYCLES", text), float)
        return hertz, self._printed(text, 3).view(complex)

    def transient(self, ratio, times, force, modes=20):
        """The inner node's deflection at these even times but the first, under the tip's force.

        It takes a solid: on a shell, CalculiX crashes in this step.
        """
        curve = [f"{t:.9e},{value:.9e}" for t, value in zip(times, force)]
        text = replace(self, lines=[*self.lines, "*AMPLITUDE,NAME=FORCE", *curve]).run(
            "transient",
            f"*FREQUENCY,STORAGE=YES\n{modes}\n*CLOAD\n{self.tip},3,0.",
            f"*MODAL DYNAMIC\n{times[1]:.9e},{times[-1]:.9e}\n*MODAL DAMPING\n1,{modes},{ratio}\n"
            f"*CLOAD,AMPLITUDE=FORCE\n{self.tip},3,1.\n*NODE PRINT,NSET=INNER\nU",
        )
        return self._printed(text, 3).ravel()

    def shapes(self, modes=10, axes=(3,), output=FIELDS, name="modes"):
        """The .frd file of the modes, and of a static step under gravity along each axis."""
        directions = (",".join(str(float(axis == i)) for i in (1, 2, 3)) for axis in axes)
        statics = (f"*STATIC\n*DLOAD,OP=NEW\nALL,GRAV,1.,{x}\n{output}" for x in directions)
        self.run(name, f"*FREQUENCY\n{modes}\n{output}", *statics)
        return self.folder / f"{name}.frd"

    def rms_stresses(self, ratio, low, high, modes=20, points=100):
        """Each node's RMS von Mises stress under gravity along z, with a density of 1 per Hz."""
        self.run(
            "sweep",
            f"*FREQUENCY,STORAGE=YES\n{modes}\n*NODE FILE,OUTPUT=3D\nU",
            f"*STEADY STATE DYNAMICS\n{low},{high},{points},1.5\n"
            f"*MODAL DAMPING\n1,{modes},{ratio}\n*DLOAD\nALL,GRAV,1.,0.,0.,1.\n"
            "*EL FILE,OUTPUT=3D\nS",
        )
        text, squares = (self.folder / "sweep.frd").read_text(), {}
        for hertz, block in re.findall(r"100CL.{5}(.{12}).*\n -4  STRESSI? ((?s:.*?))\n -3", text):
            numbers = re.findall(r"-?\d\.\d{5}E.\d\d", block)
            stresses = np.array(numbers, float).reshape(-1, 6)
            normal, shear = stresses[:, :3] - np.roll(stresses[:, :3], 1, 1), stresses[:, 3:]
            square = (normal**2 / 2 + 3 * shear**2).sum(axis=1)
            squares[float(hertz)] = squares.get(float(hertz), 0) + square
        return scipy.integrate.trapezoid([*squares.values()], [*squares], axis=0) ** 0.5

    def _load(self, direction):
        return f"*CLOAD\n{self.tip},{direction},1.\n*NODE PRINT,NSET=INNER\nU"

    def _printed(self, text, direction):
        rows = re.findall(rf"displacements .*\n\n +{self.inner} +(.*)", text)
        return np.array([row.split()[direction - 1] for row in rows], float)


def grid(element, cells, size):
    """The nodes' places, and the cards of the nodes and of an element in each of these cells."""
    shape = np.array(_NODES[element])
    dimension = shape.shape[1]
    points, elements = np.unique(
        (2 * np.array(cells)[:, None] + shape).reshape(-1, dimension), axis=0, return_inverse=True
    )
    places = np.pad(points / 2 * size, ((0, 0), (0, 3 - dimension)))
    lines = [
        "*NODE,NSET=ALL",
        *(f"{i},{x:.9f},{y:.9f},{z:.9f}" for i, (x, y, z) in enumerate(places, 1)),
    ]
    lines += [f"*ELEMENT,TYPE={element},ELSET=ALL"]
    for i, nodes in enumerate(elements.reshape(len(cells), -1) + 1, 1):
        entries = list(map(str, [i, *nodes]))
        lines += [",\n".join(filter(None, [",".join(entries[:16]), ",".join(entries[16:])]))]
    return places, lines


def cantilever(folder, element, cells=(8, 3, 1), is_tied=False, thickness=0.01):
    """0.8 m long. ``is_tied`` adds constraint equations between inner nodes."""
    dimension = len(_NODES[element][0])
    size = np.divide((0.8, 0.3, thickness)[:dimension], cells[:dimension])
    places, lines = grid(element, list(np.ndindex(*cells[:dimension])), size)

    def node(x):
        return 1 + int(np.linalg.norm(places - [x, 0, 0], axis=1).argmin())

    lines += ["*MATERIAL,NAME=STEEL", "*ELASTIC", "210e9,0.3", "*DENSITY", "7850"]
    lines += [
        f"*BEAM SECTION,ELSET=ALL,MATERIAL=STEEL,SECTION=RECT\n{thickness},0.016\n0,0,1",
        f"*SHELL SECTION,ELSET=ALL,MATERIAL=STEEL\n{thickness}",
        "*SOLID SECTION,ELSET=ALL,MATERIAL=STEEL",
    ][dimension - 1 : dimension]
    last = 3 if dimension == 3 else 6
    lines += ["*BOUNDARY", *(f"{i + 1},1,{last}" for i in np.flatnonzero(places[:, 0] == 0))]
    if is_tied:
        lines += ["*EQUATION"]
        lines += [f"2\n{node(0.3)},{i},1.,{node(0.4)},{i},-0.8" for i in (2, 3)]
    lines += ["*NSET,NSET=INNER", str(node(0.6))]
    return Deck(Path(folder), lines, node(0.8), node(0.6))
