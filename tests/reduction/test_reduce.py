import io
import sys
import types

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import pymanopt_lqo as lqo
from pymanopt_lqo.reduction import monitor
from pymanopt_lqo.reduction.methods import catalogue

import reference

# An unexpected overflow or ConvergenceWarning fails the test.
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
METHODS = ["input-normal", "gaai", "srcg", "bt", "krylov", "tsia"]


@pytest.mark.parametrize("method", METHODS)
def test_each_method_reports_its_true_error(small, method):
    result = lqo.reduce(small, 3, method=method)
    assert result.converged and result.stable and result.order == 3
    assert result.relative_error == pytest.approx(reference.relative_error(small, result.system))
    assert result.history[-1] == pytest.approx(result.relative_error, rel=1e-3)
    assert_allclose(result.system.C, small.C @ result.basis, atol=1e-10)
    assert_array_equal(result.system.D, small.D)
    assert f"{result.relative_error:.4e}" in repr(result)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", reference.KINDS)
def test_default_is_stable_and_never_worse_than_balanced_truncation(kind, seed):
    system = reference.awkward_system(kind, seed)
    order = int(np.random.default_rng(seed).integers(1, 11))
    result, truncated = lqo.reduce(system, order), lqo.reduce(system, order, method="bt")
    assert np.linalg.eigvals(result.system.A).real.max() < 0
    assert result.relative_error <= truncated.relative_error * (1 + 1e-9)
    assert (np.diff(result.history) <= 0).all()
    if kind != "badly scaled" and result.relative_error > 1e-3:  # where the reference can tell
        expected = reference.relative_error(system, result.system)
        assert result.relative_error == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_never_worse_than_balanced_truncation_where_rounding_limits_both(seed):
    rng = np.random.default_rng(seed)
    w, (B, C) = np.logspace(-2, 3, 11), rng.standard_normal((2, 11))
    damping = np.diag(w * 10 ** rng.uniform(-5, -3, 11))
    system = lqo.LQOSystem.from_second_order(np.eye(11), damping, np.diag(w**2), B, C, "energy")
    result = lqo.reduce(system, 20)
    assert result.converged
    assert result.relative_error <= lqo.reduce(system, 20, method="bt").relative_error


@pytest.mark.parametrize("n", [8, 9])
def test_the_observability_weight_survives_a_very_non_normal_system(n, rng):
    A = 5 * np.eye(n, k=1) - np.eye(n)
    for signs in rng.integers(-1, 2, (20, n)):
        system = lqo.LQOSystem(A, np.eye(n)[:, -2:], M=np.diag(signs + 3 * np.eye(n)[0]))
        manifold = lqo.HWeightedStiefel(n, 2, system.lyapunov_weight("observability"))
        assert lqo.LQOProblem(system, manifold).cost(manifold.random_point()) < np.inf


def test_tiny_errors_match_a_frequency_integral():
    poles = -np.logspace(0, 1.5, 40)
    system = lqo.LQOSystem(np.diag(poles), np.ones(40), np.ones(40))
    result = lqo.reduce(system, 11)
    logs = np.linspace(-14, 18, 600)
    gaps = [
        abs(np.sum(1 / (1j * w - poles)) - reference.transfer(result.system, 1j * w).item()) ** 2
        * w
        for w in np.exp(logs)
    ]
    expected = np.sqrt(np.sum(gaps) * (logs[1] - logs[0]) / np.pi) / result.full_norm
    assert 1e-11 < expected < 1e-9
    assert result.relative_error == pytest.approx(expected, rel=0.01, abs=0)
    assert result.relative_error < lqo.reduce(system, 11, method="bt").relative_error


