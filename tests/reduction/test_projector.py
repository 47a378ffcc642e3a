"""A first state is projected along what the outputs do not see."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, spsolve

import pymanopt_lqo as lqo

import cases
import reference
import shaker

PLATE, TIMES = lqo.examples.plate(12), np.linspace(0, 0.3, 61)
LINEAR = lqo.LQOSystem(PLATE.A, PLATE.B, PLATE.C)


def gap(system, result, x0, times, state=None):
    """Between the free responses, relative to the full one. By default from the projected state."""
    full = system.simulate(0, times, x0)
    reduced = result.system.simulate(0, times, result.project(x0) if state is None else state)
    return np.linalg.norm(reduced - full) / np.linalg.norm(full)


def test_the_rail_cools_from_a_steady_state(models):
    rail = cases.load("rail_1357.mat", quadratic="mean-square")
    x0 = spsolve(-rail.A.tocsc(), rail.B[:, 0])
    assert gap(rail, lqo.reduce(rail, 20, search=0), x0, np.linspace(0, 40, 5)) < 0.005


@pytest.mark.parametrize("method", ["input-normal", "bt", "tsia"])
def test_it_is_the_projection_along_the_papers_k(method, rng):
    result, x = lqo.reduce(LINEAR, 4, method=method), rng.standard_normal((144, 3))
    (A, _, C, _), (A_hat, _, C_hat, _) = map(reference.standard, (LINEAR, result.system))
    K = scipy.linalg.solve_sylvester(A.T, A_hat, C.T @ C_hat)
    expected = np.linalg.solve(K.T @ result.basis, K.T @ x)
    assert_allclose(result.project(x), expected, atol=1e-3 * abs(expected).max())


def forms():
    """The linear plate in other forms, with the times to compare at."""
    A, B, C = PLATE.A.toarray(), PLATE.B, PLATE.C
    E = np.eye(144) + 0.02 * np.random.default_rng(0).standard_normal((144, 144))
    step = scipy.linalg.expm(TIMES[1] * A)
    slowest = -np.linalg.eigvals(A).real.max()
    return {
        "unsymmetric E": (lqo.LQOSystem(E @ A, E @ B, C, E=E), TIMES, {}),
        "other units": (lqo.LQOSystem(1e9 * A, 1e-7 * B, 1e12 * C), TIMES / 1e9, {}),
        "discrete": (lqo.LQOSystem(step, B, C, dt=TIMES[1]), TIMES, {}),
        "band": (LINEAR, TIMES, {"focus": lqo.Band(0, 300)}),
        "kept": (
            lqo.LQOSystem(A + 1.2 * slowest * np.eye(144), B, C),
            TIMES,
            {"unstable": "keep"},
        ),
    }


@pytest.mark.parametrize("name", forms())
def test_a_state_that_no_input_reaches_gives_the_right_linear_output(name):
    system, times, options = forms()[name]
    assert gap(system, lqo.reduce(system, 8, search=0, **options), np.ones(144), times) < 0.01


def test_poles_that_span_many_decades():
    system = lqo.LQOSystem(-np.diag(rates := np.geomspace(1e-5, 1e6, 60)), rates**0.5, np.ones(60))
    times = np.append(0, np.geomspace(1e-6, 1e5, 40))
    result = lqo.reduce(system, 24, search=0)
    nearest = np.linalg.lstsq(result.basis, x0 := np.linspace(1, 2, 60), rcond=None)[0]
    assert gap(system, result, x0, times) < gap(system, result, x0, times, nearest)


def test_with_constraints():
    masses = scipy.sparse.diags_array(1.0 * (np.arange(144) % 5 > 0))
    system = lqo.LQOSystem(PLATE.A, PLATE.B, PLATE.C, E=masses)
    assert gap(system, lqo.reduce(system, 8, search=0), np.ones(144), TIMES) < 0.01


@pytest.mark.parametrize("order", [10, 20])
def test_a_quadratic_output_does_not_blow_up_from_such_a_state(order):
    """Along K alone, the response at order 20 would be dozens of times too large."""
    result, x0 = lqo.reduce(PLATE, order, search=0), np.ones(144)
    nearest = np.linalg.lstsq(result.basis, x0, rcond=None)[0]
    assert gap(PLATE, result, x0, TIMES) < 1.5 * gap(PLATE, result, x0, TIMES, nearest)


@pytest.mark.parametrize("method", ["input-normal", "galerkin"])
@pytest.mark.parametrize("kind", ["viscous", "modal", "loss", "rubber"])
@pytest.mark.parametrize("is_massless", [False, True])
def test_a_structure_keeps_what_its_basis_holds(kind, method, is_massless, rng):
    system = shaker.Chain(21, kind, is_massless=is_massless).system()
    options = {"focus": shaker.BAND, "output_weights": "equal", "method": method, "search": 0}
    result, state = lqo.reduce(system, 8, **options), rng.standard_normal(8)
    assert_allclose(result.project(result.basis @ state), state, atol=1e-6)


@pytest.mark.parametrize("output", ["tip", "sensor"])
def test_a_structure_swings_on_in_a_mode(output):
    chain = shaker.Chain(21, "viscous", loads=["base"])
    system = chain.system([output])
    shape = scipy.linalg.eigh(chain.K.toarray(), chain.mass.toarray())[1][:, 1]
    result = lqo.reduce(system, 12, focus=lqo.Band(0, 20), search=0)
    x0, times = np.append(shape, shape), np.linspace(0, 10, 500)
    responses = np.hstack([result.system.simulate(0, times, x) for x in np.eye(12)])
    best = np.linalg.lstsq(responses, system.simulate(0, times, x0), rcond=None)[0]
    assert gap(system, result, x0, times) < 1.5 * gap(system, result, x0, times, best) < 0.02


def test_so_does_its_kinetic_energy():
    chain = shaker.Chain(21, "viscous", loads=["base"])
    system = chain.system(["speed"])
    shape = scipy.linalg.eigh(chain.K.toarray(), chain.mass.toarray())[1][:, 1]
    result = lqo.reduce(system, 12, focus=lqo.Band(0, 20), search=0)
    assert gap(system, result, np.append(shape, shape), np.linspace(0, 10, 500)) < 0.01


@pytest.mark.parametrize("options", [{"unstable": "keep"}, {"method": "galerkin"}])
def test_a_free_structure_keeps_its_momentum(options, rng):
    stretch, masses = np.diff(np.eye(20), axis=0), rng.uniform(1, 2, 20)
    K, tip = 400 * stretch.T @ stretch, {"tip": lqo.Output(np.eye(20)[-1])}
    free = lqo.Structure(np.diag(masses), K, 0.01 * K, np.eye(20)[0], tip)
    focus = lqo.Band(0.5, 10) if "method" in options else None
    result, x0 = lqo.reduce(free, 8, focus=focus, **options), rng.standard_normal(40)
    late = result.system.simulate(0, [0, 1000], result.project(x0))[-1, 0]
    q, v = (masses @ x / masses.sum() for x in np.split(x0, 2))
    assert late == pytest.approx(q + 1000 * v, rel=1e-3)


def test_a_family_projects_at_its_centre():
    h = lqo.Parameter("h", 1, 20)
    family = lqo.Family(lqo.LQOSystem, PLATE.A - h * scipy.sparse.eye_array(144), PLATE.B, PLATE.C)
    result, x0 = lqo.reduce(family, 10, search=0), spsolve(-PLATE.A.tocsc(), PLATE.B[:, 0])
    full = family.at(h=3).simulate(0, TIMES, x0)
    reduced = result.system.at(h=3).simulate(0, TIMES, result.project(x0))
    assert_allclose(reduced, full, atol=0.01 * abs(full).max())


def test_a_copy_projects_alike_though_m_is_a_function():
    M = LinearOperator((144, 144), matvec=lambda x: x / 144, dtype=float)
    result = lqo.reduce(lqo.LQOSystem(PLATE.A, PLATE.B, M=M), 5, search=0)
    copy = pickle.loads(pickle.dumps(result))
    assert_allclose(copy.project(np.ones(144)), result.project(np.ones(144)), rtol=1e-10)
