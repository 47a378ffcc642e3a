"""Circuits, constrained and free structures, and discrete time, as their owners use them."""

import numpy as np
import pytest
import scipy.sparse

import pymanopt_lqo as lqo
from pymanopt_lqo.projection.first_order import FirstOrderModel

import exact
from marks import slow
from reference import dense, model_slopes


def chain(n, is_free=False, massless=slice(0), damping=(0.02, 0.05), at=-1):
    """Masses and springs, pushed at one of them. The output is the mean-square displacement."""
    stretch = scipy.sparse.eye_array(n, format="csr") - scipy.sparse.eye_array(n, k=-1)
    stretch = scipy.sparse.csr_array(stretch)[int(is_free) :]
    K, masses = n**2 * stretch.T @ stretch, np.linspace(1, 2, n)
    masses[massless] = 0
    mass = scipy.sparse.diags_array(masses)
    load = np.zeros(n)
    load[at] = 1
    return lqo.LQOSystem.from_second_order(
        mass, damping[0] * mass + damping[1] * K, K, load, M=scipy.sparse.eye_array(n) / n
    )


@pytest.mark.parametrize("n", [41, slow(601)])
@pytest.mark.parametrize("damping", [(0.02, 0.05), (3, 0)])
@pytest.mark.parametrize("focus", [None, lqo.Band(1, 20)])
def test_massless_unknowns(n, damping, focus):
    system = chain(n, massless=slice(1, None, 2), damping=damping)
    result = lqo.reduce(system, tol=0.02, focus=focus)
    edges = [1, 20] if focus else [0, 1, 30, np.inf]
    norm, error = exact.norm_and_error(system, result.system, edges, tolerance=0.03)
    assert result.converged and result.stable and error < 0.0201
    assert (result.full_norm, result.relative_error) == pytest.approx((norm, error), rel=0.03)


@pytest.mark.parametrize("damping", [(0.02, 0.05), (3, 1e-3)])
def test_a_load_on_a_massless_unknown(damping):
    system = chain(601, massless=slice(1, None, 2), damping=damping, at=-2)
    result = lqo.reduce(system, tol=0.01)
    error = exact.norm_and_error(system, result.system, [0, 1, 30, 1e3, 1e6], tolerance=0.03)[1]
    assert result.converged and result.relative_error == pytest.approx(error, rel=0.03)


# x₁' = −x₁ + u and 0 = x₁ − x₂ + 2u
FOLLOWER = {"A": [[-1, 0], [1, -1]], "B": [1, 2], "E": np.diag([1, 0])}


def test_what_follows_the_input_at_once_goes_into_D():
    result = lqo.reduce(lqo.LQOSystem(**FOLLOWER, C=[0, 3], M=np.diag([1, 0]), D=1), 1)
    assert result.system.order == 1 and pytest.approx(7) == result.system.D
    assert result.full_norm == pytest.approx((9 / 2 + 1 / 4) ** 0.5)


def test_a_square_of_it_needs_an_algebraic_state(tmp_path):
    system = lqo.LQOSystem(**FOLLOWER, M=np.diag([0, 1]))
    result = lqo.reduce(system, 1)
    lqo.save(result.system, tmp_path / "model.mat")
    assert result.order == 1 and result.system.order == 2
    times = np.linspace(0, 2, 9)
    for model in (system, lqo.load(tmp_path / "model.mat")):
        assert model.poles() == pytest.approx([-1])
        outputs = model.simulate(np.ones(9), times)
        assert outputs.ravel() == pytest.approx((3 - np.exp(-times)) ** 2, rel=1e-6)
    assert (system - result.system).h2_norm() < 1e-12


@pytest.mark.slow
def test_a_derivative_of_the_input_needs_a_band():
    """y = u/(s + 1) − su"""
    E = [[1, 0, 0], [0, 0, 1], [0, 0, 0]]
    system = lqo.LQOSystem(np.diag([-1, 1, 1]), [1, 0, 1], [1, 1, 0], E=E)
    for refused in (
        system.h2_norm,
        lambda: lqo.reduce(system, 1),
        lambda: system.simulate(1, [0, 1]),
    ):
        with pytest.raises(ValueError, match="derivative of the input.*infinite.*Band"):
            refused()
    # |y|² = ω² + (1 + 2ω²)/(1 + ω²)
    expected = ((7 / 3 + 2 - np.arctan(2) + np.arctan(1)) / np.pi) ** 0.5
    result = lqo.reduce(system, 3, focus=lqo.Band(1, 2))
    assert result.stable and result.full_norm == pytest.approx(expected)
    assert exact.in_focus(system, result.system, lqo.Band(1, 2))[1] < 1e-3


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
def test_a_singular_pencil_is_refused_by_name(kind):
    with pytest.raises(ValueError, match="pencil.*singular"):
        lqo.LQOSystem(kind([[-1.0, -1], [2, 2]]), [1, 0], [1, 0], E=kind([[1.0, 1], [1, 1]]))


