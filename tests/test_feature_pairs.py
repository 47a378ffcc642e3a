"""Every pair of a structure's features, judged by direct solves. LQO_SEED draws other cases."""

import contextlib
import os
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

import pymanopt_lqo as lqo

from marks import slow
from random_structures import (
    FEATURES,
    MATERIALS,
    QUANTITIES,
    Body,
    Case,
    adaptive_nodes,
    covering_cases,
    exponentials,
    pairs_of,
    state_response,
)
from reference import assert_alike, dense

BANDS = "band", "band from 0", "spectrum"


def refusals_in_time(case, outputs):
    """What the manual says is refused on the whole axis and in time, and with which words."""
    has_accelerations = any("acceleration" in name for name in outputs)
    return {
        "only frequency by frequency": case.damping in MATERIALS,
        "singular mass": case.mass == "singular" and has_accelerations,
        "a force acts at once": "force" in case.load and "squared acceleration" in outputs,
    }


def refusals(case, outputs):
    """The same for ``reduce``."""
    is_free, is_galerkin = case.support == "free", case.method == "galerkin"
    is_steady, in_band = case.goal == "steady state", case.focus in BANDS
    is_default = is_galerkin or case.method == "input-normal"
    has_accelerations = any("acceleration" in name for name in outputs)
    return ({} if in_band else refusals_in_time(case, outputs)) | {
        "cannot take focus": case.focus != "whole axis" and not (is_default or case.method == "bt"),
        "cannot take match_steady_state": is_steady and not is_default,
        "no Horizon": is_galerkin and case.focus == "horizon",
        "needs focus=Band": is_galerkin
        and not in_band
        and (case.mass == "singular" or has_accelerations),
        "the structure is free": is_free
        and (case.focus == "whole axis" or (case.focus == "horizon" and case.size == "large")),
        "undamped pole at 0": is_free and case.focus == "band from 0",
        "no steady state": is_free and is_steady,
        # A free body follows its base exactly, so nothing accelerates or deforms it.
        "is zero": is_free and case.load == "base",
    }


def preference(case):
    """A refusal tests little. A large case takes long, and minutes if all its modes ring on."""
    is_large = case.size == "large"
    is_ringing = "modal" in case.damping or case.damping == "ratios"
    is_ringing |= case.shape == "beam" and case.focus == "horizon"
    is_endless = is_large and is_ringing and case.focus not in BANDS
    return -4 * any(refusals(case, [case.output]).values()) - is_large - 99 * is_endless


CASES = covering_cases(int(os.environ.get("LQO_SEED", 0)), preference)
each_case = pytest.mark.parametrize(
    "case", [slow(x) if x.size == "large" else x for x in CASES], ids=str
)


@contextlib.contextmanager
def refused_only_for(causes):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", "the output .* far above the whole")
            yield
    except ValueError as error:
        assert not isinstance(error, np.linalg.LinAlgError), error
        if not any(applies and re.search(words, str(error)) for words, applies in causes.items()):
            raise


def spectrum_of(body):
    return lqo.Spectrum(body.rate * np.array([0.4, 2, 6, 14]), [0.1, 1, 1, 0.05])


def density(spectrum, omega):
    return np.exp(np.interp(*map(np.log, (omega, spectrum.frequencies, spectrum.density))))


def squares(factors):
    return np.column_stack([(abs(F) ** 2).sum(axis=(1, 2)) for F in factors])


def is_still(body):
    """Whether an output is zero but for rounding, and so has no relative error."""
    is_following = body.case.support == "free" and body.case.load == "base"
    return is_following and any(x == "von Mises" or "acceleration" in x for x in body.outputs)


def test_every_pair_occurs():
    found = set().union(*(pairs_of(list(vars(case).values())[:-1]) for case in CASES))
    counts = [len(values) for values in FEATURES.values()]
    assert len(found) == (sum(counts) ** 2 - np.dot(counts, counts)) / 2


@each_case
def test_rms(case):
    body = Body(case)
    spectrum = spectrum_of(body)
    with refused_only_for({}):
        found = body.system().random_response(spectrum).rms
    if is_still(body):
        return

    def densities(omega):
        return squares(body.response(1j * omega)) * density(spectrum, omega)[:, None]

    omega, weights = adaptive_nodes(np.array(spectrum.frequencies), densities)
    assert found == pytest.approx((weights @ densities(omega)) ** 0.5, rel=1e-3, abs=0)


