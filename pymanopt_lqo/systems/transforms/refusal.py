"""Saying why a system is unstable, in the user's terms."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ..._matrices import is_zero
from ...linalg.dense.schur import UnstableError
from ...linalg.sparse.arnoldi import ritz_values
from ...projection.local.choice import direct_solver
from ...projection.local.second_order import SecondOrder
from ..analysis import Analysis


@contextlib.contextmanager
def explaining(outer: Analysis) -> Iterator[None]:
    """Rewords an ``UnstableError`` from the ODE that stands for this system."""
    try:
        yield
    except UnstableError as error:
        if error.cause:
            raise
        if outer.matrices.dt is not None:
            z = (1 + error.pole) / (1 - error.pole)
            value = f"{z.real:.6g}" if abs(z.imag) <= 1e-9 * abs(z) else f"{z:.6g}"
            cause = f"the discrete-time system has the pole {value}, not inside the unit circle"
            raise UnstableError(z, cause) from None
        raise UnstableError(error.pole, _cause(outer, error)) from None


def _cause(outer: Analysis, error: UnstableError) -> str:
    dynamics, pole = outer.dynamics, error.pole
    if isinstance(dynamics, SecondOrder):
        if (
            count := dynamics.has_energy
            and dynamics.rigid_modes(direct_solver(dynamics))[0].shape[1]
        ):
            return (
                f"the structure is free, with {count} rigid-body mode{'s' * (count > 1)}; support "
                "it, or give a Band that leaves out 0"
            )
        if is_zero(dynamics.D.entries):
            return f"{error.finding}, because the structure has no damping; add some"
    if abs(pole.real) <= 1e-9 * abs(pole.imag) and pole.imag:
        return f"{error.finding}: that mode has no damping"
    if not outer.matrices.is_singular and pole.real > 0 and abs(pole) <= 1:
        start = np.random.default_rng(0).standard_normal((outer.order, 1))
        if abs(ritz_values(dynamics.apply, start, min(40, outer.order))[0]).max() <= 1.001:
            return (
                f"{error.finding}, and all lie within the unit circle; if the model is "
                "discrete-time, give dt (--dt)"
            )
    return error.finding