def test_search_is_deterministic_and_more_of_it_is_no_worse():
    system = reference.awkward_system("lightly damped", 4)
    errors = [lqo.reduce(system, 7, search=effort).relative_error for effort in (0, 1, 2)]
    assert errors[0] > 1.001 * errors[1] >= errors[2]
    assert_array_equal(lqo.reduce(system, 7).system.A, lqo.reduce(system, 7).system.A)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_do_not_matter(factor, rng):
    system = lqo.examples.random_system(16, 2, seed=3)
    A, B, C, (M,) = reference.standard(system)
    same = [
        lqo.LQOSystem(factor * A, factor**0.5 * B, C, M),
        lqo.LQOSystem(A, factor * B, C / factor, M / factor**2),
        lqo.LQOSystem(A, B, factor * C, factor * M),
        lqo.LQOSystem(factor * A, factor * B, C, M, E=factor * np.eye(16)),
        reference.rescaled(system, factor ** rng.uniform(-1, 1, 16)),
    ]
    errors = [lqo.reduce(other, 5).relative_error for other in same]
    assert errors == pytest.approx([lqo.reduce(system, 5).relative_error] * 5, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_an_order_above_the_minimal_one_gives_the_exact_model(method, rng):
    core, idle = lqo.examples.random_system(4), lqo.examples.random_system(16)
    Q = np.linalg.qr(rng.standard_normal((20, 20)))[0]
    A = Q @ scipy.linalg.block_diag(core.A, idle.A) @ Q.T
    result = lqo.reduce(
        lqo.LQOSystem(A, Q[:, :4] @ core.B, np.ones(20), np.eye(20)), 9, method=method
    )
    assert (result.order, result.converged) == (4, True)
    assert result.relative_error < 1e-12 and "minimal order" in result.notes[0]


def test_equal_hankel_values_do_not_break_the_default():
    resonator = lqo.LQOSystem([[0, 1], [-1, -1]], [0, 1], [0, 1])
    poles = np.linspace(0.01, 10, 100_000)
    best = np.sqrt(1 - np.max(4 * poles**3 / (poles**2 + poles + 1) ** 2))
    assert lqo.reduce(resonator, 1).relative_error == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("method", ["input-normal", "bt", "krylov"])
@pytest.mark.parametrize("tol", [0.3, 1e-3, 1e-8])
def test_tol_gives_an_order_that_cannot_be_lowered(method, tol):
    system = lqo.examples.paper(40)
    result = lqo.reduce(system, tol=tol, method=method)
    assert result.converged and result.relative_error <= tol
    assert (
        result.order == 1
        or lqo.reduce(system, result.order - 1, method=method).relative_error > tol
    )


def test_an_unreachable_tol_says_so_and_gives_the_best_model(paper):
    with pytest.warns(lqo.ConvergenceWarning, match="was not reached"):
        result = lqo.reduce(paper, tol=1e-20)
    assert not result.converged and result.relative_error < 1e-11


def test_basis_rebuilds_the_state_and_the_bound_holds(paper):
    result, times = lqo.reduce(paper, 10), np.linspace(0, 10, 201)
    rom = result.system
    state, rebuilt = np.linalg.solve(paper.A, paper.B), result.basis @ np.linalg.solve(rom.A, rom.B)
    assert np.linalg.norm(state - rebuilt) < 0.02 * np.linalg.norm(state)
    bound = result.output_error_bound(2.0, times)
    assert bound == pytest.approx(result.relative_error * paper.h2_norm() * (40**0.5 + 40))
    assert abs(paper.simulate(2.0, times) - rom.simulate(2.0, times)).max() < bound


def test_an_unstable_baseline_says_so():
    system = lqo.LQOSystem([[-1, 10], [0, -1]], [-9, 1], [1, 0])
    with pytest.warns(lqo.ConvergenceWarning, match="unstable"):
        result = lqo.reduce(system, 1, method="krylov")
    assert (result.stable, result.converged, result.relative_error) == (False, False, np.inf)


@pytest.mark.parametrize("method", ["input-normal", "gaai", "srcg", "tsia"])
def test_limits_and_ctrl_c_keep_the_best_model(small, method, monkeypatch):
    def interrupt(self, error):
        if len(self.history) == 3:
            raise KeyboardInterrupt

    with pytest.warns(lqo.ConvergenceWarning, match="iterations"):
        options = {"search": 0} if method == "input-normal" else {}
        assert not lqo.reduce(small, 3, method=method, max_iterations=1, **options).converged
    with pytest.warns(lqo.ConvergenceWarning, match="time limit"):
        start = lqo.reduce(small, 3, method=method, max_time=1e-9)
    monkeypatch.setattr(monitor.Monitor, "should_stop", interrupt)
    with pytest.warns(lqo.ConvergenceWarning, match="Ctrl-C"):
        result = lqo.reduce(small, 3, method=method)
    assert start.stable and result.stable and not result.converged
    assert result.relative_error == pytest.approx(min(result.history), rel=1e-3)
    assert result.relative_error < start.relative_error


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_shows_on_a_terminal_only(small, is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(monitor, "_QUIET_SECONDS", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    lqo.reduce(small, 3)
    assert ("steps" in stream.getvalue()) == is_terminal


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"order": order}, "order must be .* from 1 to 9") for order in (0, -1, 10, 2.5, True)),
        ({}, "either order or tol"),
        ({"order": 2, "tol": 0.1}, "either order or tol"),
        ({"tol": np.nan}, "tol must be"),
        ({"order": 2, "method": "irka"}, "method must be one of"),
        ({"order": 2, "search": -1}, "search must be"),
        ({"order": 2, "H": "paper"}, "H is not an option"),
        ({"order": 2, "method": "gaai", "start": "zero"}, "initial point must be"),
        ({"order": 2, "solver": "lu"}, "solver must be"),
        ({"order": 2, "max_time": -1}, "max_time must be"),
    ],
)
def test_bad_arguments(small, options, message):
    with pytest.raises(ValueError, match=message):
        lqo.reduce(small, **options)


def test_a_system_without_response_is_refused():
    with pytest.raises(ValueError, match="H2 norm is zero"):
        lqo.reduce(lqo.LQOSystem(-np.eye(2), [1, 0], [0, 1]), 1)


@pytest.mark.parametrize("method", ["gaai", "tsia"])
def test_an_option_without_effect_is_accepted_with_a_warning(small, method):
    with pytest.warns(UserWarning, match="precondition has no effect") as caught:
        result = lqo.reduce(small, 3, method=method, precondition=False)
    assert caught[0].filename == __file__
    assert result.relative_error == lqo.reduce(small, 3, method=method).relative_error


def test_standard_error_may_be_any_object_that_can_be_written_to(small, monkeypatch):
    monkeypatch.setattr(sys, "stderr", types.SimpleNamespace(write=len, flush=list))
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    assert lqo.reduce(small, 3).converged


def test_a_tolerance_searches_only_at_the_order_that_falls_short(monkeypatch):
    searched, method = [], catalogue.METHODS["input-normal"]

    def run(target, order, record, search=1):
        searched.extend([order] * bool(search))
        return method.run(target, order, record, search=search)

    monkeypatch.setitem(catalogue.METHODS, "input-normal", method._replace(run=run))
    result = lqo.reduce(lqo.examples.plate(10), tol=1e-4)
    assert searched == [result.order - 1]
