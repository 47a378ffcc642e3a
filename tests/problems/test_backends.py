"""The costs inside autograd, JAX and PyTorch. scripts/test-backends installs the last two."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, Grassmann, Product, Stiefel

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


SYSTEM = lqo.examples.random_system(9, 2, 2, seed=1)
STABLE = Product(
    [Euclidean(3, 3), Euclidean(3, 3), Stiefel(3, 2), Euclidean(2, 3), Euclidean(3, 3)]
)


def stable(J, L, B, C, M):
    """In operations that every library has. One output has no quadratic part."""
    return J - J.T - L @ L.T, B, C, [None, M @ M.T]


def in_backend(decorator, way, focus):
    if way == "model":
        return lqo.LQOProblem(SYSTEM, STABLE, model=decorator(STABLE)(stable), focus=focus)
    cost = lqo.LQOCost(SYSTEM, focus)
    return pymanopt.Problem(STABLE, decorator(STABLE)(lambda *x: cost(*stable(*x))))


@pytest.mark.parametrize("way", ["model", "cost"])
@pytest.mark.parametrize("focus", [None, lqo.Band(0.3, 4), lqo.Horizon(1.5)], ids=str)
@pytest.mark.filterwarnings("error")
def test_the_backends_agree_under_trust_regions(backend, way, focus):
    problem, cost = in_backend(backend[0], way, focus), lqo.LQOCost(SYSTEM, focus)

    # The chain rule by hand, so that no backend is judged by another.
    def pulled(x, G):
        (_, L, _, _, M), (G_A, G_B, G_C, G_M) = x, G
        return [G_A - G_A.T, -(G_A + G_A.T) @ L, G_B, G_C, 2 * G_M[1] @ M]

    def gradient(*x):
        return pulled(x, cost.euclidean_gradient(*stable(*x)))

    def hessian(*arrays):
        x, v = arrays[:5], arrays[5:]
        (_, L, _, _, M), (dJ, dL, dB, dC, dM) = x, v
        change = dJ - dJ.T - dL @ L.T - L @ dL.T, dB, dC, [None, dM @ M.T + M @ dM.T]
        H = pulled(x, cost.euclidean_hessian(*stable(*x), *change))
        bend = pulled(v, cost.euclidean_gradient(*stable(*x)))
        return [H[0], H[1] + bend[1], H[2], H[3], H[4] + bend[4]]

    plain = pymanopt.function.numpy(STABLE)
    by_hand = pymanopt.Problem(
        STABLE,
        plain(lambda *x: cost(*stable(*x))),
        euclidean_gradient=plain(gradient),
        euclidean_hessian=plain(hessian),
    )
    v = STABLE.random_tangent_vector(x := STABLE.random_point())
    assert_close(problem.riemannian_gradient(x), by_hand.riemannian_gradient(x))
    assert_close(problem.riemannian_hessian(x, v), by_hand.riemannian_hessian(x, v))
    optimizer = pymanopt.optimizers.TrustRegions(verbosity=0, max_iterations=6)
    found, expected = (optimizer.run(p, initial_point=x) for p in (problem, by_hand))
    assert_close(found.point, expected.point, 1e-6)
    assert float(found.cost) == pytest.approx(expected.cost) and expected.cost < by_hand.cost(x)


@pytest.mark.parametrize("inner", LIBRARIES)
def test_a_model_in_one_backend_inside_a_cost_in_another(backend, inner):
    pytest.importorskip(LIBRARIES[inner])
    ours = in_backend(getattr(pymanopt.function, inner), "model", None)
    problem = pymanopt.Problem(STABLE, backend[0](STABLE)(lambda *x: 2 * ours.cost(x)))
    v = STABLE.random_tangent_vector(x := STABLE.random_point())
    assert_close(problem.riemannian_gradient(x), 2 * ours.riemannian_gradient(x))
    assert_close(problem.riemannian_hessian(x, v), 2 * ours.riemannian_hessian(x, v))


def test_the_matrices_of_a_model_in_its_own_backend(backend):
    decorator, xp = backend
    ours = in_backend(decorator, "model", None)
    cost = decorator(STABLE)(lambda *x: xp.sum(ours.reduced_matrices(x).M ** 2))
    M = (x := STABLE.random_point())[-1]
    assert_close(pymanopt.Problem(STABLE, cost).euclidean_gradient(x)[-1], 4 * M @ M.T @ M)
    assert isinstance(ours.reduced_matrices(x).M, np.ndarray)
    assert ours.reduced_system(x).M[1] == pytest.approx(M @ M.T)


# Against 1/(s + 1), the model c/(s + a) costs 1 − 4c/(1 + a) + c²/a.
SCALAR = lqo.LQOSystem(-1, 1, 1)
AT, VALUE = np.array([2.0, 0.5]), 1 - 2 / 3 + 1 / 8
GRADIENT, HESSIAN = [2 / 9 - 1 / 16, -4 / 3 + 1 / 2], [[1 / 16 - 4 / 27, 7 / 36], [7 / 36, 1]]


def test_every_transformation_of_jax():
    jax, cost = pytest.importorskip("jax"), lqo.LQOCost(SCALAR)
    x = jax.numpy.asarray(AT)

    def function(x):
        return cost(-x[0], 1, x[1], None)

    assert jax.jit(function)(x) == pytest.approx(VALUE)
    assert jax.vmap(function)(jax.numpy.stack([x, -x])).tolist() == pytest.approx([VALUE, np.inf])
    for first in (jax.jacfwd, jax.jacrev):
        assert_close(jax.jit(first(function))(x), GRADIENT)
        for second in (jax.jacfwd, jax.jacrev):
            assert_close(second(first(function))(x), HESSIAN)
    assert_close(jax.jit(jax.hessian(function))(x), HESSIAN)


def test_a_model_in_jax_needs_no_decorator():
    jnp = pytest.importorskip("jax.numpy")
    problem = lqo.LQOProblem(SCALAR, Euclidean(2), model=lambda x: (-jnp.abs(x[0]), 1, x[1], None))
    assert_close(problem.riemannian_gradient(AT), GRADIENT)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # PyTorch's own, in its forward mode
def test_every_transformation_of_pytorch():
    torch, cost = pytest.importorskip("torch"), lqo.LQOCost(SCALAR)
    x, func = torch.tensor(AT), torch.func

    def function(x):
        return cost(-x[0], 1, x[1], None)

    assert func.vmap(function)(torch.stack([x, -x])).tolist() == pytest.approx([VALUE, np.inf])
    assert_close(func.jacfwd(function)(x).numpy(), GRADIENT)
    assert_close(func.hessian(function)(x).numpy(), HESSIAN)
    assert_close(torch.autograd.functional.hessian(function, x).numpy(), HESSIAN)
    assert_close(torch.autograd.functional.hvp(function, x, x)[1].numpy(), HESSIAN @ AT)


def test_a_model_in_pytorch_is_told_to_use_the_decorator():
    torch = pytest.importorskip("torch")
    problem = lqo.LQOProblem(SCALAR, Euclidean(2), model=lambda x: (-torch.exp(x[0]), 1, 1, None))
    with pytest.raises(ValueError, match=r"pymanopt.function.pytorch\(manifold\)"):
        problem.cost(AT)


@pytest.mark.parametrize("library, hint", [("jax.numpy", "jax_enable_x64"), ("torch", "float64")])
def test_bad_arrays_of_another_library_are_named(library, hint):
    xp, cost = pytest.importorskip(library), lqo.LQOCost(SYSTEM)
    problem = lqo.LQOProblem(PLATE, lqo.InputNormal(3, 2))
    single = [xp.asarray(x, dtype=xp.float32) for x in problem.initial_point()]
    for call in (
        problem.cost,
        problem.reduced_matrices,
        lambda x: cost(*x),
        lambda x: cost(*x, None, x[:1]),
    ):
        with pytest.raises(ValueError, match=f"double precision.*{hint}"):
            call(single)
    A, B = (xp.asarray(x) for x in problem.initial_point())
    for arrays, message in ((A, B.T), "must have shape"), ((A * np.nan, B), "not finite"):
        with pytest.raises(ValueError, match=message):
            cost(*arrays)


def test_no_bridge_is_imported_for_numpy_and_autograd():
    code = (
        "import sys, autograd, pymanopt_lqo as lqo;"
        "autograd.grad(lqo.LQOCost(lqo.LQOSystem(-1, 1, 1)))(-2.0, 1.0, 1.0);"
        "assert not [name for name in sys.modules if name.endswith('_bridge') and 'lqo' in name]"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_manuals_example_in_pytorch():
    pytest.importorskip("torch")
    page = (Path(__file__).parents[2] / "docs" / "any-manifold.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"^```py(?:thon)?\n(.*?)^```", page, re.M | re.S)), names := {})
    R, R_penalized = (names[x].point[1] for x in ("found", "other"))
    assert np.linalg.norm(R_penalized) < np.linalg.norm(R)
