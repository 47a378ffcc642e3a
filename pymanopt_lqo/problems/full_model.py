"""The small model that a cost measures against: the system itself, or its surrogate."""

import warnings

from .._common import ConvergenceWarning
from ..projection.focus.focus import Focus
from ..projection.surrogates.builder import SmallModel
from ..projection.surrogates.refiner import NEEDED_ERROR, Refiner
from ..systems.surrogate import Surrogate, not_converged_note
from ..systems.system import LQOSystem


def focus_for(system: LQOSystem, focus: Focus | None) -> Focus | None:
    """By default that of a ``Surrogate``, which means nothing outside it."""
    return system.focus if focus is None and isinstance(system, Surrogate) else focus


def accurate_model(refiner: Refiner) -> SmallModel:
    found = refiner.accurate()
    if found.error > NEEDED_ERROR:
        warnings.warn(not_converged_note(found), ConvergenceWarning, stacklevel=3)
    return found
