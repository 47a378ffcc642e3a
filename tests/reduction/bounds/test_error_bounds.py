"""The true error, by quadrature on the full model, must lie between the bounds."""

import numpy as np
import pytest
import scipy.sparse as sp

import pymanopt_lqo as lqo

import exact
import reference
import structures
from marks import seeds

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def assert_between(bounds, error, apart=0.1):
    """The references are good to about a ten-thousandth."""
    lower, upper = bounds
    assert lower <= 1.0001 * error and error <= 1.0001 * upper
    assert upper <= (1 + apart) * lower


def bodies_in_poor_contact(rng):
    """Rods in a row, of which the first is cooled. Heat goes in and is measured anywhere."""
    n = 1010
    conductances = rng.uniform(1, 3, n - 1)
    conductances[rng.choice(n - 1, 3)] = 10 ** rng.uniform(-7, -2, 3)
    slopes = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
    K = slopes.T @ sp.diags_array(conductances) @ slopes + sp.diags_array(np.eye(1, n)[0])
    B, C = np.eye(n)[rng.choice(n, 2)]
    M = sp.diags_array(rng.standard_normal(n) * (rng.random(n) < 0.1))
    unit, E = 10 ** rng.uniform(-6, 6), sp.diags_array(rng.uniform(1, 5, n))
    return lqo.LQOSystem(-unit * K, B, *[(C, None), (None, M)][rng.integers(2)], E), unit


@pytest.mark.parametrize("seed", seeds(9))
def test_bodies_in_poor_contact(seed):
    system, unit = bodies_in_poor_contact(np.random.default_rng(seed))
    model = lqo.reduce(system, 2, method=["bt", "krylov"][seed % 2]).system
    omega = unit * np.geomspace(1e-17, 1e7, 240)
    roots = np.sqrt(omega * np.log(omega[1] / omega[0]) / np.pi)
    factors = [
        np.hstack([root * exact.states(x, w) for w, root in zip(omega, roots)]).view(float)
        for x in (system, model)
    ]
    assert_between(lqo.error_bounds(system, model), exact.from_factors(system, model, *factors)[1])


@pytest.mark.parametrize("method", ["input-normal", "krylov"])
def test_convection_on_the_whole_axis(plate, method):
    model = lqo.reduce(plate, 5, method=method).system
    assert_between(lqo.error_bounds(plate, model), reference.sparse_relative_error(plate, model))


@pytest.mark.parametrize("focus", [lqo.Band(0, 300), lqo.Spectrum([10, 1e3], [1e6, 1])], ids=str)
def test_convection_in_a_focus(plate, focus):
    model = lqo.reduce(plate, 3, method="bt").system
    assert_between(lqo.error_bounds(plate, model, focus), exact.in_focus(plate, model, focus)[1])


@pytest.mark.parametrize("seed", seeds(8))
def test_structures_in_a_band(seed):
    rng = np.random.default_rng(seed)
    strip = structures.strip(length := 10 ** rng.uniform(-5, 1), [6, 40][seed % 2])
    band = lqo.Band([0, 100][seed // 2 % 2] / length, 3000 / length, "Hz")
    system = strip.system(["displacement", "velocity", "energy", "load"][seed % 4], 0.02)
    model = lqo.reduce(system, 4, focus=band, search=0).system
    error = exact.in_focus(system, model, band, strip.response(0.02))[1]
    assert_between(lqo.error_bounds(system, model, band), error)


def test_a_small_system_gets_its_exact_error(small):
    model = lqo.reduce(small, 3, method="bt").system
    assert_between(lqo.error_bounds(small, model), reference.relative_error(small, model), 1e-6)
    unstable = lqo.LQOSystem(-model.A, model.B, model.C, model.M, D=model.D)
    assert lqo.error_bounds(small, unstable) == (np.inf, np.inf)


def test_where_nothing_can_be_proved_a_warning_says_why(plate, rng):
    units = sp.diags_array(10 ** rng.uniform(-3, 3, plate.order))
    back = sp.diags_array(1 / units.diagonal())
    skewed = lqo.LQOSystem(back @ plate.A @ units, back @ plate.B, plate.C @ units)
    plain = lqo.LQOSystem(plate.A, plate.B, plate.C)
    model = lqo.reduce(plain, 3).system
    with pytest.warns(lqo.ConvergenceWarning, match="no upper bound.*not positive definite"):
        lower, upper = lqo.error_bounds(skewed, model)
    assert upper == np.inf and 0.9 < lower / reference.sparse_relative_error(plain, model) <= 1
    membrane = lqo.examples.membrane(24)
    with pytest.warns(lqo.ConvergenceWarning, match="needs a band"):
        assert lqo.error_bounds(membrane, lqo.reduce(membrane, 4).system)[1] == np.inf
    with pytest.warns(lqo.ConvergenceWarning, match="whole axis, or a band"):
        assert lqo.error_bounds(plain, model, lqo.Horizon(1)) == (0, np.inf)


def test_bad_arguments(small):
    with pytest.raises(ValueError, match="pass result.system"):
        lqo.error_bounds(small, lqo.reduce(small, 2))
    with pytest.raises(ValueError, match="same numbers of outputs and inputs"):
        lqo.error_bounds(small, lqo.LQOSystem(-1, 1, 1))
