"""The error against iterations, and against the order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common import check_choice
from ..optimizers.run import Run
from ..reduction.result import Reduction
from .panels import finish, own_axes, with_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def convergence(results: Any, ax: Axes | None = None, *, of: str = "error") -> Axes:
    """How a reduction or an optimizer got on, at each iteration.

    Args:
        results: One result, a list, or a dict from labels to results. Each is from ``reduce``, from
            an optimizer's ``run``, or a run of ``compare``, which is drawn by evaluations. One of
            Pymanopt's own optimizers must have had ``log_verbosity=1``.
        ax: The axes to draw on. By default new ones.
        of: ``"error"``, which for an optimizer means its cost; or ``"gradient"``, the norm relative
            to the first.

    Returns:
        The axes.

    Raises:
        ValueError: If a result has no history.

    Example:
        >>> problem = lqo.LQOProblem(lqo.examples.paper(20), lqo.InputNormal(3, 1))
        >>> lqo.plotting.convergence(lqo.LBFGS(verbosity=0).run(problem)).get_ylabel()
        'cost'
    """
    check_choice("of", of, ("error", "gradient"))
    if not isinstance(results, Mapping):
        results = list(results) if isinstance(results, Iterable) else [results]
    pairs = list(
        results.items() if isinstance(results, Mapping) else zip(map(_label, results), results)
    )
    ax, are_errors = own_axes(ax), all(isinstance(x, Reduction) for _, x in pairs)
    if len({isinstance(x, Run) for _, x in pairs}) > 1:
        raise ValueError("runs of compare count evaluations, so they need axes of their own")
    for label, result in pairs:
        values = np.array(_history(result, of))
        values = values if of == "error" else values / values[0]
        values = (
            values**2
            if of == "error" and isinstance(result, Reduction) and not are_errors
            else values
        )
        steps = result.evaluations if isinstance(result, Run) else np.arange(len(values))
        ax.plot(steps, values, marker="o" if len(values) < 30 else "", markersize=3, label=label)
    if not any((line.get_ydata() < 0).any() for line in ax.lines):
        ax.set_yscale("log")
    ax.xaxis.get_major_locator().set_params(integer=True)
    name = (
        "relative gradient norm"
        if of == "gradient"
        else "relative H2 error"
        if are_errors
        else "cost"
    )
    return finish(
        ax, "evaluations" if any(isinstance(x, Run) for _, x in pairs) else "iteration", name
    )


def _label(result: Any) -> str:
    if isinstance(result, Reduction):
        return with_labels(result)[0][0]
    return (getattr(result, "log", None) or {}).get("optimizer", "optimizer")


def _history(result: Any, of: str) -> Sequence[float]:
    if isinstance(result, Reduction):
        return result.history if of == "error" else result.gradient_norms
    own, logged = ("costs", "cost") if of == "error" else ("gradient_norms", "gradient_norm")
    log = (getattr(result, "log", None) or {}).get("iterations") or {}
    if np.isnan(values := getattr(result, own, log.get(logged, ()))).all():
        raise ValueError(
            f"this {type(result).__name__} has no history of the {of}; give the optimizer "
            "log_verbosity=1, or follow its cost with compare"
        )
    return values


def error_against_order(results: Iterable[Reduction], ax: Axes | None = None) -> Axes:
    """The relative error over the order, with one line per method. An unstable model leaves a gap.

    Args:
        results: Results of ``reduce``.
        ax: The axes to draw on. By default new ones.

    Returns:
        The axes.

    Example:
        >>> sweep = [lqo.reduce(lqo.examples.plate(6), order) for order in (2, 4, 6)]
        >>> lqo.plotting.error_against_order(sweep).get_xlabel()
        'order'
    """
    ax, results = own_axes(ax), list(results)
    for method in dict.fromkeys(result.method for result in results):
        points = sorted((r.order, r.relative_error) for r in results if r.method == method)
        ax.semilogy(*zip(*points), marker="o", markersize=4, label=method)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return finish(ax, "order", "relative H2 error")
