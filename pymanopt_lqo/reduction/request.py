"""What the user asked for, checked before the long part of the work."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._common import check_between, check_choice, check_count
from ..problems.inner_start import inner_start
from ..projection.focus.focus import Focus, check_focus
from ..systems.system import check_system
from ..systems.transforms.chain import Chain
from .methods.catalogue import DEFAULT_METHOD, METHODS, checked_options
from .methods.method import Start


class Request(NamedTuple):
    """The arguments of ``reduce`` that say what the model should be."""

    order: int | None
    tol: float | None
    focus: Focus | None
    match_steady_state: bool
    method: str
    options: Mapping[str, object]
    output_weights: object = None
    start: Start | None = None

    @property
    def search(self) -> float:
        """The effort on better minima; 0 for a method that has no search."""
        has_search = "search" in METHODS[self.method].options
        return float(self.options.get("search", has_search))  # type: ignore[arg-type]

    def behind(self, chain: Chain) -> Request:
        """The same for the ODE at the end of the chain, which lacks the poles that are kept."""
        order, start, inner = self.order, self.start, chain.inner
        if order is not None:
            most = None if inner.matrices.is_sampled else chain.outer.order
            if check_count("order", order, most=most) <= chain.kept:
                raise ValueError(
                    f"order must be above the {chain.kept} poles that are kept, not {order}"
                )
            order -= chain.kept
        if chain.kept and self.match_steady_state:
            raise ValueError(
                "match_steady_state: with poles that are kept, no steady state is reached"
            )
        if start and order:
            is_ours = not chain.steps and np.shape(start.basis) == (inner.order, order)  # type: ignore[arg-type]
            start = Start(inner_start(start.system, chain, order), start.basis if is_ours else None)
        return self._replace(order=order, focus=chain.focus, start=start)

    @classmethod
    def checked(
        cls,
        order: int | None = None,
        tol: float | None = None,
        focus: Focus | None = None,
        match_steady_state: bool = False,
        method: str | None = None,
        output_weights: object = None,
        **options: object,
    ) -> Request:
        if (order is None) == (tol is None):
            raise ValueError("give either order or tol, not both and not neither")
        order = None if order is None else check_count("order", order)
        tol = None if tol is None else check_between("tol", tol)
        check_focus(focus)
        if match_steady_state not in (True, False):
            raise ValueError(
                f"match_steady_state must be True or False, not {match_steady_state!r}"
            )
        if isinstance(output_weights, str):
            check_choice("output_weights", output_weights, ("equal",))
        name = DEFAULT_METHOD if method is None else method
        goals = ["focus"] * (focus is not None) + ["match_steady_state"] * bool(match_steady_state)
        options = checked_options(name, options, goals)
        start = None if isinstance(options.get("start", ""), str) else options.pop("start")
        if start is not None:
            start = Start(getattr(start, "system", start), getattr(start, "basis", None))  # type: ignore[arg-type]
            check_system("start", start.system)
            if order is None:
                raise ValueError("a start fixes the order, so give order in place of tol")
        assert start is None or isinstance(start, Start)
        return cls(order, tol, focus, match_steady_state, name, options, output_weights, start)
