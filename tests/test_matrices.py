import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

from pymanopt_lqo._matrices import row_sizes


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, scipy.sparse.csc_array])
@pytest.mark.parametrize("share", [0, 0.1, 1])
def test_row_sizes_with_empty_rows_anywhere(form, share):
    rng = np.random.default_rng(0)
    for _ in range(10):
        matrix = rng.standard_normal((7, 5)) * (rng.random((7, 5)) < share)
        assert_array_equal(row_sizes(form(matrix)), abs(matrix).max(axis=1))
