"""Poles far below every shift are hard to see. The error must not pass over them."""

import numpy as np
import pytest
import scipy.sparse

import pymanopt_lqo as lqo

import reference


def plate_with_a_slow_resonance(rate, load, sharpness):
    """It holds a third of the norm, however small its states are."""
    base, block = lqo.examples.plate(12), rate * np.array([[-1, sharpness], [-sharpness, -1]])
    gain = 0.3 * base.h2_norm() * np.sqrt(2 * rate) / load
    A, M = (scipy.sparse.block_diag(x) for x in ([base.A, block], [base.M[0], 0 * block]))
    B, C = np.vstack([base.B, [load, 0], [0, 0]]), np.append(base.C, [gain, 0])
    return lqo.LQOSystem(A, B, C, M)


@pytest.mark.parametrize("rate", [1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("load", [1e-6, 10])
@pytest.mark.parametrize("sharpness", [2, 5])
def test_a_slow_resonance_is_not_taken_for_a_real_pole(rate, load, sharpness):
    system = plate_with_a_slow_resonance(rate, load, sharpness)
    surrogate = lqo.Surrogate(system, 1e-2, solver="direct")
    pair = map(reference.standard, (system, surrogate))
    assert abs(reference.squared_relative_error(*pair, reference.scipy_sylvester)) < 2e-2**2
