import itertools

import numpy as np
import pymanopt
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import splu

import pymanopt_lqo as lqo
from pymanopt_lqo.reduction.monitor import Monitor

import designs
import exact
import families
import mounted_bar
import structures
from marks import slow
from mounted_bar import BAND, CASES, DESIGNS, SPECTRUM, k, t

pytestmark = pytest.mark.filterwarnings("ignore:the output .* has an error", "ignore:D has no")


def assert_is_honest(case, result, focus=BAND, **options):
    worst = list(result.worst_at.values())
    errors = [
        mounted_bar.error(case, result.system, x, focus, **options) for x in (worst, *DESIGNS)
    ]
    assert errors[0] == pytest.approx(result.relative_error, rel=0.03)
    assert max(errors) < 1.03 * result.relative_error


@pytest.mark.parametrize("case", [x if x in ("base", "heat") else slow(x) for x in CASES])
def test_every_kind_of_family_meets_a_tolerance(case):
    family = mounted_bar.family(case, n=150)
    result = lqo.reduce(family, tol=3e-3, focus=BAND)
    small = result.system
    assert result.converged and result.relative_error <= 3e-3 and result.order < 60
    assert (small.kind, small.parameters) == (family.kind, family.parameters)
    assert small.output_names == family.output_names
    assert result.stable or case == "free"
    assert_is_honest(case, result, n=150)


