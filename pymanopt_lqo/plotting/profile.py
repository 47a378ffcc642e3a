"""The performance profile of Dolan and Moré."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..optimizers.race import Race
from .panels import finish, own_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def performance_profile(
    race: Race, ax: Axes | None = None, *, tolerance: float = 1e-3, by: str = "evaluations"
) -> Axes:
    """For each optimizer, the share of problems that it solves within a factor of the fastest.

    A curve starts at the share on which its optimizer is fastest, and ends at the share that it
    solves at all. Higher is better.

    Args:
        race: What ``compare`` returned.
        ax: The axes to draw on. By default new ones.
        tolerance: A problem is solved once no more than this share is left of the gap between the
            start's cost and the least that any optimizer found.
        by: ``"evaluations"`` or ``"time"``.

    Returns:
        The axes.

    Raises:
        ValueError: If ``race`` is not one.

    Example:
        >>> problem = lqo.LQOProblem(lqo.examples.paper(20), lqo.InputNormal(3, 1))
        >>> race = lqo.compare([lqo.LBFGS(), lqo.ScaledConjugateGradient()], problem, verbosity=0)
        >>> len(lqo.plotting.performance_profile(race).lines)
        2
    """
    if not isinstance(race, Race):
        raise ValueError(f"race must be what compare returns, not {type(race).__name__}")
    efforts, ax = race.efforts(tolerance, by), own_axes(ax)
    table = np.array(list(efforts.values())) + 1e-300  # a start may be solved already
    with np.errstate(invalid="ignore"):
        ratios = table / table.min(axis=0)
    end = 1.5 * ratios[np.isfinite(ratios)].max(initial=2)
    for name, own in zip(efforts, ratios):
        factors = np.unique([1, end, *own[own < end]])
        ax.step(factors, (own <= factors[:, None]).mean(axis=1), where="post", label=name)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), ylim=(-0.02, 1.02))
    return finish(ax, f"{by}, over the fastest optimizer's", "share of problems solved")
