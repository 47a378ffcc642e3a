"""The error of any reduced model, against Kronecker products, quadrature and differences."""

import pickle

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import pymanopt_lqo as lqo

import exact
import reference
from reference import KINDS, awkward_system, standard, taylor_slope

SYSTEM = lqo.examples.random_system(9, 2, 2, seed=1)
FOCI = {
    "whole axis": None,
    "band": lqo.Band(0.3, 4),
    "open band": lqo.Band(1, np.inf),
    "spectrum": lqo.Spectrum([0.1, 1, 5], [0.2, 3, 0.5]),
    "horizon": lqo.Horizon(1.5),
}


def random_model(rng, r=3, m=2, p=2, dt=None):
    """Stable, and with an M that is not symmetric."""
    A = rng.standard_normal((r, r))
    A -= (np.linalg.eigvals(A).real.max() + 0.7) * np.eye(r)
    others = (rng.standard_normal(shape) / 2 for shape in ((r, m), (p, r), (p, r, r)))
    return [scipy.linalg.expm(dt * A) if dt else A, *others]


def moved(model, direction, t):
    return [x + t * dx for x, dx in zip(model, direction)]


def inner(first, second):
    return sum(map(np.vdot, first, second))


def as_system(model, weights=(1, 1), dt=None):
    A, B, C, M = model
    forms = [w * (x + x.T) / 2 for w, x in zip(weights, M)]
    return lqo.LQOSystem(A, B, np.diag(weights) @ C, forms, dt=dt)


def in_discrete_time(system, dt=0.2):
    A, B, C, M = standard(system)
    return lqo.LQOSystem(scipy.linalg.expm(dt * A), B, C, M, dt=dt)


def error_in_time(system, model, weights, states):
    """``states`` gives a system's impulse response, with a column for each node and input."""
    Z, Z_hat = (
        np.hstack(states(x)) * np.repeat(weights, x.n_inputs) ** 0.5 for x in (system, model)
    )
    return exact.from_factors(system, model, Z, Z_hat)[1]


def true_error(system, model, focus):
    if system.dt:
        steps = range(int(focus.time / system.dt) if focus else 400)
        power = np.linalg.matrix_power
        return error_in_time(
            system, model, np.ones(len(steps)), lambda x: [power(x.A, k) @ x.B for k in steps]
        )
    if isinstance(focus, lqo.Horizon):
        t, weights = (x * focus.time / 2 for x in np.polynomial.legendre.leggauss(80))
        t = t + focus.time / 2
        return error_in_time(
            system, model, weights, lambda x: [scipy.linalg.expm(s * x.A) @ x.B for s in t]
        )
    return (
        exact.in_focus(system, model, focus)[1]
        if focus
        else reference.relative_error(system, model)
    )


@pytest.mark.parametrize(
    "focus, dt", [*((x, None) for x in FOCI), ("whole axis", 0.2), ("horizon", 0.2)]
)
@pytest.mark.parametrize("weights", [None, (3, 0.1)])
def test_the_value(focus, dt, weights, rng):
    system, model = in_discrete_time(SYSTEM) if dt else SYSTEM, random_model(rng, dt=dt)
    pair = (as_system(x, weights or (1, 1), dt) for x in (standard(system), model))
    cost = lqo.LQOCost(system, FOCI[focus], weights)
    assert cost(*model) == pytest.approx(true_error(*pair, FOCI[focus]) ** 2, rel=1e-7)


@pytest.mark.parametrize("focus", FOCI)
@pytest.mark.parametrize("dt", [None, 0.2])
@pytest.mark.parametrize("weights", [None, (3, 0.1)])
def test_taylor_remainders_and_gauss_newton(focus, dt, weights, rng):
    system = in_discrete_time(SYSTEM) if dt else SYSTEM
    cost, model = lqo.LQOCost(system, FOCI[focus], weights), random_model(rng, dt=dt)
    v, w = ([rng.standard_normal(x.shape) for x in model] for _ in range(2))
    gradient, Hv = cost.euclidean_gradient(*model), cost.euclidean_hessian(*model, *v)

    def remainder(t):
        return cost(*moved(model, v, t)) - cost(*model) - t * inner(gradient, v)

    def of_gradient(t):
        return inner(cost.euclidean_gradient(*moved(model, v, t)), w) - inner(
            moved(gradient, Hv, t), w
        )

    steps = 2e-4, 1e-4, 5e-5
    assert taylor_slope(remainder, steps) == pytest.approx(2, abs=0.05)
    assert taylor_slope(lambda t: remainder(t) - t * t * inner(Hv, v) / 2, steps) > 2.9
    assert taylor_slope(of_gradient, steps) > 1.95

    def squared_speed(direction):
        """How fast the response moves, which is half of Gauss-Newton's quadratic form."""
        ahead, behind, full = (
            as_system(x, weights or (1, 1), dt)
            for x in (
                moved(model, direction, 1e-5),
                moved(model, direction, -1e-5),
                standard(system),
            )
        )
        return ((ahead - behind).h2_norm(FOCI[focus]) / full.h2_norm(FOCI[focus]) / 2e-5) ** 2

    polarized = (squared_speed(moved(v, w, 1)) - squared_speed(moved(v, w, -1))) / 2
    assert inner(cost.gauss_newton(*model, *v), w) == pytest.approx(polarized, rel=1e-5)


