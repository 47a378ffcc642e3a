import os

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import pymanopt_lqo as lqo

import cases

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def seeded():
    """Pymanopt's random points come from NumPy's global generator."""
    np.random.seed(0)


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The references are many times slower on small matrices with BLAS threads."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def models():
    if not cases.HAVE_DATA:
        pytest.skip(cases.NO_DATA)
    return cases.MODELS


@pytest.fixture(scope="session")
def paper():
    return lqo.examples.paper()


@pytest.fixture(scope="session")
def plate():
    """Just large enough for the surrogate."""
    return lqo.examples.plate(33)


@pytest.fixture(scope="session")
def small():
    """Two inputs, two outputs, E and D."""
    base = lqo.examples.random_system(9, 2, 2, seed=1)
    E = np.eye(9) + 0.1 * np.random.default_rng(1).standard_normal((9, 9))
    return lqo.LQOSystem(E @ base.A, E @ base.B, base.C, base.M, E, np.ones((2, 2)))


@pytest.fixture(params=["grassmann", "stiefel", "input-normal"])
def manifold(request, small):
    """Each manifold, for reducing ``small`` to order 3."""
    return {
        "grassmann": lqo.BiorthogonalGrassmann(9, 3),
        "stiefel": lqo.HWeightedStiefel(9, 3, small.lyapunov_weight()),
        "input-normal": lqo.InputNormal(3, 2),
    }[request.param]
