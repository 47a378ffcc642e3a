"""The error against iterations, and against the order."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._common import check_choice
from ..reduction.result import Reduction
from .panels import Results, finish, own_axes, with_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def convergence(results: Results, ax: Axes | None = None, *, of: str = "error") -> Axes:
    """The ``"error"``, or the ``"gradient"`` norm relative to the first, at each iteration.

    Here and below, ``results`` is one result, several, or a dict from labels to results.
    """
    check_choice("of", of, ("error", "gradient"))
    ax = own_axes(ax)
    for label, result in with_labels(results):
        values = np.array(result.history if of == "error" else result.gradient_norms)
        values = values if of == "error" else values / values[0]
        ax.semilogy(values, marker="o" if len(values) < 30 else "", markersize=3, label=label)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return finish(
        ax, "iteration", "relative H2 error" if of == "error" else "relative gradient norm"
    )


def error_against_order(results: Iterable[Reduction], ax: Axes | None = None) -> Axes:
    """One line per method. An unstable model leaves a gap."""
    ax, results = own_axes(ax), list(results)
    for method in dict.fromkeys(result.method for result in results):
        points = sorted((r.order, r.relative_error) for r in results if r.method == method)
        ax.semilogy(*zip(*points), marker="o", markersize=4, label=method)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return finish(ax, "order", "relative H2 error")
