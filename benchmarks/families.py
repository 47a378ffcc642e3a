"""Reducing once for many designs.  python benchmarks/families.py [section ...]"""

import csv
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import pymanopt_lqo as lqo

import designs
import structures
from measure import in_new_process, peak_gigabytes, run_sections, timed

BAND, TOL, COUNT = lqo.Band(*designs.BAND, "Hz"), 1e-2, 1000


def yardstick_rows():
    with Path(__file__).with_name("yardstick_families.csv").open() as file:
        return [(int(row["order"]), float(row["best_known"])) for row in csv.DictReader(file)]


def worst_error(references, member):
    return max(full.error_of(member(design)) for design, full in references)


def reduced_member(result):
    return lambda design: designs.Small.of(result.system.at(design))


def yardstick():
    """the worst error among 40 unseen members of zoned_panel(40)"""
    panel, family = designs.Panel(40), lqo.Family(lqo.Structure, **structures.zoned_panel(40))
    references = [(design, panel.exact(design)) for design in designs.unseen(4)]
    for order, best in yardstick_rows():
        result = lqo.reduce(family, order, focus=BAND, progress=False)
        error = worst_error(references, reduced_member(result))
        print(
            f"order {order:>3}: {error:.2e}, which is {error / best:.2f} x the best known; "
            f"reported {result.relative_error:.2e}, in {result.time:.0f} s",
            flush=True,
        )


def study(cells, zones):
    """From the assembled matrices to the RMS of all designs."""
    arguments = structures.zoned_panel(cells, zones)
    result, reducing = timed(
        lambda: lqo.reduce(
            lqo.Family(lqo.Structure, **arguments), tol=TOL, focus=BAND, progress=False
        )
    )
    chosen = designs.unseen(zones[0] * zones[1], COUNT, 0, seed=1)
    rms, evaluating = timed(lambda: result.system.rms(BAND, chosen))
    return result, rms[:, 0], reducing, evaluating, peak_gigabytes()


def pooled_modes(panel, references, chosen):
    """The modes of ever more corners, cut to as few directions as meet the tolerance.

    It is told the true errors for free, and is charged only for its last attempt.
    """
    corners, bases, analysing = np.random.default_rng(0).permutation(16), [], 0
    for corner in [None, *corners]:
        shares = 0.5 if corner is None else corner >> np.arange(4) & 1
        (V, _), seconds = timed(
            lambda x=shares: panel.modal_analysis(1.5e-3 + 1e-3 * x * np.ones(4))
        )
        bases.append(V)
        analysing += seconds
        U, pooling = timed(lambda: np.linalg.svd(np.hstack(bases), full_matrices=False)[0])
        if worst_error(references, panel.projection(U)) <= TOL:
            break
    size = U.shape[1]
    while worst_error(references, panel.projection(U[:, : size - 5])) <= TOL:
        size -= 5
    member, projecting = timed(lambda: panel.projection(U[:, :size]))
    evaluating = timed(lambda: [member(design).rms() for design in chosen])[1]
    setting_up = analysing + pooling + projecting
    return len(bases), size, setting_up, evaluating, worst_error(references, member)


def thousand_designs():
    """1000 designs of zoned_panel(120) at tol=1e-2, set-up included"""
    result, rms, reducing, evaluating, gigabytes = in_new_process(study, 120, (2, 2))
    panel, chosen = designs.Panel(120), designs.unseen(4, COUNT, 0, seed=1)
    with threadpool_limits(1):
        modal, seconds = timed(lambda: [panel.modal_analysis(x)[1].rms() for x in chosen[:10]])
        each = COUNT * seconds / len(modal)
        references = [(design, panel.exact(design)) for design in designs.unseen(4, 15, 5)]
        error = worst_error(references, reduced_member(result))
        print(f"a modal analysis for each: {each:.0f} s, from {len(modal)} of them")
        print(
            f"family: {reducing:.1f} + {evaluating:.1f} s, {each / (reducing + evaluating):.0f} x "
            f"faster, in {gigabytes:.2f} GB; order {result.order}, error {error:.1e}, reported "
            f"{result.relative_error:.1e}; RMS within {abs(rms[:10] / modal - 1).max():.0e}",
            flush=True,
        )
        pooled, size, setting_up, evaluating, error = pooled_modes(panel, references, chosen)
    print(
        f"modes of {pooled} designs, pooled: {setting_up:.1f} + {evaluating:.1f} s, "
        f"{each / (setting_up + evaluating):.0f} x faster; order {2 * size}, error {error:.1e}"
    )


def parameters():
    """the same study with four zones and with twelve"""
    times = []
    for zones in ((2, 2), (4, 3)):
        result, _, reducing, evaluating, gigabytes = in_new_process(study, 120, zones)
        panel, count = designs.Panel(120, zones), zones[0] * zones[1]
        references = [(design, panel.exact(design)) for design in designs.unseen(count, 10, 10)]
        times.append(reducing + evaluating)
        print(
            f"{count:>2} parameters: {reducing:.1f} + {evaluating:.1f} s, "
            f"{times[-1] / times[0]:.1f} x that of four, in {gigabytes:.2f} GB; order "
            f"{result.order}, error {worst_error(references, reduced_member(result)):.1e}, "
            f"reported {result.relative_error:.1e}",
            flush=True,
        )


if __name__ == "__main__":
    run_sections(yardstick, thousand_designs, parameters)
