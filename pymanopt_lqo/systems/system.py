"""What users hold: the linear system with quadratic outputs, and the structure that is one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._common import (
    EPS,
    Array,
    Matrix,
    MatrixLike,
    Operator,
    check_between,
    check_choice,
    check_count,
)
from .._matrices import as_matrix, is_zero
from ..linalg.dense.normal_form import NormalForm
from ..linalg.dense.schur import SchurForm
from ..projection.damping import ImaginaryPart
from ..projection.focus.focus import Focus, check_focus
from ..projection.focus.frequency import Spectrum
from ..projection.local.dynamics import Dynamics
from ..projection.local.second_order import SecondOrder
from ..projection.surrogates.builder import Form
from .analysis import Analysis, SystemMatrices, plain_names
from .blocks import recognized
from .checks import FormsLike, port_matrix, square_matrix, with_outputs
from .outputs import Output
from .responses.beyond_focus import warn_of_signal
from .responses.frequency_response import FrequencyResponse, frequency_response
from .responses.norm import squared_norm
from .responses.random_response import RandomResponse, random_response
from .responses.signal import Input, Signal
from .responses.simulation import simulate
from .responses.trajectory import trajectory
from .state_space import discretized
from .structure import BaseMotion, DampingLike, second_order_matrices, structure_matrices
from .transforms.chain import Chain
from .transforms.constraints import finite_ode, is_too_stiff
from .transforms.difference import difference
from .transforms.explicit import check_first_order, explicit
from .transforms.refusal import explaining

System = TypeVar("System", bound="LQOSystem")


class LQOSystem:
    """E x' = Ax + Bu,  yᵢ = Cᵢx + x'Mᵢx + Dᵢu. Immutable: the matrices are copied.

    Args:
        A: n × n, dense or sparse.
        B: n × m.
        C: p × n, or None.
        M: One n × n matrix per output (a single output's may stand alone), or None. Each may
            be dense, sparse, a ``LinearOperator`` or None, and is symmetrized.
        E: n × n, or None for the identity. It may be singular, if sE − A is not for every s.
        D: p × m, or None.
        dt: For discrete time, the step: Ex₊ = Ax + Bu.

    Raises:
        ValueError: If the shapes do not fit, an entry is not real and finite, or C and M are None.

    Example:
        >>> system = lqo.LQOSystem(A=np.diag([-1, -2]), B=[1, 1], M=np.eye(2))
        >>> system
        <LQOSystem: 2 states, 1 input, 1 output (quadratic), dense>
        >>> (system - system).n_outputs  # the difference of two systems is one too
        1
    """

    _given: Analysis | None = None

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike | None = None,
        M: FormsLike = None,
        E: MatrixLike | None = None,
        D: MatrixLike | None = None,
        dt: float | None = None,
    ) -> None:
        A, dt = square_matrix("A", A), None if dt is None else check_between("dt", dt)
        E, B = None if E is None else as_matrix("E", E, A.shape), port_matrix("B", B, A.shape[0], 0)
        # A structure is worked on without any scaling of its rows.
        structure = recognized(A, E, B) if dt is None else None
        dynamics, inputs = structure or (Dynamics(A, E, is_singular=None), B)
        self._analysis = Analysis(with_outputs(dynamics, inputs, C, M, D)._replace(dt=dt))
        if structure:
            self._given = Analysis(self._analysis.matrices._replace(dynamics=Dynamics(A, E), B=B))

    @staticmethod
    def from_second_order(
        mass: MatrixLike,
        damping: MatrixLike,
        stiffness: MatrixLike,
        B: MatrixLike,
        C: MatrixLike | None = None,
        M: FormsLike = None,
        D: MatrixLike | None = None,
    ) -> Structure:
        """The structure  mass · q'' + damping · q' + stiffness · q = Bu,  with unnamed outputs.

        Args:
            mass, damping, stiffness: As for ``Structure``.
            B: The forces, n × m.
            C, M: As for ``LQOSystem``. They may act on q alone, or on all of x = (q, q').
                ``M="energy"`` is the kinetic plus the strain energy.
            D: p × m, or None.

        Returns:
            A ``Structure``.

        Raises:
            ValueError: If the shapes do not fit.

        Example:
            >>> lqo.LQOSystem.from_second_order(1, 2, 5, B=1, M="energy").poles().round(6)
            array([-1.+2.j, -1.-2.j])
        """
        return _bound(
            Structure, Analysis(second_order_matrices(mass, damping, stiffness, B, C, M, D))
        )

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_") or name in vars(self):
            self.__delattr__(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"an LQOSystem is immutable: make a new one to change {name}")

    def __repr__(self) -> str:
        counts = {"state": self.order, "input": self.n_inputs, "output": self.n_outputs}
        parts = [f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items()]
        terms = {
            "linear": not is_zero(self._analysis.matrices.C),
            "quadratic": len(self._analysis.forms),
            "feedthrough": self._analysis.matrices.D.any(),
        }
        parts[-1] += f" ({' + '.join(name for name in terms if terms[name]) or 'zero'})"
        parts.append("sparse" if self._analysis.dynamics.is_given_sparse else "dense")
        if self._analysis.matrices.structure and not self._given:
            parts[0] += f" ({self.order // 2:,} unknowns)"
        elif self._analysis.operands:
            parts.append("a difference")
        elif self.E is not None:
            parts.append("with a singular E" if self._analysis.matrices.is_singular else "with E")
        if self.dt is not None:
            parts.append(f"dt = {self.dt:g}")
        return f"<{type(self).__name__}: {', '.join(parts)}>"

    @property
    def A(self) -> Matrix:
        """Dense or CSR, as given."""
        return (self._given or self._analysis).matrices.A

    @property
    def B(self) -> Array:
        """Dense."""
        return (self._given or self._analysis).matrices.B

    @property
    def C(self) -> Array:
        """Dense, and zero if it was absent."""
        return explicit(self._analysis).dense_C

    @property
    def M(self) -> tuple[Operator, ...]:
        """One symmetric matrix per output."""
        return explicit(self._analysis).form_for_each_output

    @property
    def E(self) -> Matrix | None:
        """Dense or CSR, as given; None for the identity."""
        return (self._given or self._analysis).matrices.E

    @property
    def D(self) -> Array:
        """Dense, and zero if it was absent."""
        return explicit(self._analysis).matrices.D

    @property
    def dt(self) -> float | None:
        """None in continuous time."""
        return self._analysis.matrices.dt

    @property
    def focus(self) -> Focus | None:
        """The ``Band``, ``Spectrum`` or ``Horizon`` that it was reduced for, or None.

        ``simulate`` and ``random_response`` warn of an input that lies largely outside it.
        """
        return self._analysis.matrices.focus

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.B)

    @property
    def n_inputs(self) -> int:
        return self.B.shape[1]

    @property
    def n_outputs(self) -> int:
        return len(self._analysis.matrices.D)

    @property
    def output_names(self) -> tuple[str, ...]:
        """Those that a ``Structure`` gave them, or else y1, y2, …"""
        return self._analysis.matrices.names or plain_names(self.n_outputs)

    def __sub__(self, other: LQOSystem) -> LQOSystem:
        """The system whose output is the difference of the two outputs."""
        if not isinstance(other, LQOSystem):
            return NotImplemented
        return system_of(difference(self._analysis, other._analysis))

    def h2_norm(self, focus: Focus | None = None) -> float:
        """The H2 norm:  √(tr CPC' + Σᵢ tr PMᵢPMᵢ),  where P is the controllability Gramian.

        What follows the input at once, such as D, has no H2 norm. It is left out, with a warning.
        For an RMS value, use ``random_response``.

        Args:
            focus: A ``Band``, ``Spectrum`` or ``Horizon`` to limit P to.

        Returns:
            The norm. Above 1000 states it comes from a surrogate, and has about five digits.

        Raises:
            ValueError: If it is infinite, as for an unstable system.

        Example:
            >>> round(lqo.LQOSystem(-2, 2, C=3, M=4).h2_norm(), 6)
            5.0
        """
        check_focus(focus)
        return math.sqrt(squared_norm(self._analysis, focus))

    def frequency_response(self, frequencies: ArrayLike, unit: str = "rad/s") -> FrequencyResponse:
        """The response to harmonic inputs.

        A large system goes through a projection that is good to about 1e-7 of the state.

        Args:
            frequencies: k numbers, in any order.
            unit: ``"rad/s"`` or ``"Hz"``.

        Returns:
            With X = (iωE − A)⁻¹B, an object whose ``linear`` is CX + D, k × p × m, and whose
            ``quadratic`` is X*MᵢX, k × p × m × m. In discrete time exp(iω dt) stands for iω.

        Raises:
            ValueError: If a frequency lies on a pole.

        Example:
            >>> response = lqo.LQOSystem(-1, 1, C=1, M=1).frequency_response([1])
            >>> response.linear.round(6).item(), response.quadratic.real.round(6).item()
            ((0.5-0.5j), 0.5)
        """
        return frequency_response(self._analysis, frequencies, unit)

    def random_response(self, spectrum: Spectrum | Sequence[Spectrum]) -> RandomResponse:
        """The stationary response to independent random inputs.

        Args:
            spectrum: Each input's one-sided power density, per unit of the spectrum's frequency.
                One serves all inputs, or a list has one for each.

        Returns:
            An object with each output's ``rms``, ``psd(frequencies)`` and ``moment(k)``. A linear
            output's RMS is the root of its mean square, and a quadratic one's the root of its mean.
            It also has ``by_input``, and ``von_mises(stress)`` for a ``StressField``.

        Raises:
            ValueError: If the spectrum crosses an undamped mode.

        Example:
            >>> outputs = {"top": lqo.Output(1, of="acceleration")}
            >>> mount = lqo.Structure(1, 4e5, lqo.ModalDamping(0.05), lqo.BaseMotion(1), outputs)
            >>> mount.random_response(lqo.Spectrum([20, 2000], [0.04, 0.04], "Hz"))
            output  RMS
            top     7.9407
        """
        return random_response(self._analysis, spectrum, self.output_names)

    def gramians(self) -> tuple[Array, Array]:
        """The controllability and the observability Gramian.

        Returns:
            P and Q with AP + PA' + BB' = 0 and A'Q + QA + C'C + Σᵢ MᵢPMᵢ = 0, where A and B stand
            for E⁻¹A and E⁻¹B. In discrete time, APA' − P and A'QA − Q replace the first two terms.

        Raises:
            ValueError: If the system is unstable, or sparse with over 5000 states.

        Example:
            >>> P, Q = lqo.LQOSystem(-2, 2, M=2).gramians()
            >>> round(P.item(), 6), round(Q.item(), 6)
            (1.0, 1.0)
        """
        with explaining(self._analysis), self._analysis.threads():
            dense = Chain.of(self._analysis, None, split=False).inner.dense
            Z, L = dense.controllability_factor, dense.observability_factor
            L = L if self.dt is None else (L - dense.A.T @ L) / math.sqrt(2)
            return Z @ Z.T, L @ L.T

    def _schur_form(self) -> SchurForm:
        analysis = self._analysis
        check_first_order(analysis)
        with analysis.threads():
            return (
                analysis.remembered(finite_ode) if analysis.matrices.is_singular else analysis
            ).dense.schur

    def poles(self) -> Array:
        """The finite eigenvalues of (A, E).

        Returns:
            Complex numbers: the rightmost first, or in discrete time the largest first.

        Raises:
            ValueError: If the system is sparse with over 5000 states, or has a loss factor.

        Example:
            >>> lqo.LQOSystem(np.diag([-3, -1]), [1, 1], [1, 1]).poles()
            array([-1.+0.j, -3.+0.j])
        """
        poles = np.sort_complex(self._schur_form().eigenvalues)[::-1]
        return poles if self.dt is None else poles[np.argsort(-abs(poles), kind="stable")]

    def is_stable(self) -> bool:
        """Whether every free motion decays.

        Returns:
            True if all poles lie in the open left half-plane, or inside the unit circle.

        Raises:
            ValueError: If the system is sparse with over 5000 states, or has a loss factor.

        Example:
            >>> lqo.LQOSystem(0.5, 1, 1).is_stable(), lqo.LQOSystem(0.5, 1, 1, dt=1).is_stable()
            (False, True)
        """
        form = self._schur_form()
        if self.dt is None:
            structure = self._analysis.matrices.structure
            return form.is_stable or (
                is_too_stiff(self._analysis) and (not structure or structure.damps_every_mode)
            )
        return bool(abs(form.eigenvalues).max() < 1 - 4 * EPS * max(abs(form.T).max(), 1))

    def lyapunov_weight(self, kind: str = "paper") -> Array:
        """A positive definite H with A'H + HA < 0, for ``HWeightedStiefel``.

        Args:
            kind: ``"paper"`` solves A'H + HA + I = 0. ``"observability"`` is the Gramian Q plus
                a trace of that, and gives far more accurate models.

        Returns:
            A dense n × n matrix.

        Raises:
            ValueError: If the system is unstable, or sparse with over 5000 states.

        Example:
            >>> lqo.LQOSystem(-2, 1, 1).lyapunov_weight()
            array([[0.25]])
        """
        check_choice("kind", kind, ("paper", "observability"))
        with explaining(self._analysis), self._analysis.threads():
            return getattr(
                Chain.of(self._analysis, None, split=False).inner.dense, f"{kind}_weight"
            ).copy()

    def simulate(
        self,
        u: Input,
        times: ArrayLike,
        x0: ArrayLike | None = None,
        *,
        return_states: bool = False,
    ) -> Any:
        """The response over time.

        A large system is simulated through a surrogate whose relative H2 error is 1e-7,
        or 1e-5 where that would take many states.

        Args:
            u: A function of time, a constant, or samples at ``times``, one row each, that are
                joined by straight lines. A single value drives every input.
            times: Increasing times. In discrete time, whole steps apart.
            x0: The state at ``times[0]``; by default rest. ``Reduction.project`` gives a reduced
                model's. With a singular E only Ex0 counts.
            return_states: Whether to return the states too.

        Returns:
            The outputs, one row per time and one column per output; or the pair of those and the
            states, also one row per time.

        Raises:
            ValueError: If the sizes do not fit, or the damping is defined only in a band.

        Example:
            >>> lqo.LQOSystem(-1, 1, M=1).simulate(0, [0, np.log(2)], x0=[4]).round(6)
            array([[16.],
                   [ 4.]])
        """
        signal = Signal(u, times, self.n_inputs)
        warn_of_signal(self.focus, signal, self.dt)
        if x0 is None and not (return_states or self._analysis.matrices.has_accelerations):
            return simulate(self._analysis, signal)
        start = np.zeros((self.order, 1)) if x0 is None else port_matrix("x0", x0, self.order, 0)
        if start.shape[1] > 1:
            raise ValueError(f"x0 must be one state, but has shape {start.shape}")
        y, states = trajectory(self._analysis, signal, start, return_states)
        return (y, states) if return_states else y

    def discretize(self, dt: float) -> LQOSystem:
        """The discrete-time system that is exact if each input is held for a whole step.

        It has the same states, so its quadratic outputs are exact too, and ``Reduction.project``
        still serves. A full system with a singular E keeps only the states that have dynamics.

        Args:
            dt: The step.

        Returns:
            A dense ``LQOSystem`` with the same names and focus. ``save`` can write it as C.

        Raises:
            ValueError: If the system is in discrete time already, has over 5000 states, or has a
                damping that is defined only in a band.

        Example:
            >>> halving = lqo.LQOSystem(-1, 1, M=1).discretize(np.log(2))
            >>> halving.A.round(9), halving.B.round(9)
            (array([[0.5]]), array([[0.5]]))
        """
        return system_of(Analysis(discretized(self._analysis, dt)))


class Structure(LQOSystem):
    """An ``LQOSystem`` with the state x = (q, q'), which keeps its own matrices.

    The mass may be singular. An unknown with 1e36 on the stiffness's diagonal, or with no entry in
    any matrix, is held at rest. A loss factor, a complex stiffness and a viscoelastic part are
    defined only frequency by frequency, so they need a ``Band`` or a ``Spectrum``.

    Args:
        mass, stiffness: n × n, dense or sparse. The stiffness may be complex.
        damping: A viscous matrix, a ``ModalDamping``, ``LossFactor`` or ``Viscoelastic``, a list of
            such that add up, or None.
        loads: The forces, n × m, a ``BaseMotion``, or a list of such. Each column is an input.
        outputs: For each name, an ``Output``, or ``"energy"`` for the kinetic plus strain energy.

    Raises:
        ValueError: If the sizes do not fit, or a damping would feed energy in.

    Example:
        >>> stiffness = [[2, -1], [-1, 1]]
        >>> outputs = {"tip": lqo.Output([0, 1]), "energy": "energy"}
        >>> lqo.Structure(np.eye(2), stiffness, lqo.ModalDamping(0.02), [0, 1], outputs)
        <Structure: 4 states (2 unknowns), 1 input, 2 outputs (linear + quadratic), dense>
    """

    def __init__(
        self,
        mass: MatrixLike,
        stiffness: MatrixLike,
        damping: DampingLike = None,
        loads: MatrixLike | BaseMotion | Sequence[MatrixLike | BaseMotion] | None = None,
        outputs: Mapping[str, Output | str] | None = None,
    ) -> None:
        self._analysis = Analysis(structure_matrices(mass, stiffness, damping, loads, outputs))

    @property
    def _dynamics(self) -> SecondOrder:
        dynamics = self._analysis.dynamics
        assert isinstance(dynamics, SecondOrder)
        return dynamics

    @property
    def stiffness(self) -> Matrix:
        """Dense or CSR, and real or complex, as given."""
        parts = [1j * x.part for x in self._dynamics.materials if isinstance(x, ImaginaryPart)]
        return sum(parts, self._dynamics.matrices[0])

    @property
    def damping(self) -> Matrix:
        """The viscous matrix, which is zero if there was none. Other kinds are no part of it."""
        return self._dynamics.matrices[1]

    @property
    def mass(self) -> Matrix:
        """Dense or CSR, as given."""
        return self._dynamics.matrices[2]

    @property
    def loads(self) -> Array:
        """The forces: dense, n × m. A base motion's is −mass · influence.

        From an export, that product includes the unknowns that are held.
        """
        return self.B[self.order // 2 :]


def analysis_of(system: LQOSystem) -> Analysis:
    """What has been computed for a system, and the means to compute more."""
    return system._analysis


def given_analysis(system: LQOSystem) -> Analysis:
    """The same, but of the first-order blocks in which a structure may have been given."""
    return system._given or system._analysis


def bind(system: LQOSystem, analysis: Analysis) -> None:
    """Give a system under construction its matrices, in place of ``LQOSystem.__init__``."""
    system._analysis = analysis


def _bound(kind: type[System], analysis: Analysis) -> System:
    bind(system := kind.__new__(kind), analysis)
    return system


def system_of(analysis: Analysis) -> LQOSystem:
    """The system with these matrices, which are not checked again."""
    return _bound(LQOSystem, analysis)


def users_system(matrices: SystemMatrices) -> LQOSystem:
    """The same; and a ``Structure``, if the matrices are one's."""
    return _bound(Structure if matrices.structure else LQOSystem, Analysis(matrices))


def with_fields(system: LQOSystem, **fields: Any) -> LQOSystem:
    """The same with other outputs or names, which are fields of ``SystemMatrices``."""
    matrices = system._analysis.matrices._replace(**fields)
    if system._given is None:
        return users_system(matrices)
    twin = _bound(type(system), Analysis(matrices))
    twin._given = Analysis(system._given.matrices._replace(**fields))
    return twin


def small_analysis(form: Form, D: Array, places: tuple[int, ...]) -> Analysis:
    """The analysis of a surrogate, whose decompositions are known."""
    model = form if isinstance(form, NormalForm) else form.realization
    return Analysis(SystemMatrices.of(model, D, places), form)


def check_system(name: str, value: object) -> None:
    if not isinstance(value, LQOSystem):
        hint = "; pass result.system" * hasattr(value, "system")
        hint += "; pass one member, from its at(...)" * hasattr(value, "from_samples")
        raise ValueError(f"{name} must be an LQOSystem, not {type(value).__name__}{hint}")


def check_reducible(system: LQOSystem, order: int) -> None:
    check_system("system", system)
    matrices = analysis_of(system).matrices
    check_count("order", order, most=None if matrices.is_sampled else system.order)
    if not system.B.any() or (is_zero(matrices.C) and not matrices.M):
        raise zero_output_error()


def zero_output_error(focus: Focus | None = None) -> ValueError:
    if focus is not None:
        return ValueError(
            f"the response in {focus} is zero, or too small to compute: it may lie far from "
            "every pole, or no input reaches an output"
        )
    return ValueError(
        "the H2 norm is zero: no input reaches an output through the states, so there is "
        "nothing to reduce; check B, C and M"
    )
