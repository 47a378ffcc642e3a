"""Norms, costs and reductions in a band, a spectrum or a horizon."""

import numpy as np
import pymanopt
import pytest
import scipy.integrate
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo

import exact
import reference
import structures
from marks import seeds, slow

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:D has no")
FOCUSES = {
    "band": lqo.Band(0.5, 2),
    "low": lqo.Band(0, 0.2, "Hz"),
    "high": lqo.Band(1, np.inf),
    "spectrum": lqo.Spectrum([0.1, 0.5, 1, 8], [0.01, 3, 3, 1e-4]),
    "horizon": lqo.Horizon(2.5),
}
each_focus = pytest.mark.parametrize("focus", FOCUSES.values(), ids=FOCUSES)


def true_norm_and_error(system, model, focus):
    if isinstance(focus, lqo.Horizon):
        times, weights = np.polynomial.legendre.leggauss(80)
        samples = (
            np.hstack(
                [
                    scipy.linalg.expm(A * focus.time * (t + 1) / 2)
                    @ B
                    * (w * focus.time / 2) ** 0.5
                    for t, w in zip(times, weights)
                ]
            )
            for A, B, _, _ in map(reference.standard, (system, model))
        )
        return exact.from_factors(system, model, *samples)
    return exact.in_focus(system, model, focus)


def test_norms_of_a_scalar_system():
    system, a = lqo.LQOSystem(-2, 3, 5, 7), 2

    def norm(P):
        return pytest.approx(np.hypot(5 * P**0.5, 7 * P), rel=1e-8)

    assert system.h2_norm(lqo.Band(1, 4)) == norm(9 / (np.pi * a) * (np.arctan(2) - np.arctan(0.5)))
    assert system.h2_norm(lqo.Horizon(0.3)) == norm(9 / (2 * a) * (1 - np.exp(-2 * a * 0.3)))
    # The density ω² up to 3, and nothing after the zero.
    rising = lqo.Spectrum([1, 3, 5], [1, 9, 0])
    assert system.h2_norm(rising) == norm(9 / np.pi * (2 - a * (np.arctan(1.5) - np.arctan(0.5))))
    assert system.h2_norm(lqo.Band(1, 4, "Hz")) == system.h2_norm(lqo.Band(2 * np.pi, 8 * np.pi))


@pytest.mark.parametrize("kind", ["non-normal", "lightly damped", "stiff", "no C", "mass"])
def test_the_whole_axis_and_a_long_horizon_give_the_h2_norm(kind):
    system = reference.awkward_system(kind, 0)
    for focus in (lqo.Band(0, np.inf), lqo.Horizon(1e7)):
        assert system.h2_norm(focus) == pytest.approx(reference.h2_norm(system), rel=1e-7)


@each_focus
def test_taylor_slopes_and_the_cost(small, focus):
    problem = lqo.LQOProblem(small, lqo.InputNormal(3, 2), focus=focus)
    manifold, start = problem.manifold, problem.initial_point()
    x = manifold.retraction(start, 0.05 * manifold.random_tangent_vector(start))
    v = manifold.random_tangent_vector(x)
    first, second = reference.model_slopes(problem, x, v)
    assert first == pytest.approx(2, abs=0.05) and second > 2.95
    _, error = true_norm_and_error(small, problem.reduced_system(x), focus)
    assert problem.cost(x) == pytest.approx(error**2, rel=1e-6)
    w = manifold.random_tangent_vector(x)
    Pv, Pw = problem.preconditioner(x, v), problem.preconditioner(x, w)
    assert np.vdot(v, Pv) > 0 and np.vdot(w, Pv) == pytest.approx(np.vdot(v, Pw))


@each_focus
@pytest.mark.parametrize("name", ["LBFGS", "TrustRegions"])
def test_optimizers_reach_a_minimum(small, focus, name):
    problem = lqo.LQOProblem(small, lqo.InputNormal(2, 2), focus=focus)
    optimizer = getattr(pymanopt.optimizers, name)(verbosity=0, max_iterations=40)
    found = optimizer.run(problem, initial_point=problem.initial_point())
    assert found.cost**0.5 == pytest.approx(
        lqo.reduce(small, 2, focus=focus, search=0).relative_error, rel=0.02
    )


def test_a_reduced_pole_cannot_hide_between_the_nodes(small):
    focus, A = FOCUSES["band"], np.array([[-1e-7, 1.2345], [-1.2345, 0]])
    problem = lqo.LQOProblem(small, lqo.InputNormal(2, 2), focus=focus)
    x = A, np.array([[2e-7**0.5, 0], [0, 0]])
    _, error = true_norm_and_error(small, problem.reduced_system(x), focus)
    assert problem.cost(x) == pytest.approx(error**2, rel=1e-6)


