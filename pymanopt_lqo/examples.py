"""Example systems and problems. The same arguments always give the same ones."""

from pymanopt.manifolds import Grassmann, Stiefel

from .manifolds.biorthogonal_grassmann import BiorthogonalGrassmann
from .manifolds.h_weighted_stiefel import HWeightedStiefel
from .manifolds.input_normal import InputNormal
from .problems.problem import LQOProblem
from .projection.focus.frequency import Band
from .projection.focus.horizon import Horizon
from .systems.examples import heat_cube, membrane, paper, plate, random_system
from .systems.system import LQOSystem

__all__ = ["heat_cube", "membrane", "paper", "plate", "problems", "random_system"]


def problems(seed: int = 0) -> dict[str, LQOProblem]:
    """Small problems on all five manifolds, to race optimizers on. They need no files.

    The first are smooth and well scaled. Later ones are stiff, lightly damped or in a focus, and
    the last has no preconditioner.

    Args:
        seed: For the random systems among them.

    Returns:
        Fifteen new problems, by name. Each has an ``initial_point()``.

    Example:
        >>> list(lqo.examples.problems())[:2]
        ['paper/input-normal', 'paper/biorthogonal']
    """
    smooth, random, heat, waves = (
        paper(40, seed),
        random_system(30, 2, 2, seed),
        plate(8),
        membrane(6),
    )

    def weighted(system: LQOSystem, order: int) -> HWeightedStiefel:
        return HWeightedStiefel(system.order, order, system.lyapunov_weight("observability"))

    return {
        "paper/input-normal": LQOProblem(smooth, InputNormal(4, 1)),
        "paper/biorthogonal": LQOProblem(smooth, BiorthogonalGrassmann(40, 4)),
        "paper/weighted": LQOProblem(smooth, weighted(smooth, 4)),
        "paper/stiefel": LQOProblem(smooth, Stiefel(40, 4)),
        "random/input-normal": LQOProblem(random, InputNormal(6, 2)),
        "random/biorthogonal": LQOProblem(random, BiorthogonalGrassmann(30, 6)),
        "random/weighted": LQOProblem(random, weighted(random, 6)),
        "plate/input-normal": LQOProblem(heat, InputNormal(7, 2)),
        "plate/biorthogonal": LQOProblem(heat, BiorthogonalGrassmann(64, 6)),
        "plate/grassmann": LQOProblem(heat, Grassmann(64, 5)),
        "plate/horizon": LQOProblem(heat, InputNormal(5, 2), focus=Horizon(0.03)),
        "membrane/input-normal": LQOProblem(waves, InputNormal(7, 1)),
        "membrane/band": LQOProblem(waves, InputNormal(6, 1), focus=Band(4, 13)),
        "membrane/grassmann": LQOProblem(waves, Grassmann(36, 3), focus=Band(4, 13)),
        "plate/unpreconditioned": LQOProblem(heat, InputNormal(5, 2), precondition=False),
    }
