"""The methods by name, with their options."""

import warnings
from collections.abc import Mapping

from .._common import check_choice
from .balanced_truncation import balanced_truncation
from .gaai import gaai
from .input_normal import input_normal
from .krylov import krylov
from .method import Method
from .srcg import srcg
from .tsia import tsia

_ITERATION = ("start", "max_iterations", "sylvester", "alpha", "terms", "tolerance")
_DESCENT = (*_ITERATION, "line_searcher", "min_relative_gradient_norm")

DEFAULT_METHOD = "input-normal"
METHODS = {
    DEFAULT_METHOD: Method(input_normal, ("search", "max_iterations")),
    "gaai": Method(gaai, ("w_step", *_DESCENT), ignored=("precondition",)),
    "srcg": Method(srcg, ("H", "precondition", *_DESCENT)),
    "bt": Method(balanced_truncation),
    "krylov": Method(krylov),
    "tsia": Method(tsia, _ITERATION, ignored=("precondition",)),
}


def checked_options(name: str, options: Mapping[str, object]) -> dict[str, object]:
    """Those that the method takes. This catches a wrong name before the long part of the work."""
    check_choice("method", name, METHODS)
    _, known, ignored = METHODS[name]
    for option in options:
        if option in ignored:
            warnings.warn(f"{option} has no effect on method {name!r}", stacklevel=4)
        elif option not in known:
            offered = f"its options are {', '.join(known)}" if known else "it has none"
            raise ValueError(f"{option} is not an option of method {name!r}; {offered}")
    return {option: value for option, value in options.items() if option in known}
