"""Finite-element structures.  python benchmarks/vibration.py [modal] [million]"""

from scipy.sparse.linalg import LinearOperator, eigsh
from threadpoolctl import threadpool_limits

import pymanopt_lqo as lqo
from pymanopt_lqo.solvers.factorizations import LU

import structures
from measure import in_new_process, peak_gigabytes, run_sections, timed


def lowest_modes(structure, count):
    """Shift-and-invert Lanczos with our tuned LU, on one BLAS thread, which is its fastest."""
    with threadpool_limits(1):
        K = structure.stiffness
        inverse = LinearOperator(K.shape, LU(K).solve, dtype=float)
        return eigsh(K, count, structure.mass, sigma=0, OPinv=inverse)


def best_of_two(structure, output, order, **options):
    """A new system each time, with nothing cached."""
    runs = (lqo.reduce(structure.system(output), order, **options) for _ in range(2))
    return min(runs, key=lambda result: result.time)


def modal():
    """against eigsh for as many modes as the model has states"""
    for name, structure, output, order in (
        ("panel(120)", structures.panel(120), "displacement", 30),
        ("bar((80, 16, 6))", structures.bar((80, 16, 6)), "velocity", 20),
    ):
        result = best_of_two(structure, output, order)
        rival = timed(lambda s=structure, k=order: lowest_modes(s, k), 2)[1]
        print(
            f"  {name}, {output}, order {order}: error {result.relative_error:.4e}, "
            f"{result.time:.1f} s = {result.time / rival:.2f} x eigsh ({rival:.1f} s)",
            flush=True,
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
    run_sections(modal, million)
