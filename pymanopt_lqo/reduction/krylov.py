"""Galerkin projection on a Krylov space. The model may be unstable."""

from ..problems.projection import Projection, as_system
from ..problems.starts import galerkin_left_basis, krylov_basis
from ..systems.system import LQOSystem
from .monitor import Monitor
from .result import Outcome


def krylov(system: LQOSystem, order: int, monitor: Monitor) -> Outcome:
    V = krylov_basis(system, order)
    model = Projection(system, galerkin_left_basis(system, V), V).model
    return Outcome(as_system(model, system.D), V)
