"""Which systems a Galerkin projection keeps stable: those whose energy cannot grow."""

from .._matrices import is_symmetric
from ..linalg.sparse.definiteness import is_semidefinite, is_well_definite, plus_transpose
from ..projection.focus.focus import Focus, is_band
from ..projection.local.dynamics import Dynamics
from ..systems.analysis import Analysis
from ..systems.system import LQOSystem, analysis_of, given_analysis

_WAY_OUT = "; the default method takes it"


def galerkin_analysis(system: LQOSystem) -> Analysis:
    """A structure in first-order blocks stays in them, if they show its energy."""
    given = given_analysis(system)
    is_own = given is not analysis_of(system) and not first_order_fault(given.dynamics)
    return given if is_own else analysis_of(system)


def check_no_transform(analysis: Analysis, focus: Focus | None) -> None:
    """Raise unless the system's own matrices can be projected."""
    matrices, structure = analysis.matrices, analysis.matrices.structure
    if matrices.dt is not None:
        fault = "this system is discrete-time" + _WAY_OUT
    elif not structure:
        fault = first_order_fault(analysis.dynamics)
    elif not structure.dissipates(may_factorize=False):
        fault = "this structure's matrices are not symmetric and semidefinite" + _WAY_OUT
    elif (
        not is_band(focus)
        and not structure.materials
        and (matrices.is_sampled or matrices.is_singular)
    ):
        fault = "with a singular mass or an acceleration it needs focus=Band(low, high) (--band)"
    else:
        fault = ""
    if fault:
        raise ValueError(
            "a Galerkin projection needs a damped structure, or a system in continuous time with "
            f"A + A' <= 0 and E > 0, but {fault}"
        )


def first_order_fault(dynamics: Dynamics) -> str:
    A, E = dynamics.A, dynamics.E
    if E is not None and not (is_symmetric(E) and is_well_definite(E, 1e-14)):
        return "this E is not symmetric and positive definite" + _WAY_OUT
    loss = plus_transpose(-A)
    return "" if is_semidefinite(loss, True) else "this A + A' has a positive eigenvalue" + _WAY_OUT
