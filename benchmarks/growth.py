"""How cost grows with the job.  python benchmarks/growth.py [inputs] [viscoelastic] [spectrum] ...

Each section runs one job at two sizes, which are ten or a thousand times apart.
"""

import functools
import tracemalloc
import warnings

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import eigsh

import pymanopt_lqo as lqo

import structures
from measure import race, run_sections, timed

PANEL = structures.panel(40)
NORMAL = np.flatnonzero(PANEL.surface.diagonal())
VELOCITY = {"surface": lqo.Output(M=PANEL.surface, of="velocity")}
SPECTRUM = lqo.Spectrum([20, 300], [1, 1], "Hz")


def panel(damping=None, loads=PANEL.load, outputs=VELOCITY):
    damping = PANEL.damping() if damping is None else damping
    return lqo.Structure(PANEL.mass, PANEL.stiffness, damping, loads, outputs)


def forces(count):
    """Point forces at random nodes."""
    loads = np.zeros((len(PANEL.load), count))
    loads[np.random.default_rng(0).choice(NORMAL, count, replace=False), np.arange(count)] = 1
    return loads


def stresses(count):
    """Von Mises outputs whose rows each touch a few unknowns, as a stress matrix's do."""
    rows = PANEL.stiffness[np.random.default_rng(0).choice(len(PANEL.load), 6 * count)]
    return {f"point {i}": lqo.von_mises(rows[6 * i : 6 * i + 6]) for i in range(count)}


def compare(name, job, small, large, rounds=3):
    runs = {size: lambda size=size: timed(lambda: job(size))[1] for size in (small, large)}
    times = race(runs, rounds)
    print(
        f"  {name}: {small} take {times[small]:.2f} s, and {large} take {times[large]:.2f} s = "
        f"{times[large] / times[small]:.1f} x",
        flush=True,
    )


def peak_megabytes(job):
    """Its result, and the most memory that Python and NumPy held for it."""
    tracemalloc.start()
    result, peak = job(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak / 1e6


def inputs():
    """point forces on panel(40), from 20 to 300 Hz"""
    compare(
        "reduce to order 30",
        lambda m: lqo.reduce(panel(loads=forces(m)), 30, focus=SPECTRUM),
        2,
        20,
    )
    compare("random_response", lambda m: panel(loads=forces(m)).random_response(SPECTRUM), 20, 200)


def viscoelastic():
    """panel(40) with a layer on a third of it, up to so many modes"""
    part = structures.panel_layer(40)
    hertz = np.sqrt(eigsh(PANEL.stiffness, 101, PANEL.mass, sigma=0)[0]) / (2 * np.pi)

    def job(ask, modes):
        top = hertz[modes - 1 : modes + 1].mean()
        ask(panel(lqo.Viscoelastic(part, modulus)), lqo.Spectrum([20, top], [1, 1], "Hz"))

    asks = {
        "random_response": lambda x, focus: x.random_response(focus),
        "frequency_response at 500": lambda x, focus: x.frequency_response(
            np.linspace(*focus.span, 500)
        ),
        "reduce to order 20": lambda x, focus: lqo.reduce(x, 20, focus=focus),
        "h2_norm": lambda x, focus: x.h2_norm(focus),
    }
    for name, ask in asks.items():
        compare(name, functools.partial(job, ask), 10, 100, rounds=1)


def modulus(s):
    """A fractional Zener material."""
    z = (s / 3000) ** 0.6
    return 0.3 * (0.2 + 2 * z) / (1 + z)


def spectrum():
    """a noisy measured spectrum with so many points, on panel(40)"""

    def measured(points):
        levels = np.random.default_rng(0).lognormal(0, 0.5, points)
        return lqo.Spectrum(np.linspace(20, 300, points), levels, "Hz")

    compare("random_response", lambda k: panel().random_response(measured(k)), 10, 10_000)
    compare("reduce to order 30", lambda k: lqo.reduce(panel(), 30, focus=measured(k)), 10, 10_000)


def outputs():
    """random_response of panel(40) for so many von Mises outputs, their construction included"""
    compare("outputs", lambda p: panel(outputs=stresses(p)).random_response(SPECTRUM), 100, 1000)
    many = stresses(1000)
    system = panel(outputs=many)
    seconds = timed(lambda: system.random_response(SPECTRUM), 3)[1]
    peak = peak_megabytes(lambda: panel(outputs=many).random_response(SPECTRUM))[1]
    print(f"  the response of 1000 alone: {seconds:.2f} s; with their Structure, {peak:.0f} MB")


def simulation():
    """panel(40) over 10,000 and 100,000 steps: the peak memory beside the result's"""
    static = scipy.sparse.linalg.spsolve(PANEL.stiffness.tocsc(), PANEL.load)
    jobs = {"from x0": (VELOCITY, np.r_[static, 0 * static]), "100 stresses": (stresses(100), None)}
    for name, (outputs, x0) in jobs.items():
        for steps in (10_000, 100_000):
            system, times = panel(outputs=outputs), np.linspace(0, 1, steps)
            y, peak = peak_megabytes(
                functools.partial(system.simulate, np.sin(900 * times), times, x0)
            )
            print(f"  {name}, {steps} steps: {peak:.0f} MB for a result of {y.nbytes / 1e6:.1f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", lqo.ConvergenceWarning)
    run_sections(inputs, viscoelastic, spectrum, outputs, simulation)
