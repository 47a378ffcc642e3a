"""The benchmarks' quadrature, against Lyapunov equations."""

import pytest

import pymanopt_lqo as lqo

import exact
import reference


@pytest.mark.parametrize("kind", ["lightly damped", "stiff", "mass"])
def test_quadrature_gives_the_norm_and_the_error(kind):
    system = reference.awkward_system(kind, 0)
    model = lqo.reduce(system, 3, method="bt").system
    found = exact.norm_and_error(system, model, exact.whole_axis(model))
    expected = reference.h2_norm(system), reference.relative_error(system, model)
    assert found == pytest.approx(expected, rel=1e-6)