@each_case
def test_a_stress_field_under_the_last_input(case):
    body = Body(case)
    if case.support == "free" and "base" in case.load:  # it follows its base without a strain
        return
    spectrum, strains = spectrum_of(body), body.links[: len(body.links) // 3 * 3]
    rows = np.pad(strains, ((0, 0), (0, int(case.support == "penalty"))))
    with refused_only_for({}):
        response = body.system().random_response(spectrum).by_input[-1]
        field = response.von_mises(lqo.StressField(rows, 3))

    def densities(omega):
        stresses = body.displacements(1j * omega)[:, :, -1] @ strains.T
        xx, yy, xy = (stresses[:, i::3] for i in range(3))
        squares = abs(xx) ** 2 + abs(yy) ** 2 - (xx * yy.conj()).real + 3 * abs(xy) ** 2
        return squares * density(spectrum, omega)[:, None]

    omega, weights = adaptive_nodes(
        np.array(spectrum.frequencies), lambda omega: densities(omega).sum(axis=1, keepdims=True)
    )
    for k, found in ((0, field.rms), (4, field.moment(4) ** 0.5)):
        exact = (weights * omega**k @ densities(omega)) ** 0.5
        assert abs(found - exact).max() < 1e-3 * exact.max()


@each_case
def test_simulation(case):
    body = Body(case)
    times = np.linspace(0, 8 / body.rate, 4500)
    u = np.exp(-(((body.rate * times - 2) / 0.35) ** 2))
    with refused_only_for(refusals_in_time(case, body.outputs)):
        found = body.system().simulate(u, times)
        if not is_still(body):
            exact = body.pulse_response(times, u)
            assert_alike(found, exact, 2e-3)


def beam(damping, output, load, mass="consistent", support="clamped", seed=960317):
    return Case(damping, output, "bt", "band", load, "order", mass, support, "beam", "large", seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        beam("rayleigh", "velocity", "force", seed=362642),
        beam("dashpots", "energy", "forces", "lumped", "penalty", 862035),
    ],
    ids=str,
)
def test_simulation_where_more_vectors_raise_the_estimate(case):
    test_simulation(case)


@pytest.mark.slow
@pytest.mark.parametrize("return_states", [False, True])
@pytest.mark.parametrize("output", ["acceleration", "squared acceleration"])
def test_the_accelerations_of_a_fine_gyroscopic_beam(output, return_states):
    body = Body(beam("gyroscopic", output, "base"))
    times = np.linspace(0, 8 / body.rate, 4500)
    u = np.exp(-(((body.rate * times - 2) / 0.35) ** 2))
    with refused_only_for({}):
        found = body.system().simulate(u, times, return_states=return_states)
    exact = body.pulse_response(times, u)
    assert abs((found[0] if return_states else found) - exact).max() < 1e-4 * abs(exact).max()


def test_a_free_beam_has_no_steady_state_though_its_stiffness_can_be_factorized():
    body = Body(beam("complex", "squared velocity", "force and base", support="free", seed=878145))
    with pytest.raises(ValueError, match="no steady state"):
        lqo.reduce(body.system(), 8, focus=spectrum_of(body), match_steady_state=True)


def focus_of(body):
    rate = body.rate
    return {
        "whole axis": None,
        "band": lqo.Band(0.5 * rate, 12 * rate),
        "band from 0": lqo.Band(0, 12 * rate),
        "spectrum": spectrum_of(body),
        "horizon": lqo.Horizon(2 / rate),
    }[body.case.focus]