@pytest.mark.parametrize("n", [20, 600])
@pytest.mark.parametrize("damping", [(0, 0.05), (0.1, 0.05)])
def test_a_free_structure(n, damping):
    system = chain(n, is_free=True, damping=damping)
    with pytest.raises(ValueError, match='1 rigid-body mode;.*unstable="keep"'):
        lqo.reduce(system, 6)
    result = lqo.reduce(system, tol=1e-3, unstable="keep")
    assert result.converged and result.kept_poles == 2 and result.order < 16
    for edges in ([1e-2, 2e-2], [1, 10]):
        assert exact.norm_and_error(system, result.system, edges, tolerance=0.01)[1] < 2e-3


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        (lambda: chain(10, damping=(0, 0)), "no damping"),
        (lambda: chain(600, damping=(0, 0)), "no damping"),
        (lambda: lqo.LQOSystem(np.diag([0.9, 0.5, -0.2]), [1, 1, 1], [1, 1, 1]), "discrete-time"),
        (lambda: lqo.LQOSystem(np.diag([1.2, 0.5]), [1, 1], [1, 1], dt=1), "1.2, not inside"),
    ],
)
def test_a_refusal_names_the_likely_cause(system, cause):
    with pytest.raises(ValueError, match=f'{cause}.*unstable="keep"'):
        lqo.reduce(system(), 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 1, "unstable": "keep"}, "above the 1 pole"),
        ({"order": 2, "unstable": "keep", "match_steady_state": True}, "no steady state"),
        ({"order": 2, "unstable": "drop"}, "unstable must be"),
    ],
)
def test_what_cannot_be_kept(options, message):
    with pytest.raises(ValueError, match=message):
        lqo.reduce(lqo.LQOSystem(np.diag([2, -1, -3]), [1, 1, 1], [1, 1, 1]), **options)


def test_discrete_time_by_its_recurrence(rng):
    A, B, C, M = (
        np.array([[0.5, 0.4], [-0.4, 0.5]]),
        np.array([1.0, 2]),
        np.array([3.0, 1]),
        np.eye(2),
    )
    system = lqo.LQOSystem(2 * A, 2 * B, C, M, 2 * np.eye(2), D=0.5, dt=0.1)
    u, x, expected = rng.standard_normal(8), np.zeros(2), []
    for value in u:
        expected.append(C @ x + x @ M @ x + 0.5 * value)
        x = A @ x + B * value
    assert system.simulate(u, 0.1 * np.arange(8)).ravel() == pytest.approx(expected)
    assert sorted(system.poles(), key=np.imag) == pytest.approx([0.5 - 0.4j, 0.5 + 0.4j])
    X = np.linalg.solve(np.exp(0.3j) * np.eye(2) - A, B)
    assert system.frequency_response([3.0]).linear.item() == pytest.approx(C @ X + 0.5)
    with pytest.raises(ValueError, match="dt"):
        system - lqo.LQOSystem(-1, 1, 1)


@pytest.mark.parametrize("dt", [-0.1, np.nan, np.inf, "fast"])
def test_a_bad_step_is_refused(dt):
    with pytest.raises(ValueError, match="dt"):
        lqo.LQOSystem(0.5, 1, 1, dt=dt)


def test_the_steady_state_in_discrete_time(rng):
    A = np.diag(np.linspace(-0.8, 0.9, 8))
    system = lqo.LQOSystem(A, np.ones(8), np.ones(8), np.eye(8), dt=1)
    model = lqo.reduce(system, 2, match_steady_state=True).system
    x, small = (np.linalg.solve(np.eye(s.order) - s.A, s.B) for s in (system, model))
    assert model.C @ small == pytest.approx(x.sum())
    assert small.T @ dense(model.M[0]) @ small == pytest.approx(np.sum(x**2))


def test_no_shift_is_factorized_twice_for_a_large_model_with_constraints(monkeypatch):
    plate = lqo.examples.plate(45)
    factorize, shifts = FirstOrderModel.new_factorization, []

    def spy(model, shift, tolerance):
        shifts.extend([shift] * (type(model) is FirstOrderModel and model.size > 99))
        return factorize(model, shift, tolerance)

    monkeypatch.setattr(FirstOrderModel, "new_factorization", spy)
    has_mass = np.arange(plate.order) % 3 > 0
    E = scipy.sparse.diags_array(1.0 * has_mass)
    assert lqo.reduce(
        lqo.LQOSystem(plate.A, plate.B * has_mass[:, None], plate.C, E=E), 12
    ).converged
    assert len(shifts) == len(set(shifts)) > 1


def test_the_steady_state_of_an_output_that_grows_with_frequency():
    """y = u/(s + 1) − su"""
    system = lqo.LQOSystem(
        np.diag([-1, 1, 1]), [1, 0, 1], [1, 1, 0], E=[[1, 0, 0], [0, 0, 1], [0, 0, 0]]
    )
    model = lqo.reduce(system, 3, focus=lqo.Band(1, 2), match_steady_state=True, search=0).system
    assert model.frequency_response(0).linear.item() == pytest.approx(1)


@pytest.mark.filterwarnings("error")
def test_in_a_band_the_constant_term_is_fitted_and_takes_no_state():
    system, band = lqo.LQOSystem(**FOLLOWER, C=[0, 3], M=np.diag([1, 0]), D=1), lqo.Band(0.5, 4)
    result = lqo.reduce(system, 1, focus=band)
    assert result.system.order == 1 and result.system.D.item() == pytest.approx(7)
    assert (system - result.system).h2_norm(band) < 1e-7
    wrong = lqo.LQOSystem(-1, 1, 3, 1, D=6)
    assert (system - wrong).h2_norm(band) == pytest.approx((3.5 / np.pi) ** 0.5)
    assert lqo.error_bounds(system, wrong, band) == pytest.approx(
        2 * [(3.5 / np.pi) ** 0.5 / result.full_norm]
    )


def test_the_gradient_with_a_fitted_constant_term(rng):
    base = lqo.examples.random_system(8, 2, 2)
    system = lqo.LQOSystem(base.A, base.B, base.C, base.M, np.diag(np.arange(8) > 1))
    problem = lqo.LQOProblem(system, lqo.InputNormal(2, 2), focus=lqo.Band(0.5, 2))
    x = problem.initial_point()
    slopes = model_slopes(problem, x, problem.manifold.random_tangent_vector(x))
    assert problem.reduced_system(x).D.any() and slopes == pytest.approx((2, 3), abs=0.1)
