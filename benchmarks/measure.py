"""Clocks and memory."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

from pymanopt_lqo.linalg.sparse import supernodal


def timed(function, repeats=1):
    """The last result, and the shortest time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return result, min(times)


def race(runs, rounds=3):
    """The least seconds that each run reports. They take turns, as a machine's speed drifts."""
    times = [[run() for run in runs.values()] for _ in range(rounds)]
    return dict(zip(runs, map(min, zip(*times))))


def peak_gigabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_new_process(function, *arguments):
    """So that the peak memory is that of this call alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def run_sections(*sections):
    """Run the functions named on the command line, or all of them."""
    by_name = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - by_name.keys():
        sys.exit(f"no section {', '.join(unknown)}; there are {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        print(f"\n{name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()


def plain_install(is_plain=True):
    """A context without the extra fast."""
    is_installed = supernodal.is_installed() and not is_plain
    return mock.patch.object(supernodal, "is_installed", lambda: is_installed)
