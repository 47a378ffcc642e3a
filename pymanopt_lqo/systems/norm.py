"""The norm of a system or of a difference, whatever its kind."""

import warnings

import numpy as np

from ..analysis import Analysis
from ..focus.focus import Focus
from ..surrogates import norms
from ..transforms.chain import Chain
from ..transforms.refusal import explaining


def squared_norm(analysis: Analysis, focus: Focus | None) -> float:
    """What follows the input at once has no H2 norm. It is left out, with a warning."""
    sides = analysis.operands or (analysis,)
    chains = [Chain.of(side, focus) for side in sides]
    direct = [chain.at_once() for chain in chains]
    if not np.allclose(direct[0], direct[1] if analysis.operands else 0, rtol=1e-9, atol=0):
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
        return norms.squared_distance(first, second, [side.matrices.places for side in sides])
