"""Large models.  python benchmarks/large.py [accuracy] [rivals] [scaling] [dense]"""

import contextlib
import itertools
import time
from unittest import mock

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import pymanopt_lqo as lqo
from pymanopt_lqo.linalg.dense.schur import SchurForm
from pymanopt_lqo.linalg.sparse.factorizations import LU, shifted
from pymanopt_lqo.linalg.sparse.ordering import Ordering
from pymanopt_lqo.manifolds.subspaces import biorthogonalize
from pymanopt_lqo.problems.h2_error import H2Error
from pymanopt_lqo.problems.own_costs import sylvester_solver
from pymanopt_lqo.problems.projection import Projection
from pymanopt_lqo.problems.starts import krylov_bases

from cases import HAVE_DATA, MODELS, NO_DATA, build, rows
from exact import norm_and_error, whole_axis
from measure import in_new_process, peak_gigabytes, plain_install, race, run_sections, timed


def tsia_errors(system, norm, model):
    """TSIA on the full model, with our LU: the exact error of each iterate, the start first."""
    solver = sylvester_solver(system, "sparse")
    while True:
        with threadpool_limits(1):
            error = H2Error(solver, model, SchurForm.of(model.A))
            yield np.sqrt(1 + error.excess() / norm**2) if error.schur.is_stable else np.inf
            model = Projection(system, *biorthogonalize(error.K, error.X)).model


def tsia_seconds(system, order, goal):
    """From the Krylov start until an iterate is that good. Checking it is not counted."""
    norm, start = system.h2_norm(), time.perf_counter()
    bases = krylov_bases(system, order)
    errors, seconds = tsia_errors(system, norm, Projection(system, *bases).model), 0.0
    for error in itertools.islice(errors, 60):
        if error <= goal:
            return seconds
        seconds = time.perf_counter() - start
    return np.inf


def pymor_seconds(system, order, with_our_lu=False):
    """BTReductor on the linear part: as it comes, or with our LU in place of its own."""
    from pymor.core.logger import set_log_levels
    from pymor.reductors.bt import BTReductor

    def run():
        BTReductor(lqo.to_lti(system, "pymor", drop_quadratic=True)).reduce(order)

    ordering = Ordering()
    ours = mock.patch("pymor.bindings.scipy.splu", lambda matrix, **_: LU(matrix, ordering))
    set_log_levels({"pymor": "ERROR"})
    with threadpool_limits(1), ours if with_our_lu else contextlib.nullcontext():
        return timed(run)[1]


def accuracy():
    """the large yardstick cases, with the error taken on the full model by quadrature"""
    if not HAVE_DATA:
        return print(f"  skipped: {NO_DATA}")
    for row in rows(large=True):
        system = build(row)
        result = lqo.reduce(system, row["order"])
        _, exact = norm_and_error(system, result.system, whole_axis(result.system))
        print(
            f"  {row['name']:<27} error {exact:.4e} = {exact / row['best_known']:.4f} x best known,"
            f" reported {result.relative_error / exact:.4f} x that, {result.time:.2f} s"
        )


def compare(name, system, order, with_tsia=False):
    error = lqo.reduce(system, order).relative_error
    runs = {
        "ours": lambda: timed(lambda: lqo.reduce(system, order))[1],
        "pyMOR": lambda: pymor_seconds(system, order),
        "pyMOR with our LU": lambda: pymor_seconds(system, order, with_our_lu=True),
    }
    if with_tsia:
        runs["TSIA"] = lambda: tsia_seconds(system, order, 1.01 * error)
    times = race(runs)
    print(f"  {name}, order {order}: error {error:.4e}, {(ours := times.pop('ours')):.2f} s")
    for rival, seconds in times.items():
        print(f"    {rival:<20}{seconds:7.1f} s = {seconds / ours:.1f} x ours", flush=True)


@plain_install()
def rivals():
    """against TSIA on the full model and pyMOR's balanced truncation"""
    compare("plate-300", lqo.examples.plate(300), 10, with_tsia=True)
    if HAVE_DATA:
        compare("rail_20209", lqo.load(MODELS / "rail_20209.mat", quadratic="mean-square"), 20)


def reduce_plate(points):
    system = lqo.examples.plate(points)
    result = lqo.reduce(system, 10)
    memory, matrix = peak_gigabytes(), shifted(system.A, None, 100.0)
    with threadpool_limits(1):
        return result.time, result.relative_error, memory, timed(lambda: LU(matrix), 2)[1]


def scaling():
    """plates at order 10, against one factorization"""
    for points in (100, 316, 1000):
        seconds, error, memory, one = in_new_process(reduce_plate, points)
        print(
            f"  plate-{points:<5} error {error:.4e}, {seconds:6.2f} s = {seconds / one:4.1f} "
            f"factorizations, peak {memory:.2f} GB",
            flush=True,
        )


def dense():
    """the paper's example at n = 3000, order 10, against one Schur form"""
    system = lqo.examples.paper(3000)
    result, schur = lqo.reduce(system, 10), timed(lambda: scipy.linalg.schur(system.A))[1]
    print(f"  error {result.relative_error:.4e}, {result.time:.2f} s against {schur:.1f} s")


if __name__ == "__main__":
    run_sections(accuracy, rivals, scaling, dense)