@pytest.mark.parametrize("case", ["dashpot", slow("flow")])
def test_members_on_the_whole_axis_are_stable_projections(case):
    result = lqo.reduce(mounted_bar.family(case), 10, search=0, max_iterations=200)
    assert result.order == 10 and result.converged and "worst at" in repr(result)
    for design in DESIGNS:
        full, member = mounted_bar.member(case, design), result.system.at(design)
        assert np.linalg.eigvals(np.linalg.solve(member.E, member.A)).real.max() < 0
        V = result.basis[:40, : 10 * 40 // full.order]
        for name in ("mass", "stiffness") if case not in ("heat", "flow") else "AE":
            expected = V.T @ (getattr(full, name) @ V)
            assert_allclose(getattr(member, name), expected, atol=1e-9 * abs(expected).max())
    full, member = (
        mounted_bar.member(case, [*result.worst_at.values()]),
        result.system.at(result.worst_at),
    )
    error = exact.norm_and_error(full, member, [0, 1, np.inf])[1]
    assert error == pytest.approx(result.relative_error, rel=0.02)


def test_error_bounds_prove_one_member():
    result = lqo.reduce(mounted_bar.family("rayleigh"), 14, focus=BAND, search=0)
    full = mounted_bar.member("rayleigh", [*result.worst_at.values()])
    lower, upper = lqo.error_bounds(full, result.system.at(result.worst_at), BAND)
    assert 0.99 * lower <= result.relative_error <= 1.01 * upper
    with pytest.raises(ValueError, match="error_bounds proves one member"):
        result.output_error_bound(1, [0, 1])


@pytest.mark.slow
@pytest.mark.parametrize(("length", "time"), [(1e-6, 1e-7), (1e5, 1e3)])
def test_other_units(length, time):
    arguments = mounted_bar.bar("rayleigh")
    usual = lqo.reduce(lqo.Family(lqo.Structure, **arguments), 14, focus=BAND, search=0)
    for name, power in (("mass", 2), ("damping", 1), ("stiffness", 0)):
        arguments[name] = arguments[name] * time**power / length
    band = lqo.Band(BAND.low / time, BAND.high / time)
    other = lqo.reduce(lqo.Family(lqo.Structure, **arguments), 14, focus=band, search=0)
    assert other.relative_error == pytest.approx(usual.relative_error, rel=0.1)


def test_equal_weights_serve_a_small_output():
    arguments, n = mounted_bar.bar("rayleigh"), 40
    arguments["outputs"] = {
        "big": lqo.Output(np.eye(n)[0]),
        "small": lqo.Output(1e-9 * np.eye(n)[25]),
    }
    family = lqo.Family(lqo.Structure, **arguments)
    result = lqo.reduce(family, tol=1e-3, focus=SPECTRUM, output_weights="equal")
    assert result.output_weights[1] > 1e7 * result.output_weights[0]
    assert result.output_errors.max() < 1e-2
    assert_allclose(result.system.rms(SPECTRUM, DESIGNS), family.rms(SPECTRUM, DESIGNS), rtol=5e-3)


@pytest.mark.parametrize(
    "optimizer", [pymanopt.optimizers.ConjugateGradient(), slow(pymanopt.optimizers.TrustRegions())]
)
def test_another_optimizer(optimizer):
    family = mounted_bar.family("rayleigh")
    own, other = (
        lqo.reduce(family, 14, focus=BAND, search=0, optimizer=x) for x in (None, optimizer)
    )
    assert other.relative_error < 1.3 * own.relative_error and other.history != own.history


def test_a_reduced_family_can_be_reduced_again_and_needs_no_more_than_it_has():
    small = lqo.reduce(mounted_bar.family("ports"), 16, focus=BAND, search=0).system
    again = lqo.reduce(small, 16, focus=BAND)
    assert again.converged and again.relative_error < 1e-8
    assert_allclose(again.system.rms(SPECTRUM, DESIGNS), small.rms(SPECTRUM, DESIGNS), rtol=1e-8)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_load_that_vanishes_in_the_middle_and_a_mount_that_vanishes_at_the_end():
    f, mount = lqo.Parameter("f", -1, 1), lqo.Parameter("k", 0, 100)
    arguments = mounted_bar.bar("rayleigh", mount, 1.0)
    family = lqo.Family(lqo.Structure, **arguments | {"loads": f * arguments["loads"]})
    result = lqo.reduce(family, tol=1e-3, focus=SPECTRUM)
    chosen = [[0, 50], [-1, 0], [0.3, 100]]
    assert_allclose(result.system.rms(SPECTRUM, chosen), family.rms(SPECTRUM, chosen), rtol=1e-3)


@pytest.mark.parametrize("goal", [{"order": 12}, {"tol": 1e-4}])
@pytest.mark.parametrize("steps", [0, 2, 12, slow(60)])
def test_ctrl_c_gives_a_stable_family_that_says_so(monkeypatch, goal, steps):
    counter, should_stop = itertools.count(), Monitor.should_stop

    def pressing(*arguments):
        if next(counter) == steps:
            raise KeyboardInterrupt
        return should_stop(*arguments)

    monkeypatch.setattr(Monitor, "should_stop", pressing)
    with pytest.warns(lqo.ConvergenceWarning, match="Ctrl-C"):
        result = lqo.reduce(mounted_bar.family("rayleigh"), focus=BAND, **goal)
    assert not result.converged and result.system.at(k=50, t=1).is_stable()


def test_time_limit_and_progress(monkeypatch, capsys):
    family = mounted_bar.family("rayleigh")
    with pytest.warns(lqo.ConvergenceWarning, match="time limit"):
        assert lqo.reduce(family, 12, focus=BAND, max_time=0).system.at(k=50, t=1).is_stable()
    monkeypatch.setattr("pymanopt_lqo.reduction.monitor._QUIET_SECONDS", 0)
    lqo.reduce(family, 12, focus=BAND, search=0, progress=True)
    assert "order 12, error" in capsys.readouterr().err


def test_a_surrogate_that_is_too_small_says_so():
    with pytest.warns(lqo.ConvergenceWarning, match="only an estimate.*max_states"):
        lqo.reduce(mounted_bar.family("rayleigh"), tol=1e-4, focus=BAND, max_states=16)


ONE, SKEW = np.eye(2), np.array([[0, 1], [-1, 0]])
TIP = {"tip": lqo.Output([0, 1])}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((lqo.LQOSystem, [[-1, 2 * t], [0, -1]], [1, 1], [1, 0]), r"A \+ A'.* at t = 1.4 is not"),
        ((lqo.LQOSystem, -t * ONE, [1, 1], [1, 0], None, np.diag([1, 0])), "E is not positive"),
        ((lqo.LQOSystem, 0.5 * t * ONE, [1, 1], [1, 0], None, None, None, 1), "discrete-time"),
        ((lqo.Structure, ONE, k * ONE + SKEW, ONE, [1, 1], TIP), "stiffness is not symmetric"),
        ((lqo.Structure, ONE, k * ONE, (1.3 - t) * ONE, [1, 1], TIP), "damping of the member"),
    ],
)
def test_a_family_that_no_projection_keeps_stable(arguments, words):
    with pytest.raises(
        ValueError, match=f"no Galerkin projection keeps this family stable.*{words}"
    ):
        lqo.reduce(lqo.Family(*arguments), 2)


