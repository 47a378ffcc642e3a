"""To and from the linear models of pyMOR, python-control and ``scipy.signal``."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse

from .._common import Array, check_choice, import_extra, unused
from ..systems.checks import FormsLike
from ..systems.state_space import as_ode
from ..systems.system import LQOSystem, analysis_of, check_system


def from_lti(model: Any, M: FormsLike = None) -> LQOSystem:
    """The system of a pyMOR ``LTIModel``, or of a ``StateSpace`` of python-control or SciPy.

    Args:
        model: Its E, D and time step are kept. An unspecified step becomes 1.
        M: The quadratic outputs on its states, as for ``LQOSystem``.

    Returns:
        An ``LQOSystem``.

    Raises:
        ValueError: If the model is of another kind, or has parameters.

    Example:
        >>> from scipy.signal import StateSpace
        >>> lqo.from_lti(StateSpace(-1, 1, 1, 0), M=2)
        <LQOSystem: 1 state, 1 input, 1 output (linear + quadratic), dense>
    """
    libraries = {kind.__module__.split(".")[0] for kind in type(model).__mro__}
    if "pymor" in libraries and hasattr(model, "to_abcde_matrices"):
        if model.parametric:
            raise ValueError("the pyMOR model has parameters; fix their values first")
        start = getattr(model, "initial_data", None)
        if start is not None and start.as_range_array().norm().any():
            message = "the pyMOR model's initial_data is dropped: an LQOSystem starts from rest"
            warnings.warn(message, stacklevel=2)
        step, (A, B, C, D, E) = model.sampling_time, model.to_abcde_matrices()
    elif libraries & {"control", "scipy"} and all(hasattr(model, name) for name in "ABCD"):
        step, (A, B, C, D, E) = model.dt, (model.A, model.B, model.C, model.D, None)
    else:
        raise ValueError(
            f"cannot convert a {type(model).__name__}: give a pyMOR LTIModel, or a StateSpace "
            "of python-control or scipy.signal"
        )
    return LQOSystem(A, B, C, M, E, D, float(step) if step else None)


def to_nlsys(system: LQOSystem) -> Any:
    """The system as python-control's ``NonlinearIOSystem``, with its quadratic outputs.

    Args:
        system: Its states, its time step and the names of its outputs are kept. With a singular E,
            the new system has only the states that follow a differential equation.

    Returns:
        A system for ``control.interconnect`` and ``control.input_output_response``.

    Raises:
        ValueError: If the damping is defined only in a band.
        ImportError: Without the extra ``control``.

    Example:
        >>> plant = lqo.to_nlsys(lqo.LQOSystem(-1, 1, C=1, M=2))
        >>> plant.dynamics(0, [3], [1]), plant.output(0, [3], [1])
        (array([-2.]), array([21.]))
    """
    check_system("system", system)
    control, (ode, step) = import_extra("control", "control"), as_ode(analysis_of(system))
    matrices, dynamics = ode.matrices, ode.dynamics

    def update(t: float, x: Array, u: Array, parameters: object) -> Array:
        return dynamics.solve_E(dynamics.A @ x + matrices.B @ u)

    def output(t: float, x: Array, u: Array, parameters: object) -> Array:
        y = matrices.C @ x + matrices.D @ u
        y[list(matrices.places)] += (ode.forms @ np.reshape(x, (-1, 1)))[:, :, 0] @ x
        return step.outputs(y[None], u[None])[0] if step else y

    sizes = {"inputs": system.n_inputs, "states": ode.order, "outputs": _labels(system)}
    return control.NonlinearIOSystem(update, output, dt=system.dt or 0, **sizes)


def to_lti(system: LQOSystem, library: str, *, drop_quadratic: bool = False) -> Any:
    """The linear part as a model of another library, on the same states.

    Args:
        system: The system.
        library: ``"pymor"``, ``"control"`` or ``"scipy"``. The last two have no E and no sparse
            matrices, so they get the dense E⁻¹A and E⁻¹B.
        drop_quadratic: These models have no place for M, so a system that has one is refused
            unless this is true. ``system.M`` still applies to the new model's states.

    Returns:
        That library's ``LTIModel`` or ``StateSpace``. python-control's has the outputs' names.

    Raises:
        ValueError: If the system has an M that is not to be dropped, or an E that does not fit.

    Example:
        >>> lqo.to_lti(lqo.LQOSystem(-1, 1, 1, E=2), "scipy").A
        array([[-0.5]])
    """
    check_system("system", system)
    check_choice("library", library, ("pymor", "control", "scipy"))
    if len(analysis_of(system).forms) and not drop_quadratic:
        raise ValueError(
            f"a {library} model cannot hold the quadratic output M; pass drop_quadratic=True "
            "for the linear part, and keep system.M beside it; or use to_nlsys"
        )
    if library == "pymor":
        matrices = (system.A, system.B, system.C, system.D if system.D.any() else None, system.E)
        copies = [
            scipy.sparse.csc_matrix(x) if scipy.sparse.issparse(x) else x if x is None else x.copy()
            for x in matrices
        ]
        return import_extra("pymor.models.iosys", "pymor").LTIModel.from_matrices(
            *copies, sampling_time=system.dt or 0
        )
    if analysis_of(system).matrices.is_singular:
        raise ValueError(f"a {library} model cannot hold a singular E; a pyMOR model can")
    standard = analysis_of(system).dense
    arrays = [np.array(x) for x in (standard.A, standard.B, system.C, system.D)]
    if library == "scipy":
        return scipy.signal.StateSpace(*arrays, **({"dt": system.dt} if system.dt else {}))
    # Its defaults, which a user may have changed, could make it discrete or drop states.
    return import_extra("control", "control").StateSpace(
        *arrays, system.dt or 0, outputs=_labels(system), remove_useless_states=False
    )


def _labels(system: LQOSystem) -> list[str]:
    """The outputs' names for python-control, where a dot would name a subsystem."""
    taken = set(system.output_names)
    return [unused(x.replace(".", "_"), taken) if "." in x else x for x in system.output_names]
