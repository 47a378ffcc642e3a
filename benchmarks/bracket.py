"""The manual's random-vibration test, and its picture.  python benchmarks/bracket.py

It needs CalculiX.
"""

import os
import tempfile
from pathlib import Path

import numpy as np

import pymanopt_lqo as lqo
from pymanopt_lqo import cli

import calculix
from measure import timed

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "bracket.png"
COMMAND = (
    "response job.sti --modal-damping 0.02 --spectrum psd.csv --unit Hz --gravity 9806.65 "
    "--acceleration-sensor 69:all --stress modes.frd --life 6.4 1000 --output stress.vtu"
)


def bracket(folder):
    """An aluminium angle in mm, with a hole in its upright. Half of its foot is clamped."""
    cells = [
        (i, j, k)
        for i, j, k in np.ndindex(24, 16, 34)
        if 0 in (i, k) and np.hypot(3 * j - 20.5, 3 * k - 38.5) >= 11
    ]
    places, lines = calculix.grid("C3D20R", cells, 3)
    lines += ["*MATERIAL,NAME=ALUMINIUM", "*ELASTIC", "70000,0.33", "*DENSITY", "2.7e-9"]
    lines += ["*SOLID SECTION,ELSET=ALL,MATERIAL=ALUMINIUM", "*BOUNDARY"]
    lines += [f"{i + 1},1,3" for i in np.flatnonzero((places[:, 2] == 0) & (places[:, 0] > 40))]
    return calculix.Deck(Path(folder), lines, tip=69, inner=69)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        deck = bracket(folder)
        deck.export(), deck.shapes(12, (1, 2, 3))
        Path("psd.csv").write_text("Hz,g^2/Hz\n20,0.026\n50,0.16\n800,0.16\n2000,0.026\n")
        seconds = timed(lambda: cli.main(f"{COMMAND} --base x y z --plot test.png".split()))[1]
        cli.main([*COMMAND.split(), "--base", "x", "--plot", str(PICTURE)])
        part = lqo.load_structure("job", modal_damping=0.05, base=["z"], quadratic="energy")
        response = part.random_response(lqo.Band(20, 2000, "Hz"))
        found = response.von_mises(lqo.load_stresses("modes.frd", "job")).rms
        exact, sweep = timed(lambda: deck.rms_stresses(0.05, 20, 2000, modes=25))
        print(f"\nthe command takes {seconds:.1f} s for three axes")
        print(f"CalculiX's sweep along z, with its reading, takes {sweep:.0f} s")
        print(f"the two differ by {abs(found - exact).max() / exact.max():.1e} of the peak")
