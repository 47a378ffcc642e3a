"""Loss factors and viscoelastic layers on finite-element models, checked by direct solves."""

import numpy as np
import pytest

import pymanopt_lqo as lqo

import materials
import shaker
from marks import slow


@pytest.mark.parametrize(
    "low, high, order, record",
    [(20, 300, 30, 1.082e-3), slow(20, 300, 36, 1.440e-4), slow(400, 700, 40, 2.611e-4)],
)
def test_the_panel_with_a_loss_factor(low, high, order, record):
    case, band = materials.lossy_panel(), lqo.Band(low, high, "Hz")
    result = lqo.reduce(case.system, order, focus=band)
    assert result.converged and result.stable and result.relative_error <= 1.25 * record


def test_the_error_with_a_loss_factor():
    case, band = materials.lossy_panel(12), lqo.Band(20, 150, "Hz")
    result = lqo.reduce(case.system, 14, focus=band)
    assert result.relative_error == pytest.approx(case.error(result.system, band), rel=0.02)


@pytest.mark.parametrize(
    "make, band, order",
    [
        (materials.sandwich, lqo.Band(10, 2000, "Hz"), 12),
        slow(materials.concrete, lqo.Band(1, 12, "Hz"), 14),
    ],
)
def test_public_models(make, band, order, models):
    case = make(models)
    result = lqo.reduce(case.system, order, focus=band)
    assert result.converged and result.stable and result.relative_error < 1e-2
    assert result.relative_error == pytest.approx(case.error(result.system, band), rel=0.02)


@pytest.mark.parametrize("kind", ["viscous", "loss"])
def test_proved_bounds(kind):
    chain = shaker.Chain(40, kind)
    result = lqo.reduce(
        system := chain.system(), 10, focus=shaker.BAND, search=0, output_weights="equal"
    )
    norms, gaps = map(np.linalg.norm, chain.errors(result.system))
    lower, upper = lqo.error_bounds(system, result.system, shaker.BAND)
    assert lower <= gaps / norms * (1 + 1e-5) and gaps / norms * (1 - 1e-5) <= upper <= 1.1 * lower


@pytest.mark.parametrize("kind", ["modal", "rubber"])
def test_what_cannot_be_proved_says_so(kind):
    system = shaker.Chain(501, kind).system(("sensor",))
    model = lqo.reduce(system, 4, focus=shaker.BAND).system
    with pytest.warns(lqo.ConvergenceWarning, match="damping"):
        assert lqo.error_bounds(system, model, shaker.BAND)[1] == np.inf
