"""Outputs in different units."""

import warnings

import numpy as np
import pytest
import scipy.sparse

import pymanopt_lqo as lqo

import shaker
from marks import slow


def scaled(system, weights):
    M = [weight * form for weight, form in zip(weights, system.M)]
    rows = np.array(weights)[:, None]
    return lqo.LQOSystem(
        system.A, system.B, rows * system.C, M, system.E, rows * system.D, system.dt
    )


def alone(system, i):
    C, M, D = system.C[i], system.M[i], system.D[i : i + 1]
    return lqo.LQOSystem(system.A, system.B, C, M, system.E, D, system.dt)


def heat(n, kind):
    """A sensor far from the heater, and a mean square."""
    A = n**2 * scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    B, C = n * np.eye(n, 1, -(n // 5)), np.eye(2, n, 4 * n // 5) * [[1], [0]]
    M, E = [None, scipy.sparse.eye_array(n) / n], np.ones(n)
    E[n // 5] = kind != "singular"
    if kind == "discrete":
        return lqo.LQOSystem(
            scipy.sparse.eye_array(n), B, C, M, scipy.sparse.eye_array(n) - 1e-3 * A, dt=1e-3
        )
    return lqo.LQOSystem(A, B, C, M, scipy.sparse.diags_array(E))


@pytest.mark.filterwarnings("ignore:D has no finite")
@pytest.mark.parametrize("n", [60, slow(1100)])
@pytest.mark.parametrize(
    "kind, focus",
    [
        ("plain", None),
        ("plain", lqo.Band(1, 300)),
        ("plain", lqo.Horizon(0.1)),
        ("discrete", None),
        ("singular", None),
    ],
)
def test_equal_weights_know_no_units(n, kind, focus):
    system, units = heat(n, kind), [1e-7, 1e9]
    plain, other = (
        lqo.reduce(x, 5, focus=focus, output_weights="equal")
        for x in (system, scaled(system, units))
    )
    assert other.converged and other.output_errors == pytest.approx(plain.output_errors, rel=0.1)
    assert other.relative_error == pytest.approx(np.mean(other.output_errors**2) ** 0.5, rel=0.05)
    model = scaled(other.system, 1 / np.array(units))
    for i in range(1 if kind == "singular" else 2):  # whose error also has a term in x and u
        error = (alone(system, i) - alone(model, i)).h2_norm(focus) / alone(system, i).h2_norm(
            focus
        )
        assert other.output_errors[i] == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize("n", [60, slow(1100)])
def test_given_weights_are_factors_on_the_outputs(n):
    system, weights, times = heat(n, "plain"), [0.02, 0.1], np.linspace(0, 1, 200)
    found = lqo.reduce(system, 4, output_weights=weights, match_steady_state=True)
    plain = lqo.reduce(scaled(system, weights), 4, match_steady_state=True)
    assert found.relative_error == pytest.approx(plain.relative_error, rel=0.01)
    gap = abs(system.simulate(1, times) - found.system.simulate(1, times))
    assert gap[-1].max() < 1e-4 and gap.max() <= found.output_error_bound(1, times)


def test_a_drowned_output_warns_and_equal_weights_mend_it():
    chain = shaker.Chain(40, "modal", loads=("base",))
    chain.stress = 1e6 * chain.stress
    system = chain.system(("sensor", "stress"))
    with pytest.warns(UserWarning, match='output sensor has an error.*output_weights="equal"'):
        drowned = lqo.reduce(system, tol=1e-2, focus=shaker.BAND)
    norms, gaps = chain.errors(drowned.system)
    assert drowned.output_errors == pytest.approx(gaps / norms, rel=0.05)
    assert "sensor" in drowned.notes[-1] and "(sensor)" in str(drowned)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        even = lqo.reduce(system, tol=1e-2, focus=shaker.BAND, output_weights="equal")
    full, reduced = (x.random_response(shaker.BAND).rms for x in (system, even.system))
    assert reduced == pytest.approx(full, rel=5e-3)


def test_an_output_that_is_zero_stays_zero():
    system = lqo.LQOSystem(np.diag([-1.0, -2, -3]), [1, 1, 0], [[1, 1, 0], [0, 0, 1]])
    result = lqo.reduce(system, 1, output_weights="equal")
    assert result.output_errors[1] == 0 and not result.system.C[1].any()
    assert result.output_errors[0] == pytest.approx(result.relative_error)


@pytest.mark.parametrize("weights", ["same", [1], [1, 0], [1, -1], [1, np.nan]])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="output_weights"):
        lqo.reduce(heat(10, "plain"), 2, output_weights=weights)
