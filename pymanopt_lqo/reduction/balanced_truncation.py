"""Square-root balanced truncation (Benner, Goyal and Pontes Duff)."""

from ..problems.projection import as_system
from ..systems.system import LQOSystem
from .monitor import Monitor
from .result import Outcome


def balanced_truncation(system: LQOSystem, order: int, monitor: Monitor) -> Outcome:
    dense = system._dense
    model, basis = dense.normal_form.truncate_to_triangular(order)
    return Outcome(as_system(model, system.D), dense.controllability_factor @ basis)
