"""Rayleigh damping spares a product, but only where the fit is as good as the matrix."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo
from pymanopt_lqo.projection.local.second_order import SecondOrder
from pymanopt_lqo.projection.surrogates.subspace import Subspace
from pymanopt_lqo.systems.system import analysis_of

import structures

ALPHA, BETA = 3.0, 2e-6


def fit_of(mass, damping, stiffness):
    return SecondOrder(stiffness, damping, mass).rayleigh


@pytest.fixture(scope="module")
def strip():
    return structures.strip(1.0, 4)


def dashpot(strip, share):
    entries = np.zeros(len(strip.load))
    entries[7] = share * ALPHA * strip.mass.diagonal()[7]
    return scipy.sparse.diags_array(entries)


@pytest.mark.parametrize("seed", range(4))
def test_the_fit_does_not_depend_on_units(strip, seed):
    rng = np.random.default_rng(seed)
    units = scipy.sparse.diags_array(10 ** rng.uniform(-6, 6, len(strip.load)))
    second = 10 ** rng.uniform(-6, 6)
    mass, K = (units @ x @ units for x in (strip.mass, second**2 * strip.stiffness))
    alpha, beta = ALPHA * second, BETA / second
    fit = fit_of(mass, alpha * mass + beta * K, K)
    assert fit.is_all
    assert_allclose([fit.alpha, fit.beta], [alpha, beta], rtol=1e-9)


@pytest.mark.parametrize("share", [0, 1e-12, 1e-6, 1, -1e-6])
def test_the_projected_damping_keeps_a_weak_dashpot(strip, share):
    damping = ALPHA * strip.mass + BETA * strip.stiffness + dashpot(strip, share)
    system = lqo.LQOSystem.from_second_order(
        strip.mass, damping, strip.stiffness, strip.load, M="energy"
    )
    model = analysis_of(system).model()
    assert (len(model.terms) == 3) == (abs(share) > 1e-8)
    solve = model.factorize(10.0, 0)
    subspace = Subspace.empty(model).extended(solve, strip.load, 6)
    V = subspace.V.array
    assert_allclose(subspace.small.coefficients[1], V.T @ (damping @ V), rtol=0, atol=1e-10 * ALPHA)


def test_on_a_very_fine_mesh_the_rounded_matrix_is_not_its_fit():
    beam = structures.cantilever(1000)
    damping = ALPHA * beam.mass + BETA * beam.stiffness
    assert not fit_of(beam.mass, damping, beam.stiffness).is_all


def test_it_is_found_beside_a_massless_unknown(strip):
    keep = scipy.sparse.diags_array(1.0 * (np.arange(len(strip.load)) != 3))
    mass = keep @ strip.mass @ keep
    fit = fit_of(mass, ALPHA * mass + BETA * strip.stiffness, strip.stiffness)
    assert fit.is_all and (fit.alpha, fit.beta) == pytest.approx((ALPHA, BETA))
