"""Vibration.  python benchmarks/vibration.py [modal] [slender] [bands] [band_speed] [shell] ..."""

import csv
import functools
import tempfile
import warnings
from unittest import mock

import numpy as np
import scipy.integrate
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, eigsh
from threadpoolctl import threadpool_limits

import pymanopt_lqo as lqo
from pymanopt_lqo.linalg.sparse import banded
from pymanopt_lqo.linalg.sparse.factorizations import LU
from pymanopt_lqo.linalg.sparse.ordering import Ordering
from pymanopt_lqo.linalg.sparse.superlu import pivoting_on_diagonal

import calculix
import exact
import materials
import structures
from cases import HAVE_DATA, HERE, MODELS, NO_DATA, band_rows, build, structure_of
from measure import in_new_process, peak_gigabytes, plain_install, race, run_sections, timed
from modal import best_modes, snapshots


def lowest_modes(structure, count, factorize):
    """Shift-and-invert Lanczos, on one BLAS thread, which is its fastest."""
    with threadpool_limits(1):
        K = structure.stiffness
        inverse = LinearOperator(K.shape, factorize(K, Ordering(columns=1)).solve, dtype=float)
        return eigsh(K, count, structure.mass, sigma=0, OPinv=inverse)


def against_eigsh(structure, output, order, **options):
    """A new system each time, with nothing cached."""
    results = []

    def ours():
        results.append(lqo.reduce(structure.system(output), order, **options))
        return results[-1].time

    def rival(factorize):
        return lambda: timed(lambda: lowest_modes(structure, order, factorize))[1]

    times = race({"ours": ours, "SuperLU": rival(pivoting_on_diagonal), "our solver": rival(LU)})
    seconds = times.pop("ours")
    ratios = (f"{seconds / t:.2f} x eigsh with {name} ({t:.2f} s)" for name, t in times.items())
    first = results[0]
    return (
        f"{first.solver}, error {first.relative_error:.4e}, {seconds:.2f} s = {', '.join(ratios)}"
    )


def modal():
    """against eigsh for as many modes as the model has states"""
    for name, structure, output, order in (
        ("panel(120)", structures.panel(120), "displacement", 30),
        ("bar((80, 16, 6))", structures.bar((80, 16, 6)), "velocity", 20),
    ):
        line = against_eigsh(structure, output, order)
        print(f"  {name}, {output}, order {order}: {line}", flush=True)


def slender():
    """velocity at order 20: the banded solver against the others, which it replaces"""

    def seconds(structure, factorize=lambda *_: None, is_plain=True):
        with mock.patch.object(banded, "factorize", factorize), plain_install(is_plain):
            return lqo.reduce(structure.system("velocity"), 20).time

    for name, structure in (
        ("bar((80, 16, 6))", structures.bar((80, 16, 6))),
        ("block((100, 10, 10))", structures.block((100, 10, 10))[0]),
    ):
        run = functools.partial(seconds, structure)
        runs = {
            "band": functools.partial(run, banded.factorize),
            "SuperLU": run,
            "rslab": functools.partial(run, is_plain=False),
        }
        times = race(runs)
        ratios = (f"{x} {t:.1f} s = {t / times['band']:.2f} x" for x, t in times.items())
        print(f"  {name}: {', '.join(ratios)}", flush=True)


