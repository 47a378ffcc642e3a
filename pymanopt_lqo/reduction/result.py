"""What the user gets from ``reduce``."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array
from ..projection.families.box import in_words
from ..projection.focus.focus import Focus
from ..projection.focus.horizon import Horizon
from ..systems.checks import port_matrix
from ..systems.families.family import Family
from ..systems.responses.signal import Input, Signal
from ..systems.system import LQOSystem, analysis_of
from .projector import StateProjector

Small = TypeVar("Small", LQOSystem, Family)


@dataclass(frozen=True, eq=False, repr=False)
class Reduction(Generic[Small]):
    """The result of ``reduce``.

    Attributes:
        system: The reduced model; for a ``Family``, a small one.
        relative_error: ‖Σ − Σ̂‖ / ‖Σ‖ in the focus's norm, or in the H2 norm, where it is
            ``inf`` if the model is unstable. For a family, the worst that a search found.
        converged: Whether the method converged to a stable model, with an error that can be
            trusted and that meets ``tol``. If not, ``notes`` says why.
        stable: Whether the model is stable, which it is not if poles were kept.
        method: The method's name.
        basis: The n × r matrix that rebuilds the state: x ≈ basis @ x̂. With a singular E
            it lacks any part of x that follows u at once and that no M sees.
        history: The relative error at each iteration, the start included. During the search
            for better minima, the best so far.
        gradient_norms: The norm of the Riemannian gradient there; NaN for the baselines.
        full_norm: ‖Σ‖.
        surrogate_error: The estimated relative error of the surrogate; 0 if there was none.
        time: Seconds taken.
        notes: Anything else that you should know.
        focus: What the errors and the norm refer to; None for the H2 norm.
        kept_poles: How many were kept exactly. The errors and the norm are then those of the rest.
        solver: What solved with a large system; empty for a small one.
        output_errors: Each output's error, relative to its own norm.
        output_weights: The factors on the outputs in ``relative_error`` and ``full_norm``.
        projector: What ``project`` calls. It holds the full system's matrices.
        worst_at: For a family, each parameter's value at the member with the worst error.

    Example:
        >>> result = lqo.reduce(lqo.examples.plate(10), 6)
        >>> result.order, result.converged, result.basis.shape
        (6, True, (100, 6))
    """

    system: Small
    relative_error: float
    converged: bool
    stable: bool
    method: str
    basis: Array
    history: tuple[float, ...]
    gradient_norms: tuple[float, ...]
    full_norm: float
    surrogate_error: float = 0.0
    time: float = 0.0
    notes: tuple[str, ...] = ()
    focus: Focus | None = None
    kept_poles: int = 0
    solver: str = ""
    output_errors: Array = field(default_factory=lambda: np.zeros(1))
    output_weights: Array = field(default_factory=lambda: np.ones(1))
    projector: StateProjector | None = None
    worst_at: dict[str, float] | None = None

    @property
    def order(self) -> int:
        """The model's states, without the algebraic ones."""
        if isinstance(self.system, Family):
            return self.system.order
        E = None if analysis_of(self.system).matrices.structure else self.system.E
        return self.system.order if E is None else int(np.count_nonzero(E.diagonal()))

    def project(self, x: ArrayLike) -> Array:
        """The reduced state for a full one, such as an initial state for ``simulate``.

        It is the one for which the rest, x − ``basis @ state``, has the least effect on later
        outputs. The first call factorizes the full system once for each real pole or conjugate
        pair of the model.

        Args:
            x: A state of the full system, or one in each column.

        Returns:
            A state of ``system``, or one in each column.

        Raises:
            ValueError: If x has another size, or the reduction ran on PETSc.

        Example:
            >>> result = lqo.reduce(lqo.examples.plate(10), 3)
            >>> result.project(result.basis @ [1, 2, 3]).round(6)
            array([1., 2., 3.])
        """
        if self.projector is None:
            raise ValueError("project needs the system's matrices, which a PETSc result lacks")
        states = port_matrix("x", x, len(self.basis), axis=0)
        found = self.projector(states)
        return found[:, 0] if np.ndim(x) == 1 else found

    def output_error_bound(self, u: Input, times: ArrayLike) -> float:
        """A bound on |y − ŷ| from rest, before any simulation.

        Args:
            u, times: As for ``LQOSystem.simulate``.

        Returns:
            ‖Σ − Σ̂‖ (‖u‖ + ‖u‖²), with u's L2 norm. It holds at all these times.

        Raises:
            ValueError: For a family, if poles were kept, or if the focus is no horizon that covers
                the times.

        Example:
            >>> system, times = lqo.examples.plate(10), np.linspace(0, 1, 101)
            >>> result = lqo.reduce(system, 6)
            >>> gap = abs(system.simulate(1, times) - result.system.simulate(1, times)).max()
            >>> bool(gap < result.output_error_bound(1, times))
            True
        """
        if isinstance(self.system, Family):
            raise ValueError("a family's error is an estimate; error_bounds proves one member's")
        signal, focus = Signal(u, times, self.system.n_inputs), self.focus
        duration = signal.times[-1] - signal.times[0]
        if focus is not None and not (
            isinstance(focus, Horizon) and duration <= focus.time * (1 + 1e-12)
        ):
            raise ValueError(
                f"the error is known only in {focus}, which gives no bound for these times; "
                "(system - result.system).h2_norm() is the error that would"
            )
        if self.kept_poles:
            raise ValueError(
                "there is no bound: the poles that are kept magnify the error without end"
            )
        dt = self.system.dt
        size = signal.l2_norm() if dt is None else signal.stepwise_norm(dt)
        # With algebraic states the output has a term in both x and u.
        at_once = (
            (self.order < self.system.order) * 2**0.5 * np.linalg.norm(signal.samples, axis=1).max()
        )
        error = self.relative_error * self.full_norm / self.output_weights.min()
        return error * size * (1 + size + at_once) if size else 0.0

    def __repr__(self) -> str:
        i = int(self.output_errors.argmax())
        worst: str = f"{self.output_errors[i]:.4e} ({self.system.output_names[i]})"
        rows = [
            ("method", self.method),
            ("order", self.order),
            *([("focus", self.focus)] if self.focus else []),
            ("relative H2 error", f"{self.relative_error:.4e}"),
            *([("worst at", in_words(self.worst_at))] if self.worst_at else []),
            *([("worst output", worst)] if len(self.output_errors) > 1 else []),
            (
                "stable",
                "yes"
                if self.stable
                else "but for the poles kept"
                if self.kept_poles and self.converged
                else "NO",
            ),
            ("converged", "yes" if self.converged else "NO"),
            *([("solver", self.solver)] if self.solver else []),
            ("time", f"{self.time:.2f} s"),
            *(("note", note) for note in self.notes),
        ]
        return "\n".join(f"{label:<19}{value}" for label, value in rows)
