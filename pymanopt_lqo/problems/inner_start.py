"""A user's reduced model to start from, brought to the form of the system that is reduced."""

import numpy as np

from .._matrices import dense
from ..systems.analysis import Analysis
from ..systems.system import LQOSystem, analysis_of, system_of
from ..systems.transforms.chain import Chain
from ..systems.transforms.difference import check_alike


def inner_start(start: LQOSystem, chain: Chain, order: int) -> LQOSystem:
    """With ``order`` states, and the outputs of ``chain.inner``, as far as it has them."""
    given, inner = analysis_of(start), chain.inner.matrices
    check_alike(chain.outer.matrices, given.matrices)
    own = Chain.of(given, chain.focus if given.matrices.is_sampled else None)
    own = own.keeping([], None) if chain.kept else own
    if own.inner.order != order:
        given_order = own.inner.order + own.kept
        raise ValueError(
            f"the start has {given_order} states, but the order is {order + chain.kept}"
        )
    matrices, forms = own.inner.matrices, own.inner.form_for_each_output
    rows = min(len(matrices.D), len(inner.D))
    C, D = (
        np.pad(dense(X)[:rows], ((0, len(inner.D) - rows), (0, 0)))
        for X in (matrices.C, matrices.D)
    )
    M = tuple(forms[i] @ np.eye(C.shape[1]) for i in inner.places)
    D[chain.constant_rows :] = inner.D[chain.constant_rows :]
    return system_of(Analysis(matrices._replace(C=C, M=M, D=D, places=inner.places)))
