import copy
import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo

t, h = lqo.Parameter("t", 0.5, 2), lqo.Parameter("h", -1, 3)
X, Y = np.random.default_rng(0).standard_normal((2, 3, 3))
EXPRESSIONS = [
    lambda t, h, X, Y: X + t * Y,
    lambda t, h, X, Y: X * t - Y * h**2,
    lambda t, h, X, Y: X / t - (1 - h) * Y / 3,
    lambda t, h, X, Y: np.float64(2) * t**-1.5 * h * X + Y,
    lambda t, h, X, Y: (t + h) ** 3 * X - (2 * t) ** 0.5 * Y,
    lambda t, h, X, Y: sum(x * X for x in (t, h, t * t / t)),
    lambda t, h, X, Y: (t * X + Y).T @ (h * Y),
    lambda t, h, X, Y: Y @ -(t * X)[:, [2, 0, 1]],
]


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array, scipy.sparse.coo_matrix])
@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_a_sum_takes_the_value_of_its_expression(expression, kind):
    found = expression(t, h, kind(X), kind(Y)).at({"t": 1.3, "h": -0.4})
    assert_allclose(
        scipy.sparse.csr_array(found).toarray(), expression(1.3, -0.4, X, Y), atol=1e-14
    )


def test_adding_in_place_leaves_the_parameter_and_the_matrix_alone():
    total, factor, before = t * X, t, X.copy()
    total += h * X
    factor *= 2
    assert_allclose(total.at({"t": 1, "h": 2}), 3 * before)
    assert t.at({"t": 1}) == 1 and np.array_equal(X, before)


@pytest.mark.parametrize("twin", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_copies(twin):
    assert twin(t) == t and twin(t**2 * X).at({"t": 2}) == pytest.approx(4 * X)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: lqo.Parameter("t", 2, 1), "low < high"),
        (lambda: lqo.Parameter("t", 0, np.inf), "finite"),
        (lambda: lqo.Parameter("t", 0, 1, log=True), "must be positive"),
        (lambda: lqo.Parameter("", 0, 1), "name must be a text"),
        (lambda: t + lqo.Parameter("t", 0, 1), "two parameters have the same name 't'"),
        (lambda: 1 / h, "negative power needs a range without 0"),
        (lambda: (t * h) ** -2, "negative power needs a range without 0"),
        (lambda: h**0.5, "fractional power"),
        (lambda: 1 / (1 + t), "make it a parameter itself"),
        (lambda: t * X + np.eye(2), r"different sizes.*\(3, 3\).*\(2, 2\)"),
        (lambda: (t * X) * Y, "for two matrices use @"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(ValueError, match=words):
        make()
