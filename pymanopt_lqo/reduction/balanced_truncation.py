"""Square-root balanced truncation (Benner, Goyal and Pontes Duff)."""

from ..problems.projection import as_system
from ..systems.system import LQOSystem
from .monitor import Monitor
from .result import Outcome


def balanced_truncation(system: LQOSystem, order: int, monitor: Monitor) -> Outcome:
    dense = system._dense
    directions = dense.normal_form.balancing.directions[:, :order]
    model, rotation = dense.normal_form.project(directions).triangular()
    return Outcome(
        as_system(model, system.D), dense.controllability_factor @ (directions @ rotation)
    )
