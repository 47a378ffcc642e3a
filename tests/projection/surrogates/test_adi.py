import weakref

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo
from pymanopt_lqo.projection.surrogates.adi import LowRankADI
from pymanopt_lqo.projection.surrogates.adi_factor import ADIFactor
from pymanopt_lqo.projection.surrogates.error_model import ErrorModel
from pymanopt_lqo.projection.surrogates.probes import output_probes
from pymanopt_lqo.systems.system import analysis_of

from reference import h2_inner, h2_norm, standard


def test_any_shifts_give_a_stable_orthogonal_projection(small):
    model = analysis_of(small).model()
    terms, gain = ADIFactor.none(model, window=5), 0
    for shift, directions in [(0.7, np.eye(2)), (0.3 + 1j, np.eye(2)), (2 - 1j, [[0.6], [0.8]])]:
        terms, more = terms.extended(model.factorize(shift, 0), shift, 2, np.array(directions))
        gain += more
    a, Z = terms.state_matrix(len(terms)), terms.Z.array
    surrogate = (a, terms.q, terms.C, terms.M)
    assert np.isrealobj(a) and np.linalg.eigvals(a).real.max() < 0
    assert_allclose(small.A @ Z, small.E @ Z @ a - terms.R @ terms.q.T, atol=1e-12)
    assert h2_inner(surrogate, surrogate) == pytest.approx(gain, rel=1e-11)
    assert h2_inner(standard(small), surrogate) == pytest.approx(gain, rel=1e-11)


def with_block(system, block, driven):
    k = len(block)
    A, B = (
        scipy.sparse.block_diag([system.A, block]),
        np.vstack([system.B, np.full((k, 2), driven)]),
    )
    return lqo.LQOSystem(A, B, np.append(system.C, np.ones(k)))


@pytest.mark.parametrize("driven", [0, 1])
@pytest.mark.parametrize("pole", [1e-3, 300, 1e5, 1e9])
def test_one_unstable_pole_is_named_even_if_no_input_drives_it(plate, pole, driven):
    with pytest.raises(ValueError, match="unstable") as caught:
        lqo.reduce(with_block(plate, np.array([[pole]]), driven), 5)
    assert f"eigenvalue {pole:.6g}" in str(caught.value)


@pytest.mark.parametrize("block", [[[0]], [[0, 100], [-100, 0]], [[1, 1e4], [-1e4, 1]]])
def test_poles_on_or_near_the_axis_are_refused(plate, block):
    with pytest.raises(ValueError, match="unstable"):
        lqo.reduce(with_block(plate, np.array(block, float), 1), 5)


def test_other_unstable_large_systems_are_refused(plate):
    shifted = lqo.LQOSystem(plate.A + 60 * scipy.sparse.eye_array(plate.order), plate.B, plate.C)
    for system in (shifted, lqo.examples.membrane(25, 0), lqo.examples.membrane(25, -0.01)):
        with pytest.raises(ValueError, match="unstable"):
            system.h2_norm()


@pytest.mark.parametrize("growth", [0, 60])
def test_the_verdict_on_stability_does_not_depend_on_the_units(plate, growth, rng):
    units = scipy.sparse.diags_array(10 ** rng.uniform(-6, 6, plate.order))
    back = scipy.sparse.diags_array(1 / units.diagonal())
    A = back @ (plate.A + growth * scipy.sparse.eye_array(plate.order)) @ units
    system = lqo.LQOSystem(A, back @ plate.B, plate.C @ units, units @ plate.M[0] @ units)
    if growth:
        with pytest.raises(ValueError, match="unstable") as caught:
            system.h2_norm()
        assert caught.value.pole == pytest.approx(
            growth + np.linalg.eigvals(plate.A.toarray()).real.max(), rel=1e-4
        )
    else:
        assert system.h2_norm() == pytest.approx(h2_norm(plate), rel=1e-6)


def wide_spectrum(rng, decades):
    """A model, and its squared norm in closed form."""
    rates = np.logspace(0, decades, 1500)
    B, c = rng.standard_normal((1500, 3)) * np.sqrt(rates)[:, None], rng.standard_normal(1500)
    system = lqo.LQOSystem(scipy.sparse.diags_array(-rates), B, c)
    return analysis_of(system).model(), c @ (B @ B.T / (rates[:, None] + rates)) @ c


@pytest.mark.parametrize("decades", [2, 4, 6])
def test_a_wide_spectrum_is_expanded_to_the_error_asked_for(rng, decades):
    model, squared_norm = wide_spectrum(rng, decades)
    expansion = LowRankADI(model, 0, 3000)
    expansion.refine(1e-5, lambda *_: False)
    assert 0 < 1 - expansion.small_model().form.squared_norm / squared_norm < 1.2e-5**2


@pytest.mark.parametrize("turning", [0, 3])
def test_a_complete_remainder_is_what_the_steps_have_left(rng, turning):
    skew, rates = rng.standard_normal((8, 8)), np.logspace(-1, 3, 8)
    A = turning * (skew - skew.T) - np.diag(rates)
    system = lqo.LQOSystem(A, rng.standard_normal((8, 2)), rng.standard_normal(8))
    model, squared_norm = analysis_of(system).model(), h2_norm(system) ** 2
    terms = ADIFactor.none(model, window=400)
    for shift in np.repeat([1.0, 300.0, 20.0], 4):
        terms, _ = terms.extended(model.factorize(shift, 0), shift, 1, np.eye(2))
    for shift, direction in (0.5, [[0.6], [0.8]]), (1 + 6j, [[1.0], [0.0]]), (90.0, [[0.0], [1.0]]):
        direction = np.array(direction)
        terms, _ = terms.extended(model.factorize(shift, 0), shift, 2, direction)
        remainder = ErrorModel(terms, output_probes(model), 0)
        assert remainder.energy == pytest.approx(squared_norm - terms.squared_norm, rel=1e-4)


def in_stages(model, between=lambda: None):
    expansion = LowRankADI(model, 0, 3000)
    for tolerance in (1e-2, 1e-4, 1e-6):
        expansion.refine(tolerance, lambda *_: False)
        between()
    return expansion


def test_one_factorization_is_held_at_a_time(rng, monkeypatch):
    model, _ = wide_spectrum(rng, 6)
    factorize, alive, counts = model.new_factorization, weakref.WeakSet(), []

    def counting(*arguments):
        alive.add(solve := factorize(*arguments))
        counts.append(len(alive))
        return solve

    monkeypatch.setattr(model, "new_factorization", counting)
    in_stages(model)
    assert max(counts) == 1
    model.release()
    assert not alive


def test_releasing_the_factors_changes_no_result(rng):
    model, _ = wide_spectrum(rng, 6)
    kept, released = in_stages(model), in_stages(model, model.release)
    assert_allclose(kept.small_model().form.C, released.small_model().form.C, rtol=1e-6, atol=1e-9)