def true_norms(body, result):
    """Those of each output and of its error, from weighted samples of both models."""
    model, focus, kind = result.system, result.focus, body.case.focus
    is_structure = isinstance(model, lqo.Structure)
    # What follows the input at once has no norm outside a band.
    at_once = np.zeros(len(body.outputs)) if kind in BANDS else model.D
    if kind == "horizon":
        # A beam's frequencies rise with the square of n, and with modal damping they all ring.
        edges = np.union1d(np.geomspace(1e-9, 1, 300), np.linspace(0, 1, 3 * body.n)) * focus.time
        nodes, weights = adaptive_nodes(edges, lambda t: np.ones(len(t)))
        full, states = body.impulse_response(nodes), exponentials(model.A, model.B, nodes)
        full = [F + D * (name in QUANTITIES) for F, D, name in zip(full, model.D, body.outputs)]
    else:
        V = result.basis[: body.n, : result.order // 2]

        def both(omega):
            s = 1j * omega
            small = body.projected_response(V, s) if is_structure else [state_response(model, s)]
            return body.response(s), small

        def sizes(omega):
            full, small = both(omega)
            return squares([*(F - D for F, D in zip(full, at_once)), *small])

        edges = np.r_[0, np.geomspace(1e-2, 1e9, 160)] * body.rate
        if focus:
            edges = np.union1d(getattr(focus, "frequencies", []), np.linspace(*focus.span, 30))
        nodes, weights = adaptive_nodes(edges, sizes)
        weights = weights / np.pi * (density(focus, nodes) if kind == "spectrum" else 1)
        full, small = both(nodes)
        states = small[0]
        if is_structure:
            assert_has_response(
                model, nodes[:: len(nodes) // 9], [F[:: len(nodes) // 9] for F in small]
            )

    def columns(X):
        X = np.hstack(X * np.sqrt(weights)[:, None, None])
        return np.hstack([X.real, X.imag]) if np.iscomplexobj(X) else X

    norms, gaps = [], []
    for i, (name, F) in enumerate(zip(body.outputs, full)):
        if name in QUANTITIES:
            reduced = small[i] if is_structure else model.C[[i]] @ states + model.D[i]
            norms.append(np.linalg.norm(columns(F - at_once[i])))
            gaps.append(np.linalg.norm(columns(F - reduced)))
            continue
        F, Z = columns(F), columns(small[i] if is_structure else states)
        M = np.eye(len(Z)) if is_structure else dense(model.M[i])
        R = np.linalg.qr(np.vstack([F, Z]).T, mode="r")
        F, Z = np.hsplit(R, [len(F)])
        norms.append(np.linalg.norm(F @ F.T))
        gaps.append(np.linalg.norm(F @ F.T - Z @ M @ Z.T))
    return np.array(norms), np.array(gaps)


def assert_has_response(model, omega, factors):
    found = model.frequency_response(omega)
    for i, F in enumerate(factors):
        gains = abs(found.linear[:, i]) ** 2 + np.diagonal(found.quadratic[:, i], 0, 1, 2).real
        exact = (abs(F) ** 2).sum(axis=1)
        assert gains == pytest.approx(exact, rel=1e-4, abs=1e-8 * exact.max())


@each_case
def test_reduction_and_its_bounds(case):
    body = Body(case)
    system, focus = body.system(), focus_of(body)
    options = {
        "order": {"order": 8},
        "tol": {"tol": 0.1},
        "steady state": {"order": 8, "match_steady_state": True},
        "equal weights": {"order": 8, "output_weights": "equal"},
    }[case.goal]
    options |= {"search": 0} if case.method in ("input-normal", "galerkin") else {}
    options |= {"max_iterations": 20} if case.method not in ("bt", "krylov") else {}
    with refused_only_for(refusals(case, body.outputs)):
        warnings.simplefilter("ignore", lqo.ConvergenceWarning)
        result = lqo.reduce(system, focus=focus, method=case.method, **options)
        lower, upper = lqo.error_bounds(system, result.system, focus)
        if result.relative_error == np.inf:
            assert not result.converged and case.method in ("bt", "tsia", "krylov")
        elif not is_still(body):
            assert_is_right(body, result, lower, upper)
            assert_can_be_handed_on(body, result)


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="it reports 1.4e-6, and direct solves give 4.7e-5")
def test_a_tiny_error_in_the_energy_of_a_free_gyroscopic_beam():
    case = beam("gyroscopic", "energy", "force", support="free", seed=725924)
    test_reduction_and_its_bounds(replace(case, focus="spectrum"))


def assert_can_be_handed_on(body, result):
    model, times = result.system, np.arange(30) * 0.05 / body.rate
    x0 = result.basis @ np.random.default_rng(0).standard_normal(model.order)
    state = result.project(x0)
    assert model.focus == result.focus
    assert abs(result.basis @ state - x0).max() <= 1e-5 * abs(x0).max()
    keeps_form = isinstance(model, lqo.Structure)
    with refused_only_for(refusals_in_time(body.case, body.outputs) if keeps_form else {}):
        stepped = model.discretize(times[1]).simulate(1, times, state)
        exact = model.simulate(1, times, state)
        assert_alike(stepped, exact, 1e-5)


def assert_is_right(body, result, lower, upper):
    norms, gaps = true_norms(body, result)
    weights, slack = result.output_weights, 1e-3 if body.case.focus == "horizon" else 1e-6
    true = np.linalg.norm(weights * gaps) / np.linalg.norm(weights * norms)
    assert result.relative_error == pytest.approx(true, rel=0.03, abs=slack)
    assert result.full_norm == pytest.approx(np.linalg.norm(weights * norms), rel=0.02, abs=0)
    assert (
        0.999 * lower - slack
        <= np.linalg.norm(gaps) / np.linalg.norm(norms)
        <= 1.001 * upper + slack
    )
    if body.case.goal == "equal weights":
        assert result.output_errors == pytest.approx(gaps / norms, rel=0.1, abs=0.05 * true + slack)
    if body.case.goal == "steady state":
        exact = body.response(np.array([1e-14 * body.rate + 0j]))
        assert_has_static_response(result.system, exact)
    if body.case.method in ("input-normal", "galerkin"):
        assert result.stable or result.kept_poles


def assert_has_static_response(model, factors):
    found = model.frequency_response([0])
    for i, (name, F) in enumerate(zip(model.output_names, factors)):
        is_linear = name[:-2] in QUANTITIES
        own, exact = (
            (found.linear[0, i], F[0, 0]) if is_linear else (found.quadratic[0, i], F[0].T @ F[0])
        )
        peak = model.frequency_response(np.geomspace(1e-2, 1e6, 99))
        size = abs((peak.linear if is_linear else peak.quadratic)[:, i]).max()
        assert abs(own - exact).max() <= 1e-5 * size
