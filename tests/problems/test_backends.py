"""The costs inside autograd, JAX and PyTorch. scripts/test-backends installs the last two."""

import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Grassmann

import pymanopt_lqo as lqo

PLATE = lqo.examples.plate(5)
LIBRARIES = {"autograd": "autograd.numpy", "jax": "jax.numpy", "pytorch": "torch"}


@pytest.fixture(params=LIBRARIES)
def backend(request):
    """Pymanopt's decorator, and the module with the functions on arrays."""
    return getattr(pymanopt.function, request.param), pytest.importorskip(LIBRARIES[request.param])


def flat(arrays):
    parts = arrays if isinstance(arrays, list | tuple) else [arrays]
    return np.concatenate([np.ravel(x) for x in parts])


def assert_close(first, second, tolerance=1e-9):
    assert np.linalg.norm(flat(first) - flat(second)) <= tolerance * np.linalg.norm(flat(second))


OWN = {
    "input-normal": lambda: (lqo.InputNormal(3, 2), None),
    "in a band": lambda: (lqo.InputNormal(3, 2), lqo.Band(10, 200)),
    "over a horizon": lambda: (lqo.InputNormal(3, 2), lqo.Horizon(0.05)),
    "biorthogonal": lambda: (lqo.BiorthogonalGrassmann(25, 3), None),
    "weighted": lambda: (lqo.HWeightedStiefel(25, 3, PLATE.lyapunov_weight()), None),
    "galerkin": lambda: (Grassmann(25, 3), None),
}


@pytest.mark.parametrize("name", OWN)
@pytest.mark.filterwarnings("error")
def test_cost_and_matrices_have_two_derivatives(backend, name):
    (decorator, xp), (manifold, focus) = backend, OWN[name]()
    ours = lqo.LQOProblem(PLATE, manifold, focus=focus)

    def total(point, xp):
        A, B, C, M = ours.reduced_matrices(point)
        x = xp.linalg.solve(A, B)
        return xp.log(ours.cost(point)) + xp.sum(C @ x) + xp.sum(x * (M[0] @ x))

    cost = decorator(manifold)(lambda *x: total(x if len(x) > 1 else x[0], xp))
    problem, x = pymanopt.Problem(manifold, cost), ours.initial_point("krylov")
    v, h = manifold.random_tangent_vector(x), 1e-4
    behind, here, ahead = (total(manifold.retraction(x, t * v), np) for t in (-h, 0, h))
    assert float(problem.cost(x)) == pytest.approx(here)
    slope = manifold.inner_product(x, problem.riemannian_gradient(x), v)
    bend = manifold.inner_product(x, problem.riemannian_hessian(x, v), v)
    assert slope == pytest.approx((ahead - behind) / (2 * h), rel=1e-4)
    assert bend == pytest.approx((ahead - 2 * here + behind) / h**2, rel=1e-3)
