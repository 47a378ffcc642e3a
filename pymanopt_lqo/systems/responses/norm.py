"""The norm of a system or of a difference, whatever its kind."""

import warnings

from ...projection.focus.focus import Focus
from ...projection.surrogates import norms
from ..analysis import Analysis
from ..transforms.chain import Chain, feedthrough_gap
from ..transforms.refusal import explaining


def squared_norm(analysis: Analysis, focus: Focus | None) -> float:
    """What follows the input at once has no H2 norm. It is left out, with a warning."""
    sides = analysis.operands or (analysis,)
    chains = [Chain.of(side, focus) for side in sides]
    D, is_left_out = (
        feedthrough_gap(*chains)
        if analysis.operands
        else (analysis.matrices.D, chains[0].at_once().any())
    )
    if analysis.matrices.influence is not None and not chains[0].steps:
        # An acceleration is counted whole, and a reduced structure keeps a part of it in D.
        with analysis.threads():
            return norms.squared_norm(analysis.refiner(focus=focus), D)
    if is_left_out:
        warnings.warn("D has no finite H2 norm; this is the norm without D", stacklevel=3)
    with explaining(analysis), analysis.threads():
        if not analysis.operands:
            inner, focus = chains[0].inner, chains[0].focus
            return (
                inner.squared_norm
                if focus is None
                else norms.squared_norm(inner.refiner(focus=focus))
            )
        first, second = (chain.inner.refiner(focus=chain.focus) for chain in chains)
        return norms.squared_distance(first, second, [side.matrices.places for side in sides], D)