@pytest.mark.parametrize("seed", seeds(20))
def test_a_focus_is_stable_tame_and_never_worse_than_none(seed):
    rng, kind = np.random.default_rng(seed), reference.KINDS[seed % 7]
    system, order = reference.awkward_system(kind, seed), int(rng.integers(2, 6))
    rate = rng.choice(abs(system.poles()))
    focus = [
        lqo.Band(rate / 2, 2 * rate),
        lqo.Band(0, rate),
        lqo.Band(rate, np.inf),
        lqo.Spectrum([rate / 3, rate, 3 * rate], [0.01, 1, 0.1]),
        lqo.Horizon(3 / rate),
    ][seed % 5]
    result, plain = lqo.reduce(system, order, focus=focus), lqo.reduce(system, order)
    assert result.converged and result.focus == focus and str(focus) in repr(result)
    assert np.linalg.eigvals(result.system.A).real.max() < 0
    assert result.system.h2_norm() < 2 * plain.full_norm
    assert (
        result.relative_error
        <= (1 + 1e-6) * (system - plain.system).h2_norm(focus) / result.full_norm
    )
    if not isinstance(focus, lqo.Horizon) or kind not in (
        "stiff",
        "lightly damped",
        "badly scaled",
    ):
        found = result.full_norm, result.relative_error
        assert found == pytest.approx(true_norm_and_error(system, result.system, focus), rel=1e-3)


