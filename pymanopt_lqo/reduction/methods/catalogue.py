"""The methods by name, with their options."""

import math
import warnings
from collections.abc import Iterable, Mapping

import numpy as np

from ..._common import check_choice, check_count
from ...optimizers.watched import check_optimizer
from .balanced_truncation import balanced_truncation
from .default import default
from .gaai import gaai
from .galerkin import check_galerkin, galerkin, galerkin_orders
from .krylov import krylov
from .method import Method
from .srcg import srcg
from .tsia import tsia

_ITERATION = ("start", "max_iterations", "sylvester", "alpha", "terms", "tolerance")
_SETTINGS = ("line_searcher", "min_relative_gradient_norm", "w_step")  # of a method's own optimizer
_DESCENT = (*_ITERATION, "optimizer", *_SETTINGS[:2])
_SEARCH = ("search", "max_iterations", "optimizer", "start")

DEFAULT_METHOD = "input-normal"
METHODS = {
    DEFAULT_METHOD: Method(default, _SEARCH, goals=("focus", "match_steady_state")),
    "galerkin": Method(
        galerkin,
        _SEARCH,
        goals=("focus", "match_steady_state"),
        orders=galerkin_orders,
        check=check_galerkin,
        keeps_form=True,
    ),
    "gaai": Method(gaai, ("w_step", *_DESCENT), ignored=("precondition",)),
    "srcg": Method(srcg, ("H", "precondition", *_DESCENT)),
    "bt": Method(balanced_truncation, goals=("focus",)),
    "krylov": Method(krylov),
    "tsia": Method(tsia, _ITERATION, ignored=("precondition",)),
}


def checked_options(
    name: str, options: Mapping[str, object], goals: Iterable[str]
) -> dict[str, object]:
    """Those that the method takes. This catches a wrong one before the long part of the work."""
    check_choice("method", name, METHODS)
    known, ignored, honoured = METHODS[name].options, METHODS[name].ignored, METHODS[name].goals
    for goal in set(goals) - set(honoured):
        able = " or ".join(repr(other) for other in METHODS if goal in METHODS[other].goals)
        raise ValueError(f"method {name!r} cannot take {goal}; use {able}")
    for option in options:
        if option in ignored:
            warnings.warn(f"{option} has no effect on method {name!r}", stacklevel=4)
        elif option not in known:
            offered = f"its options are {', '.join(known)}" if known else "it has none"
            raise ValueError(f"{option} is not an option of method {name!r}; {offered}")
    if options.get("optimizer") is not None:
        check_optimizer("optimizer", options["optimizer"])
        for option in options.keys() & _SETTINGS:
            raise ValueError(f"{option} is a setting of the method's own optimizer, not of yours")
    if isinstance(options.get("start"), str) and known == _SEARCH:
        raise ValueError(f"the start of method {name!r} must be a reduced model")
    search = options.get("search", 0)
    if not isinstance(search, int | float | np.number) or not 0 <= search < math.inf:
        raise ValueError(f"search must be a finite number of at least 0, not {search!r}")
    check_count("max_iterations", options.get("max_iterations", 0), least=0)
    return {
        option: value for option, value in options.items() if option in known and value is not None
    }