@pytest.mark.parametrize(
    ("case", "options", "words"),
    [
        ("rayleigh", {"order": 7}, "must be even"),
        ("rayleigh", {"order": 82}, "order"),
        ("rayleigh", {"method": "bt"}, "its method is 'galerkin'"),
        ("rayleigh", {"focus": lqo.Horizon(1)}, "no Horizon"),
        ("rayleigh", {"match_steady_state": True}, "neither match_steady_state"),
        ("rayleigh", {"output_weights": [1, 2]}, "1 positive numbers"),
        ("loss", {}, "give focus=Band"),
        ("base", {}, "needs focus=Band"),
        ("free", {}, "free structure"),
        ("free", {"focus": lqo.Band(0, 9)}, "free structure"),
    ],
)
def test_requests_that_are_refused(case, options, words):
    with pytest.raises(ValueError, match=words):
        lqo.reduce(mounted_bar.family(case), **{"order": 8} | options)


@pytest.fixture(scope="module")
def unseen_panels():
    panel = designs.Panel(40)
    return [(design, panel.exact(design)) for design in designs.unseen(4, seed=7)]


@pytest.mark.slow
@pytest.mark.parametrize(("order", "best_known"), families.yardstick_rows())
def test_yardstick(unseen_panels, order, best_known):
    family = lqo.Family(lqo.Structure, **structures.zoned_panel(40))
    result = lqo.reduce(family, order, focus=families.BAND)
    error = families.worst_error(unseen_panels, families.reduced_member(result))
    assert error <= 1.25 * best_known and result.relative_error >= 0.8 * error


@pytest.mark.slow
def test_thermal_chip(models):
    data, sides = scipy.io.loadmat(models / "thermal_chip.mat"), ("bottom", "side", "top")
    films = [lqo.Parameter(side, 1, 1e4, log=True) for side in sides]

    def parts(films):
        A = data["A"] - sum(h * data[f"A{side}"] for h, side in zip(films, sides))
        return {"A": A, "B": data["B"], "C": data["C"], "E": data["E"]}

    result = lqo.reduce(lqo.Family(lqo.LQOSystem, **parts(films)), tol=1e-2)
    assert result.converged and result.order < 30
    chosen = [[*result.worst_at.values()], [1, 1, 1], [7, 3e3, 150]]
    for design in chosen:
        full, member = lqo.LQOSystem(**parts(design)), result.system.at(design)
        error = exact.norm_and_error(full, member, [0, 1e-3, np.inf], tolerance=1e-2)[1]
        assert error < 1.03 * result.relative_error

    times, steps = step_response(full)
    assert abs(member.simulate(1, times) - steps).max() < 1e-2 * abs(steps).max()


def step_response(system):
    """By Crank and Nicolson's rule, in steps that grow as the fast modes decay."""
    times, x, outputs = [0], np.zeros((system.order, 1)), [np.zeros(system.n_outputs)]
    for step in (1e-5, 2e-4, 2e-3, 4e-2):
        solve = splu(scipy.sparse.csc_array(system.E - step / 2 * system.A)).solve
        for _ in range(100):
            x = 2 * solve(system.E @ x + step / 2 * system.B) - x
            times.append(times[-1] + step)
            outputs.append((system.C @ x).ravel())
    return times, np.array(outputs)
