"""A model in someone else's simulation.  python benchmarks/handing_on.py [poles] [first_state]"""

import numpy as np
import scipy.sparse.linalg

import pymanopt_lqo as lqo

import structures
from cases import HAVE_DATA, NO_DATA, load
from measure import run_sections, timed


def poles():
    """two accelerometers on panel(40), on a shaker: the fastest pole over the band's top"""
    panel = structures.panel(40)
    across = np.flatnonzero(panel.surface.diagonal())
    picks = scipy.sparse.eye_array(len(panel.load), format="csr")
    outputs = {
        name: lqo.Output(picks[[i]], of="acceleration")
        for name, i in (("edge", across[45]), ("inside", abs(panel.load).argmax()))
    }
    base = lqo.BaseMotion(picks[across].sum(axis=0))
    system = lqo.Structure(panel.mass, panel.stiffness, lqo.ModalDamping(0.02), base, outputs)
    for top in (100, 300, 1000):
        for tol in (1e-2, 1e-3):
            result = lqo.reduce(system, tol=tol, focus=lqo.Band(20, top, "Hz"))
            fastest = abs(result.system.poles()).max() / result.focus.top
            print(
                f"  20 to {top} Hz, tol {tol:g}: order {result.order}, {fastest:.1f} x", flush=True
            )


def first_state():
    """the rail, at order 20, cools from the steady state of its first input"""
    if not HAVE_DATA:
        return print(f"  skipped: {NO_DATA}")
    for name in ("rail_1357.mat", "rail_20209.mat"):
        rail, times = load(name, quadratic="mean-square"), np.linspace(0, 40, 41)
        result, x0 = (
            lqo.reduce(rail, 20),
            scipy.sparse.linalg.spsolve(-rail.A.tocsc(), rail.B[:, 0]),
        )
        projected, seconds = timed(lambda result=result, x0=x0: result.project(x0))
        duals = rail.E @ result.basis
        nearest = np.linalg.solve(duals.T @ result.basis, duals.T @ x0)
        full = rail.simulate(0, times, x0)
        ours, other = (
            abs(result.system.simulate(0, times, x) - full).max() / abs(full).max()
            for x in (projected, nearest)
        )
        print(
            f"  {rail.order} states: {ours:.1e} off, and {other:.1e} from the nearest state in "
            f"energy; the first project takes {seconds / result.time:.1f} x the reduction"
        )


if __name__ == "__main__":
    run_sections(poles, first_state)
