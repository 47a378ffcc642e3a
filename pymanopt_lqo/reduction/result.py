"""What the user gets from ``reduce``."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from .._common import Array
from ..focus.focus import Focus
from ..focus.horizon import Horizon
from ..systems.simulation import Input, Signal
from ..systems.system import LQOSystem


@dataclass(frozen=True, eq=False, repr=False)
class Reduction:
    """The result of ``reduce``.

    Attributes:
        system: The reduced model.
        relative_error: ‖Σ − Σ̂‖ / ‖Σ‖ in the focus's norm, or in the H2 norm, where it is
            ``inf`` if the model is unstable.
        converged: Whether the method converged to a stable model, with an error that can be
            trusted and that meets ``tol``. If not, ``notes`` says why.
        stable: Whether the model is stable.
        method: The method's name.
        basis: The n × r matrix that rebuilds the state: x ≈ basis @ x̂.
        history: The relative error at each iteration, the start included. During the search
            for better minima, the best so far.
        gradient_norms: The norm of the Riemannian gradient there; NaN for the baselines.
        full_norm: ‖Σ‖.
        surrogate_error: The estimated relative error of the surrogate; 0 if there was none.
        time: Seconds taken.
        notes: Anything else that you should know.
        focus: What the errors and the norm refer to; None for the H2 norm.
    """

    system: LQOSystem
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

    @property
    def order(self) -> int:
        return self.system.order

    def output_error_bound(self, u: Input, times: ArrayLike) -> float:
        """A bound on |y − ŷ| at all these times: ‖Σ − Σ̂‖ (‖u‖ + ‖u‖²), with u's L2 norm.

        ``u`` and ``times`` are as for ``LQOSystem.simulate``. Of the focuses, only a horizon
        that covers the times gives a bound.
        """
        signal, focus = Signal(u, times, self.system.n_inputs), self.focus
        duration = signal.times[-1] - signal.times[0]
        if focus is not None and not (
            isinstance(focus, Horizon) and duration <= focus.time * (1 + 1e-12)
        ):
            raise ValueError(
                f"the error is known only in {focus}, which gives no bound for these times; "
                "(system - result.system).h2_norm() is the error that would"
            )
        size = signal.l2_norm()
        return self.relative_error * self.full_norm * (size + size**2) if size else 0.0

    def __repr__(self) -> str:
        rows = [
            ("method", self.method),
            ("order", self.order),
            *([("focus", self.focus)] if self.focus else []),
            ("relative H2 error", f"{self.relative_error:.4e}"),
            ("stable", "yes" if self.stable else "NO"),
            ("converged", "yes" if self.converged else "NO"),
            ("time", f"{self.time:.2f} s"),
            *(("note", note) for note in self.notes),
        ]
        return "\n".join(f"{label:<19}{value}" for label, value in rows)