def test_autograd_agrees_with_kronecker_products(small, rng):
    cost, model, full = lqo.LQOCost(small), random_model(rng), standard(small)
    v = [rng.standard_normal(x.shape) for x in model]

    def plain(A, B, C, M):
        return reference.squared_relative_error(full, (A, B, C, [(x + x.T) / 2 for x in M]))

    def derivatives(function):
        gradient = autograd.grad(lambda x: anp.sqrt(function(*x)))
        slope = lambda x: sum(anp.sum(G * dx) for G, dx in zip(gradient(x), v))  # noqa: E731
        return [*gradient(model), *autograd.grad(slope)(model)]

    for ours, theirs in zip(derivatives(cost), derivatives(plain)):
        assert ours == pytest.approx(theirs, rel=1e-8, abs=1e-11)


def test_autograd_differentiates_in_a_systems_tuple_of_forms(rng):
    cost, model = lqo.LQOCost(SYSTEM), as_system(random_model(rng))
    matrices = model.A, model.B, model.C, model.M
    assert np.array(autograd.grad(cost, 3)(*matrices)) == pytest.approx(
        cost.euclidean_gradient(*matrices)[3]
    )


def test_a_third_derivative_is_refused():
    cost = lqo.LQOCost(lqo.LQOSystem(-1, 1, 1))
    second = autograd.grad(autograd.grad(lambda a: cost(-a, 1, 1)))
    assert second(1.0) == pytest.approx(1)  # of 1 − 4/(1 + a) + 1/a
    with pytest.raises(ValueError, match="no third derivative"):
        autograd.grad(second)(1.0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("focus", [None, lqo.Band(0.5, 20)])
def test_awkward_systems_in_any_coordinates(kind, focus, rng):
    system = awkward_system(kind, 0)
    result = lqo.reduce(system, 4, method="bt")
    cost, model = lqo.LQOCost(system, focus), result.system
    error = (system - model).h2_norm(focus) / system.h2_norm(focus)
    for x in (model, reference.rescaled(model, 10 ** rng.uniform(-7, 7, 4))):
        assert cost(x.A, x.B, x.C, x.M) == pytest.approx(error**2, rel=1e-6)


@pytest.mark.parametrize("focus", FOCI)
def test_a_tiny_error_keeps_its_digits(focus):
    A, B, C, M = standard(SYSTEM)
    factor = 1 + 1e-9
    cost = lqo.LQOCost(SYSTEM, FOCI[focus])
    assert cost(A, B, factor * C, factor * np.array(M)) == pytest.approx(1e-18, rel=1e-3, abs=0)
    assert cost(A, 0 * B, C, M) == pytest.approx(1) == cost(A, B, None, None)


@pytest.mark.parametrize("focus", [None, lqo.Band(10, 300), lqo.Horizon(0.05)])
def test_a_large_system_and_its_surrogate(plate, focus):
    model = lqo.reduce(plate, 4, method="bt").system
    matrices = model.A, model.B, model.C, model.M
    if isinstance(focus, lqo.Horizon):
        error = (plate - model).h2_norm(focus) / plate.h2_norm(focus)
    else:
        error = exact.in_focus(plate, model, focus or lqo.Band(0, 1e7))[1]
    for cost in lqo.LQOCost(plate, focus), lqo.LQOCost(lqo.Surrogate(plate, 1e-7, focus=focus)):
        assert cost(*matrices) == pytest.approx(error**2, rel=2e-2 if focus is None else 1e-3)
        assert pickle.loads(pickle.dumps(cost))(*matrices) == cost(*matrices)


def test_equal_weights_ignore_the_outputs_units(rng):
    model, units = random_model(rng), np.array([1e9, 1e-7])
    A, B, C, M = model
    cost = lqo.LQOCost(as_system(standard(SYSTEM), units), output_weights="equal")
    errors = [
        reference.relative_error(*(as_system(x, only) for x in (standard(SYSTEM), model)))
        for only in np.eye(2)
    ]
    value = cost(A, B, units[:, None] * C, units[:, None, None] * M)
    assert value == pytest.approx(np.mean(np.square(errors)))


@pytest.mark.parametrize("focus", [None, lqo.Band(0.3, 4)])
def test_each_way_to_give_the_outputs(focus, rng):
    A, B, C, M = standard(SYSTEM)
    system = lqo.LQOSystem(A, B[:, :1], C, [None, M[1]])
    cost, (A, B, C, M) = lqo.LQOCost(system, focus), random_model(rng, m=1)

    def expected(C, M):
        return pytest.approx(true_error(system, as_system((A, B, C, M)), focus) ** 2)

    only_second = M * [[[0]], [[1]]]
    for forms in (M[1], M[1:], [M[1]], [None, M[1]], only_second, M[1].tolist()):
        assert cost(A, B, C, forms) == expected(C, only_second)
    assert cost(scipy.sparse.csr_array(A), B[:, 0], C.tolist(), M) == expected(C, M)
    assert cost(A, B, C, None) == cost(A, B, C, [None, None]) == expected(C, 0 * M)
    assert cost(A, B, None, M) == expected(0 * C, M)
    shapes = [G.shape for G in cost.euclidean_gradient(A, B[:, 0], None, M[1])]
    assert shapes == [(3, 3), (3,), (0,), (3, 3)]
    assert standard(cost.reduced_system(A, B, C, M))[3] == pytest.approx(
        M / 2 + M.swapaxes(1, 2) / 2
    )


@pytest.mark.parametrize("focus", FOCI)
@pytest.mark.parametrize("pole, dt", [(0, None), (0.5, None), (1, 0.2), (-1, 0.2), (-1.5, 0.2)])
def test_an_unstable_model_costs_inf_and_has_no_gradient(focus, pole, dt, rng):
    cost = lqo.LQOCost(in_discrete_time(SYSTEM) if dt else SYSTEM, FOCI[focus])
    model = [np.diag([-0.5, -0.6, pole]), *random_model(rng)[1:]]
    assert cost(*model) == np.inf
    for method, copies in (cost.euclidean_gradient, 1), (cost.gauss_newton, 2):
        with pytest.raises(ValueError, match="unstable"):
            method(*model * copies)


@pytest.mark.parametrize(
    "index, value, message",
    [
        (0, np.ones((3, 2)), "A must be a square"),
        (0, None, "A must be a square"),
        (1, np.ones((2, 3)), r"B must have shape \(3, 2\)"),
        (1, np.ones(6), r"B must have shape \(3, 2\)"),
        (2, np.ones((3, 2)), r"C must have shape \(2, 3\)"),
        (3, np.ones((3, 3)), r"M must have shape \(2, 3, 3\)"),
        (3, [np.eye(3), np.eye(2)], "parts of M"),
        (0, np.full((3, 3), np.nan), "A has entries that are not finite"),
        (3, np.full((2, 3, 3), np.inf), "M has entries that are not finite"),
        (1, np.ones((3, 2), "float32"), "double precision"),
        (3, [np.eye(3), np.eye(3, dtype="float32")], "double precision"),
        (2, np.ones((2, 3), complex), "must be real"),
        (2, "C", "C must be an array of real numbers"),
    ],
)
def test_a_bad_matrix_is_named(index, value, message, rng):
    cost, good = lqo.LQOCost(SYSTEM), random_model(rng)
    bad = [*good[:index], value, *good[index + 1 :]]
    for call in (cost, cost.euclidean_gradient, cost.reduced_system):
        with pytest.raises(ValueError, match=message):
            call(*bad)
    for call in (cost.euclidean_hessian, cost.gauss_newton) if value is not None else ():
        with pytest.raises(ValueError, match=f"d{'ABCM'[index]}|{message}"):
            call(*good, *bad)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((lqo.LQOSystem(1, 1, 1),), "unstable"),
        ((np.eye(2),), "must be an LQOSystem"),
        ((SYSTEM, (1, 2)), "focus must be"),
        ((SYSTEM, None, "same"), "output_weights must be"),
        ((SYSTEM, None, [1, 0]), "output_weights must be"),
        ((lqo.LQOSystem(-np.eye(2), [1, 0], [0, 1]),), "zero"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        lqo.LQOCost(*arguments)