def bands():
    """errors in the band at equal order, by an independent quadrature (* unstable)"""
    if not (rows := band_rows()):
        return print(f"  skipped: {NO_DATA}")
    print(f"  {'case':<20}     default  / best known  reported / true  seconds  truncation  modes")
    for row in rows:
        system, structure, order, band = (
            build(row),
            structure_of(row["model"]),
            row["order"],
            row["band"],
        )
        results = [lqo.reduce(system, order, focus=band, method=method) for method in (None, "bt")]
        models = [result.system for result in results]
        if structure:
            parts = structure.mass, structure.stiffness, structure.damping(), structure.load
            parts += structure.surface, row["output"]
            models.append(best_modes(system, parts, band, order // 2))
        response = structure.response() if structure else functools.partial(exact.states, system)
        responses = [response, *(functools.partial(exact.states, model) for model in models)]
        responses.append(lambda _, m=system.n_inputs: np.eye(m))  # for a constant term
        with threadpool_limits(1):
            Z, *reduced, U = exact.factors(responses, band.span, tolerance=3e-3)
        ours, truncated, *modal = (
            exact.from_factors(system, x, Z, Z_hat, (x.D - system.D) @ U)[1]
            for x, Z_hat in zip(models, reduced)
        )
        print(
            f"  {row['name']:<20}{ours:12.4e}{ours / row['best_known']:14.3f}"
            f"{results[0].relative_error / ours:17.4f}{results[0].time:9.1f}"
            f"{truncated:12.2e}{' *'[not results[1].stable]}",
            *(f"{x:10.2e}" for x in modal),
            flush=True,
        )


def galerkin():
    """errors of the mean-square velocity at equal order, with our own checked by direct solves"""
    cases = {"Rayleigh": materials.viscous_panel(), "loss factor": materials.lossy_panel()}
    cases |= {"viscoelastic": materials.sandwich(MODELS)} if HAVE_DATA else {}
    with (HERE / "yardstick_structures.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["damping"] in cases]
    for row in rows:
        case, order = cases[row["damping"]], int(row["order"])
        system, band = case.system, lqo.Band(float(row["low"]), float(row["high"]), "Hz")
        kept, plain = (lqo.reduce(system, order, focus=band, method=x) for x in ("galerkin", None))
        V = kept.basis[: system.order // 2, : order // 2]
        responses = (
            case.states,
            case.projected_states(V),
            functools.partial(exact.states, plain.system),
        )
        with threadpool_limits(1):
            Z, *reduced = exact.factors(responses, band.span, tolerance=3e-3)
        line = f"  {row['damping']}, {row['low']} to {row['high']} Hz, order {order}:"
        for result, Z_hat, name in zip((kept, plain), reduced, ("galerkin", "first_order")):
            error = exact.from_factors(system, result.system, Z, Z_hat)[1]
            line += (
                f" {name} {error:.2e} ({error / float(row[f'best_{name}'] or 'nan'):.2f} x record,"
                f" reported {result.relative_error / error:.3f} x, {result.time:.1f} s);"
            )
        rivals = (
            best_modes(system, case.parts, band, order // 2),
            snapshots(Z, case.parts, order // 2),
        )
        errors = [(system - rival).h2_norm(band) / system.h2_norm(band) for rival in rivals]
        print(f"{line} modes {errors[0]:.2e}; snapshots {errors[1]:.2e}", flush=True)


def galerkin_speed():
    """panel(120), velocity, 0 to 300 Hz, order 30, against the default method"""
    panel, band = structures.panel(120), lqo.Band(0, 300, "Hz")

    def seconds(method):
        return lqo.reduce(panel.system("velocity"), 30, focus=band, method=method).time

    times = race({method: functools.partial(seconds, method) for method in ("galerkin", None)})
    print(f"  {times['galerkin']:.1f} s = {times['galerkin'] / times[None]:.2f} x the default's")


def timed_reduction(**size):
    result = lqo.reduce(
        structures.panel(60).system("velocity"), focus=lqo.Band(20, 500, "Hz"), **size
    )
    return result.order, result.relative_error, result.time


def tolerance():
    """panel(60), velocity, 20 to 500 Hz: tol=1e-3 against its order"""
    order, error, _ = timed_reduction(tol=1e-3)
    runs = {"tol": {"tol": 1e-3}, "order": {"order": order}}
    times = race(
        {name: lambda size=size: timed_reduction(**size)[2] for name, size in runs.items()}
    )
    print(f"  tol: order {order}, error {error:.4e}, {times['tol']:.1f} s")
    print(f"  order: {times['order']:.1f} s; tol takes {times['tol'] / times['order']:.2f} x that")


def sweep():
    """one sweep of 1500 frequencies to 0.1 % in RMS: modal superposition against a reduced model"""
    panel, damping = structures.panel(60), lqo.ModalDamping(0.01)
    outputs = {"surface": lqo.Output(M=panel.surface, of="velocity")}
    for top, count in ((300, 16), (500, 28)):
        spectrum = lqo.Spectrum([20, top], [1, 1], "Hz")

        def ours(spectrum=spectrum):
            system = lqo.Structure(panel.mass, panel.stiffness, damping, panel.load, outputs)
            model = lqo.reduce(system, tol=1e-2, focus=spectrum).system
            model.frequency_response(np.geomspace(*spectrum.frequencies, 1500), "Hz")
            return model.random_response(spectrum).rms[0]

        rival = functools.partial(superposition, panel, panel.load.T[0], damping, spectrum, count)
        times = race({"ours": lambda: timed(ours)[1], "modes": lambda run=rival: timed(run)[1]})
        print(
            f"  to {top} Hz: {count} modes take {times['modes']:.2f} s, and we "
            f"{times['ours'] / times['modes']:.0f} x that; "
            f"the RMS differ by {ours() / rival()[0] - 1:.0e}"
        )


def band_speed():
    """velocity, 0 to 300 Hz, order 30, against eigsh for 30 modes"""
    for cells in (40, 120):
        line = against_eigsh(structures.panel(cells), "velocity", 30, focus=lqo.Band(0, 300, "Hz"))
        print(f"  panel({cells}): {line}", flush=True)


def shell():
    """CalculiX's S8R plate in a band at order 30, against the same with a regular mass"""
    if not calculix.IS_INSTALLED:
        return print(f"  skipped: {calculix.NOT_INSTALLED}")
    band, rayleigh = lqo.Band(20, 300, "Hz"), (0.01, lqo.Band(30, 1000, "Hz"))
    with tempfile.TemporaryDirectory() as folder:
        deck = calculix.cantilever(folder, "S8R", (26, 10), thickness=0.002)
        plate = lqo.load_structure(
            deck.export(), rayleigh=rayleigh, loads=[(deck.tip, "z")], quadratic="velocity"
        )
    # A hundredth of its diagonal makes the mass regular, and moves the modes by little.
    regular = plate.mass + scipy.sparse.diags_array(plate.mass.diagonal() / 100)
    morley, results = structures.panel(39), {}

    def run(name, mass, K, loads, M):
        damping = lqo.rayleigh_damping(mass, K, *rayleigh)
        system = lqo.LQOSystem.from_second_order(mass, damping, K, loads, M=M)
        results[name] = lqo.reduce(system, 30, focus=band)
        return results[name].time

    cases = {
        "S8R": (plate.mass, plate.stiffness, plate.loads, plate.M),
        "S8R, regular mass": (regular, plate.stiffness, plate.loads, plate.M),
        "panel(39)": (morley.mass, morley.stiffness, morley.load, morley.system("velocity").M),
    }
    times = race({name: functools.partial(run, name, *case) for name, case in cases.items()})
    for name, seconds in times.items():
        print(
            f"  {name}, {len(cases[name][2])} unknowns: error {results[name].relative_error:.2e},"
            f" {seconds:.2f} s; S8R takes {times['S8R'] / seconds:.2f} x that"
        )


def superposition(panel, sensor, damping, spectrum, count):
    """The RMS values from so many modes and one residual vector."""
    with threadpool_limits(1):
        K, mass = panel.stiffness, panel.mass
        solve = LU(K, Ordering(columns=1)).solve
        inverse = LinearOperator(K.shape, solve, dtype=float)
        V = np.hstack([eigsh(K, count, mass, sigma=0, OPinv=inverse)[1], solve(panel.load)])
        V[:, -1] -= V[:, :-1] @ (V[:, :-1].T @ (mass @ V[:, -1]))
        V[:, -1] /= (V[:, -1] @ mass @ V[:, -1]) ** 0.5
        squares = np.einsum("ij,ij->j", V, K @ V)[:, None]
        hertz = np.geomspace(*spectrum.frequencies, 1500)
        s = 2j * np.pi * hertz
        is_modal = isinstance(damping, lqo.ModalDamping)
        loss = 2 * damping.ratio * squares**0.5 * s if is_modal else 1j * damping.eta * squares
        velocities = s * (V.T @ panel.load) / (squares + loss + s**2)
        surface = (velocities.conj() * (V.T @ (panel.surface @ V) @ velocities)).real.sum(axis=0)
        densities = [surface, abs(s * (sensor @ V @ velocities)) ** 2]
        return scipy.integrate.trapezoid(densities, hertz) ** 0.5


def random():
    """random_response of panel(120), against the fewest modes that give its RMS values to 0.1 %"""
    panel = structures.panel(120)
    sensor = np.eye(1, len(panel.load), np.flatnonzero(panel.surface.diagonal())[4000])[0]
    outputs = {
        "surface": lqo.Output(M=panel.surface, of="velocity"),
        "sensor": lqo.Output(sensor, of="acceleration"),
    }

    def ours(damping, spectrum):
        system = lqo.Structure(panel.mass, panel.stiffness, damping, panel.load, outputs)
        return system.random_response(spectrum).rms

    for top, counts in ((500, range(16, 200, 2)), (2000, range(130, 400, 5))):
        spectrum = lqo.Spectrum([20, top], [1, 1], "Hz")
        for damping in (lqo.LossFactor(0.02), lqo.ModalDamping(0.01)):
            rms = ours(damping, spectrum)
            for count in counts:
                rival = functools.partial(superposition, panel, sensor, damping, spectrum, count)
                if (gap := abs(rival() / rms - 1).max()) < 1e-3:
                    break
            runs = {"ours": functools.partial(ours, damping, spectrum), "modes": rival}
            times = race({name: lambda run=run: timed(run)[1] for name, run in runs.items()})
            print(
                f"  to {top} Hz, {type(damping).__name__}: {times['ours']:.2f} s = "
                f"{times['ours'] / times['modes']:.2f} x {count} modes, {gap:.1e} off"
            )


def reduce_structure(structure, output, order, options):
    result = lqo.reduce(structure.system(output), order, **options)
    return (
        f"{2 * len(structure.load):,} states: error {result.relative_error:.4e}, converged "
        f"{result.converged}, {result.time:.0f} s, peak {peak_gigabytes():.2f} GB"
    )


def million():
    """a panel with a million states, displacement, order 30. Assembly is not counted"""
    print(" ", in_new_process(reduce_structure, structures.panel(354), "displacement", 30, {}))


if __name__ == "__main__":
    warnings.simplefilter("ignore", lqo.ConvergenceWarning)
    run_sections(
        modal,
        slender,
        bands,
        galerkin,
        galerkin_speed,
        tolerance,
        sweep,
        band_speed,
        shell,
        random,
        million,
    )
