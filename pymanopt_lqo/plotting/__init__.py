"""Pictures of reductions. Each function takes and returns Matplotlib axes (extra ``plot``)."""

from .dynamics import outputs, poles
from .errors import convergence, error_against_order
from .frequency import frequency_response
from .profile import performance_profile
from .summary import overview

__all__ = [
    "convergence",
    "error_against_order",
    "frequency_response",
    "outputs",
    "overview",
    "performance_profile",
    "poles",
]
