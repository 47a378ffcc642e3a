"""The affine model: its projections against dense algebra, whatever its terms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymanopt_lqo.linalg.sparse.matrix import LocalMatrix
from pymanopt_lqo.projection.model import Model, Role
from pymanopt_lqo.projection.sampled_model import SampledModel
from pymanopt_lqo.projection.surrogates.refiner import Refiner
from pymanopt_lqo.systems.system import analysis_of

import shaker

OMEGA = np.array([0.5, 1.5, 4, 13])


def outputs_of(form):
    X = form.samples(OMEGA)
    return np.tensordot(form.C, X, 1), form.forms.at(X)


def assert_is_the_chain(form, chain, rtol):
    linear, quadratic = chain.response(OMEGA)
    assert_allclose(outputs_of(form)[0].swapaxes(0, 1), linear, rtol=rtol)
    assert_allclose(outputs_of(form)[1], quadratic[:, ~np.array(chain.is_linear())], rtol=rtol)


@pytest.mark.parametrize("kind", ["viscous", "loss", "part", "rubber"])
def test_a_projection_of_a_projection_is_one(kind, rng):
    chain = shaker.Chain(9, kind)
    model, (V, T) = analysis_of(chain.system()).model(), rng.standard_normal((2, 9, 9))
    small = model.project(V).project(T)
    assert type(small) is Model
    assert_is_the_chain(SampledModel(small, shaker.BAND), chain, 1e-7)


def test_known_columns_are_not_projected_again(rng):
    model = analysis_of(shaker.Chain(9, "part").system()).model()
    V = np.linalg.qr(rng.standard_normal((9, 5)))[0]
    grown = model.project(V, V[:, 2:], known=model.project(V[:, :2]))
    for found, exact in zip(
        *(outputs_of(SampledModel(x, shaker.BAND)) for x in (grown, model.project(V)))
    ):
        assert_allclose(found, exact, rtol=1e-9)


@pytest.mark.parametrize("kind", shaker.KINDS)
def test_several_weighted_terms_may_share_a_role(kind, rng):
    """As the thicknesses of a family will split the stiffness and the mass."""
    chain = shaker.Chain(40, kind)
    model, terms = analysis_of(chain.system()).model(), []
    for term in model.terms:
        whole = term.matrix.entries
        part = {Role.STIFFNESS: chain.part, Role.MASS: chain.mass * rng.random(40)}.get(
            term.role, whole
        )
        terms.append(replace(term, matrix=LocalMatrix(part), weight=0.3))
        terms.append(replace(term, matrix=LocalMatrix((whole - 0.3 * part) / 2), weight=2))
    split = Model(terms[::-1], model.loads, model.outputs)
    assert_is_the_chain(Refiner(split, None, focus=shaker.BAND).refine(1e-9).form, chain, 1e-5)


@pytest.mark.parametrize("n", [30, 31, 60])
@pytest.mark.parametrize("modulus", [shaker.rubber, lambda s: 1e-3j + 9 * (abs(s) > 3)])
def test_solves_in_frozen_modes_agree_with_factorizations(n, modulus, monkeypatch):
    """A modulus that jumps defeats the iteration, which must then give way."""
    monkeypatch.setattr(shaker, "rubber", modulus)
    chain = shaker.Chain(n, "rubber", is_massless=True)
    assert_is_the_chain(analysis_of(chain.system()).focused(shaker.BAND), chain, 1e-6)
