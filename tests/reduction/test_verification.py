"""An error planted in each transform must not pass in silence."""

import numpy as np
import pytest
import scipy.sparse as sp

import pymanopt_lqo as lqo
from pymanopt_lqo.linalg.sparse.laurent import Laurent
from pymanopt_lqo.projection.surrogates.rational_krylov import RationalKrylov
from pymanopt_lqo.systems.transforms.constraints import Constraints
from pymanopt_lqo.systems.transforms.discrete import Bilinear
from pymanopt_lqo.systems.transforms.unstable import Kept

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PLATE = lqo.examples.plate(33)
ONE = sp.eye_array(PLATE.order)


def constrained():
    E = sp.diags_array(1.0 * (np.arange(PLATE.order) % 20 > 0))
    return lqo.LQOSystem(PLATE.A, PLATE.B, PLATE.C, PLATE.M, E)


def sampled():
    return lqo.LQOSystem(99 * ONE + PLATE.A, PLATE.B, PLATE.C, PLATE.M, 99 * ONE - PLATE.A, dt=1)


def unstable():
    return lqo.LQOSystem(PLATE.A + 60 * ONE, PLATE.B, PLATE.C, PLATE.M)


def plant(monkeypatch, owner, name, spoil):
    honest = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: spoil(honest(*arguments)))


def louder(model):
    return model._replace(B=1.2 * model.B)


def faster(model):
    return model._replace(dynamics=type(model.dynamics)(1.2 * model.A, model.E))


@pytest.mark.parametrize(
    ("system", "owner", "name", "spoil", "focus"),
    [
        (constrained, Constraints, "back", louder, None),
        (constrained, Constraints, "back", lambda model: model._replace(D=model.D + 1e-3), None),
        (constrained, Laurent, "__call__", lambda x: x._replace(start=1.2 * x.start), None),
        (constrained, Constraints, "back", louder, lqo.Horizon(1)),
        (sampled, Bilinear, "back", louder, None),
        (sampled, Bilinear, "back", louder, lqo.Band(0.1, 1)),
        (unstable, Kept, "back", louder, None),
        (unstable, Kept, "back", faster, None),
    ],
)
def test_in_a_reduction(system, owner, name, spoil, focus, monkeypatch):
    options = {"focus": focus, "search": 0, "unstable": "keep" if owner is Kept else "refuse"}
    assert lqo.reduce(system(), 10, **options).converged
    plant(monkeypatch, owner, name, spoil)
    with pytest.warns(lqo.ConvergenceWarning, match="direct solves|not the system's"):
        assert not lqo.reduce(system(), 10, **options).converged


def test_in_a_simulation(monkeypatch):
    times = np.linspace(0, 0.1, 20)
    expected = constrained().simulate(1, times)
    plant(monkeypatch, Laurent, "__call__", lambda x: x._replace(start=1.2 * x.start))
    np.testing.assert_allclose(constrained().simulate(1, times)[1:], expected[1:], rtol=1e-3)


@pytest.mark.parametrize("system", [constrained, sampled])
def test_in_a_frequency_response(system, monkeypatch):
    def spoil(small):
        small.form.model.loads = 1.2 * small.form.model.loads
        return small

    omega = np.linspace(0.1, 1, 8)
    expected = system().frequency_response(omega).linear
    plant(monkeypatch, RationalKrylov, "small_model", spoil)
    np.testing.assert_allclose(system().frequency_response(omega).linear, expected, rtol=1e-5)
