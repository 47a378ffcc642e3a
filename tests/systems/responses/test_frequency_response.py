import numpy as np
import pytest

import pymanopt_lqo as lqo

import exact
import shaker
import structures

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SYSTEMS = {
    "small": lambda: (lqo.examples.random_system(7, 2, 3), 1),
    "unstable, with D": lambda: (
        lqo.LQOSystem([[1, 2], [0, -1]], [1, 1], [1, 0], np.eye(2), D=3),
        1,
    ),
    "plate": lambda: (lqo.examples.plate(33), 1e3),
    "panel": lambda: (structures.panel(13).system("velocity"), 300),
    "free bar": lambda: (structures.bar((20, 3, 2), clamped=False).system("load"), 1e3),
    "difference": lambda: (lqo.examples.plate(33) - lqo.examples.plate(5), 10),
}


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("count", [2, 40])
def test_it_agrees_with_a_solve_at_each_frequency(name, count):
    system, top = SYSTEMS[name]()
    frequencies = np.geomspace(top, top / 100, count) * (-1) ** np.arange(count)
    response = system.frequency_response(frequencies, unit="Hz")
    X = np.array([exact.states(system, 2 * np.pi * f) for f in frequencies])
    quadratic = [[x.conj().T @ (M @ x) for M in system.M] for x in X]
    gaps = abs(response.linear - system.C @ X - system.D)
    assert (
        gaps <= 1e-6 * np.linalg.norm(system.C) * np.linalg.norm(X, axis=(1, 2), keepdims=True)
    ).all()
    gaps = abs(response.quadratic - quadratic).max(axis=(2, 3))
    assert (gaps <= 1e-5 * abs(np.array(quadratic)).max(axis=(2, 3))).all()


def test_the_mean_square_under_a_sine():
    system, times = lqo.LQOSystem(-1, 2, None, 3), np.linspace(0, 20 * np.pi, 4001)
    mean = system.simulate(np.cos(2 * times), times)[2000:-1].mean()
    assert system.frequency_response(2).quadratic.item() / 2 == pytest.approx(mean, rel=1e-3)


def test_refusals():
    integrator = lqo.LQOSystem(0, 1, 1)
    for arguments, message in (
        (([1, 0],), "infinite at 0"),
        (([],), "one or more"),
        ((1, "rpm"), "unit"),
    ):
        with pytest.raises(ValueError, match=message):
            integrator.frequency_response(*arguments)


@pytest.mark.parametrize("n", [130, 600])
def test_a_viscoelastic_part_with_many_modes_at_frequencies_in_any_order(n):
    """They are taken in several ranges, and each response must come back in its place."""
    chain = shaker.Chain(n, "rubber", loads=("force",))
    chain.part = chain.part / 8
    omega = np.random.default_rng(0).permutation(np.r_[np.linspace(0.4, 120, 150), 0.4, 200])
    response = chain.system(("sensor", "speed")).frequency_response(omega)
    linear, quadratic = chain.response(omega)
    np.testing.assert_allclose(response.linear, linear, atol=1e-6 * abs(linear).max())
    np.testing.assert_allclose(response.quadratic, quadratic, rtol=1e-6)