@pytest.mark.parametrize("rate", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(rate):
    base = lqo.examples.random_system(12, 2)
    system = lqo.LQOSystem(rate * base.A, rate**0.5 * base.B, base.C, base.M)
    for ours, theirs in (
        (lqo.Band(rate, 2 * rate), lqo.Band(1, 2)),
        (lqo.Horizon(2 / rate), lqo.Horizon(2)),
    ):
        expected = lqo.reduce(base, 3, focus=theirs).relative_error
        assert lqo.reduce(system, 3, focus=ours).relative_error == pytest.approx(expected, rel=1e-3)


def test_limited_balanced_truncation_matches_its_definition():
    system = lqo.examples.random_system(8, seed=3)
    (A, B, C, (M,)), identity = reference.standard(system), np.eye(8)

    def gramian(A, source):
        def integrand(w):
            R = np.linalg.inv(1j * w * identity - A)
            return (R @ source @ R.conj().T).real / np.pi

        return scipy.integrate.quad_vec(integrand, 0.5, 2)[0]

    P = gramian(A, B @ B.T)
    values, V = np.linalg.eig(P @ gramian(A.T, C.T @ C + M @ P @ M))
    leading = np.argsort(-values.real)[:2]
    expected = np.linalg.eigvals(np.linalg.inv(V)[leading] @ A @ V[:, leading])
    found = lqo.reduce(system, 2, focus=FOCUSES["band"], method="bt").system.poles()
    assert_allclose(np.sort_complex(found), np.sort_complex(expected), rtol=1e-4)


def test_tol_basis_and_the_bound(paper):
    result = lqo.reduce(paper, tol=1e-4, focus=lqo.Horizon(1), search=0)
    assert (
        result.relative_error
        <= 1e-4
        < lqo.reduce(paper, result.order - 1, focus=result.focus, search=0).relative_error
    )
    assert_allclose(paper.C @ result.basis, result.system.C, rtol=1e-6)
    times = np.linspace(0, 1, 50)
    gap = abs(paper.simulate(1, times) - result.system.simulate(1, times)).max()
    assert gap < result.output_error_bound(1, times)
    with pytest.raises(ValueError, match="known only in the time up to 1"):
        result.output_error_bound(1, 2 * times)
    with pytest.raises(ValueError, match="known only in the band"):
        lqo.reduce(paper, 2, focus=FOCUSES["band"], search=0).output_error_bound(1, times)


@pytest.mark.parametrize(
    "focus",
    [
        lqo.Band(30, 300),
        lqo.Band(300, np.inf),
        lqo.Spectrum([1, 1e4], [1, 1e-4]),
        lqo.Horizon(0.02),
    ],
    ids=str,
)
@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_a_general_sparse_model(focus, solver):
    if solver == "amg":
        pytest.importorskip("pyamg")
    system = lqo.examples.plate(12)
    result = lqo.reduce(system, 4, focus=focus, solver=solver, max_states=3000, search=0)
    assert result.converged and result.surrogate_error > 0
    assert result.relative_error == pytest.approx(
        true_norm_and_error(system, result.system, focus)[1], rel=0.01
    )


@pytest.mark.parametrize(
    ("clamped", "low", "high"), [(True, 0, 500), (False, 100, 900), (True, 2e4, 2.2e4)]
)
@pytest.mark.parametrize("cells", [(8, 2, 1), slow((20, 3, 2))])
def test_a_structure_small_or_large_clamped_or_free(cells, clamped, low, high):
    bar, band = structures.bar(cells, clamped), lqo.Band(low, high, "Hz")
    result = lqo.reduce(bar.system("velocity"), 4, focus=band, search=0)
    assert result.converged and result.stable
    found = result.full_norm, result.relative_error
    assert found == pytest.approx(
        exact.in_focus(bar.system("velocity"), result.system, band, bar.response()), rel=0.005
    )


@pytest.mark.slow
def test_a_surrogate_for_a_band_is_small_and_is_reused():
    system, band = structures.panel(12).system("velocity"), lqo.Band(0, 200, "Hz")
    surrogate = lqo.Surrogate(system, 1e-6, focus=band)
    assert surrogate.order < 100 and surrogate.factorizations == 1 and surrogate.focus == band
    assert (system - surrogate).h2_norm(band) < 1e-6 * system.h2_norm(band)
    for focus in (band, lqo.Band(300, 400, "Hz")):
        through, direct = (lqo.reduce(x, 6, focus=focus, method="bt") for x in (surrogate, system))
        assert through.relative_error == pytest.approx(direct.relative_error, rel=0.01)
    problem = lqo.LQOProblem(system, lqo.InputNormal(6, 1), focus=band)
    assert (
        lqo.LBFGS(verbosity=0, max_iterations=30).run(problem).cost ** 0.5
        < 1.05 * lqo.reduce(system, 6, focus=band, search=0).relative_error
    )


@pytest.mark.parametrize("cells", [(8, 2, 1), (20, 3, 2)])
def test_a_pole_on_the_band_is_refused(cells):
    with pytest.raises(ValueError, match="undamped pole at .* Hz.*add damping"):
        lqo.reduce(structures.bar(cells).system(ratio=0), 4, focus=lqo.Band(10, 900, "Hz"))
    with pytest.raises(ValueError, match="leave out 0"):
        structures.bar(cells, clamped=False).system().h2_norm(lqo.Band(0, 900, "Hz"))
    assert structures.bar(cells).system(ratio=0).h2_norm(lqo.Band(0, 10, "Hz")) > 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lqo.Band(2, 2), "empty"),
        (lambda: lqo.Band(3, 2), "reversed"),
        (lambda: lqo.Band(-1, 2), "negative"),
        (lambda: lqo.Band(1, np.nan), "must be numbers"),
        (lambda: lqo.Band(1, 2, "kHz"), "unit must be"),
        (lambda: lqo.Spectrum([1, 2], [1, 1], "hz"), "unit must be"),
        (lambda: lqo.Spectrum([1, 2], [1, -1]), "density cannot be negative"),
        (lambda: lqo.Spectrum([2, 1], [1, 1]), "sorted"),
        (lambda: lqo.Spectrum([0, 1], [1, 1]), "positive"),
        (lambda: lqo.Spectrum([1, 2, 3], [1, 1]), "one density for each"),
        (lambda: lqo.Spectrum([1, 2], [0, 1]), "zero everywhere"),
        (lambda: lqo.Horizon(0), "time must be"),
        (lambda: lqo.examples.paper(5).h2_norm((1, 2)), "focus must be"),
        (
            lambda: lqo.LQOProblem(
                lqo.examples.paper(5), lqo.BiorthogonalGrassmann(5, 2), focus=lqo.Horizon(1)
            ),
            "InputNormal",
        ),
    ],
)
def test_bad_focuses(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("method", ["gaai", "srcg", "krylov", "tsia"])
def test_other_methods_refuse_a_focus(small, method):
    with pytest.raises(ValueError, match=f"'{method}' cannot take focus"):
        lqo.reduce(small, 2, method=method, focus=FOCUSES["band"])


def test_the_gradient_is_right_where_the_error_is_tiny():
    problem = lqo.LQOProblem(lqo.examples.plate(10), lqo.InputNormal(14, 2), focus=lqo.Band(0, 100))
    x = problem.initial_point()
    v = problem.preconditioner(x, problem.riemannian_gradient(x))
    ahead, behind = (problem.cost(problem.manifold.retraction(x, t * v)) for t in (1e-3, -1e-3))
    assert problem.cost(x) < 1e-16
    assert (ahead - behind) / 2e-3 == pytest.approx(
        np.vdot(problem.riemannian_gradient(x), v), rel=0.05, abs=0
    )


@pytest.mark.parametrize("density", [1e-12, 1, 1e12])
def test_the_basis_rebuilds_the_state_at_any_scale_of_a_spectrum(density):
    plate = lqo.examples.plate(7)
    system = lqo.LQOSystem(plate.A, plate.B[:, 0], M=plate.M)
    result = lqo.reduce(system, 4, focus=lqo.Spectrum([1, 300], [density] * 2))
    state, rebuilt = exact.states(system, 30), result.basis @ exact.states(result.system, 30)
    assert np.linalg.norm(rebuilt - state) < 0.01 * np.linalg.norm(state)
