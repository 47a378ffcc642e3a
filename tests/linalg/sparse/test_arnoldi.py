import numpy as np
import pytest

from pymanopt_lqo.linalg.sparse.arnoldi import ritz_values


@pytest.mark.parametrize("skew", [0, 0.3, 0.3j])
@pytest.mark.parametrize("decades", [1, 8])
def test_as_many_steps_as_rows_find_every_eigenvalue(skew, decades, rng):
    values = np.logspace(0, -decades, 12)
    vectors = np.linalg.qr(rng.standard_normal((12, 12)))[0] + skew * np.tri(12, k=-1) / 4
    matrix = vectors * values @ np.linalg.inv(vectors)
    found, residuals = ritz_values(matrix.dot, rng.standard_normal((12, 1)), 12)
    np.testing.assert_allclose(np.sort(found.real)[::-1], values, rtol=1e-5)
    assert residuals.max() < 1e-12
