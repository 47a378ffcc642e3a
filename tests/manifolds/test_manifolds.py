import copy

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean, Product, Sphere

import pymanopt_lqo as lqo

from reference import model_slopes, taylor_slope


def skewed_point(manifold):
    point = manifold.random_point()
    return manifold.retraction(point, manifold.random_tangent_vector(point))


def invariant_problem(manifold, rng):
    """A cost that has nothing to do with reduction, differentiated by autograd."""
    S, T = rng.standard_normal((2, 9, 9))

    @pymanopt.function.autograd(manifold)
    def cost(*arrays):
        if isinstance(manifold, lqo.InputNormal):
            A, B = arrays
            return anp.sum(anp.sin(B.T @ A @ A @ B)) + anp.trace(A @ A.T)
        projector = arrays[-1] @ arrays[0].T
        return anp.sum(S * projector) + anp.sum((T @ projector) ** 2)

    return pymanopt.Problem(manifold, cost)


def test_any_cost_has_taylor_slopes_two_and_three(manifold, rng):
    problem, x = invariant_problem(manifold, rng), skewed_point(manifold)
    v = manifold.random_tangent_vector(x)
    assert model_slopes(problem, x, v) == pytest.approx((2, 3), abs=0.05)


def test_retraction_follows_the_tangent_to_first_order(manifold):
    x = skewed_point(manifold)
    v = manifold.random_tangent_vector(x)
    velocity = manifold.embedding(x, v)

    def embedded(point):
        if isinstance(manifold, lqo.BiorthogonalGrassmann):
            return point[1] @ point[0].T
        return np.hstack(point) if isinstance(point, tuple) else point

    def remainder(t):
        line = tuple(a + t * b for a, b in zip(x, velocity)) if isinstance(x, tuple) else x + t * v
        return np.linalg.norm(embedded(manifold.retraction(x, t * v)) - embedded(line))

    assert taylor_slope(remainder) == pytest.approx(2, abs=0.05)


def test_tangent_vectors_have_the_arithmetic_that_optimizers_use(manifold):
    x = skewed_point(manifold)
    v = manifold.random_tangent_vector(x)
    w = copy.deepcopy(np.float64(3) * v - v / 2 + (-v) * 0.5 + manifold.zero_vector(x))
    assert manifold.norm(x, w) == pytest.approx(2)
    assert manifold.norm(x, manifold.to_tangent_space(x, w) - w) < 1e-14


def test_grassmann_does_not_depend_on_representatives(rng):
    manifold = lqo.BiorthogonalGrassmann(9, 3)
    problem, x, y = invariant_problem(manifold, rng), skewed_point(manifold), skewed_point(manifold)
    G, F = rng.standard_normal((2, 3, 3))

    def moved(pair, G):
        return pair[0] @ np.linalg.inv(G).T, pair[1] @ G

    v, x2 = manifold.random_tangent_vector(x), moved(x, G)
    v2 = manifold.projection(x2, moved(v, G))
    assert manifold.norm(x2, v2) == pytest.approx(1)
    assert manifold.dist(manifold.retraction(x, v), manifold.retraction(x2, v2)) < 1e-12
    for first, second in [
        (moved(problem.riemannian_gradient(x), G), problem.riemannian_gradient(x2)),
        (moved(problem.riemannian_hessian(x, v), G), problem.riemannian_hessian(x2, v2)),
        (moved(manifold.transport(x, y, v), F), manifold.transport(x2, moved(y, F), v2)),
    ]:
        assert_allclose(first, second, atol=1e-9 * np.abs(first).max())


def test_grassmann_geodesics():
    manifold = lqo.BiorthogonalGrassmann(9, 3)
    x = skewed_point(manifold)
    v = 0.7 * manifold.random_tangent_vector(x)
    W, V = y = manifold.exp(x, v)
    assert manifold.dim == 36
    assert_allclose(W.T @ V, np.eye(3), atol=1e-13)
    assert manifold.dist(x, y) == pytest.approx(0.7)
    assert manifold.norm(x, manifold.log(x, y) - v) < 1e-12
    assert manifold.dist(x, manifold.pair_mean(x, y)) == pytest.approx(0.35)


def test_stiefel_left_basis_gives_stable_models(small):
    manifold = lqo.HWeightedStiefel(9, 3, small.lyapunov_weight())
    for V in (manifold.random_point() for _ in range(20)):
        W = manifold.left_basis(V)
        assert_allclose(W.T @ V, np.eye(3), atol=1e-13)
        assert np.linalg.eigvals(W.T @ np.linalg.solve(small.E, small.A) @ V).real.max() < 0


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("H", "cause"),
    [([[1, 2], [2, 1]], "positive definite"), ([[2, 1], [0, 2]], "symmetric"), ([[1]], "shape")],
)
def test_stiefel_refuses_a_bad_weight(H, cause, kind):
    with pytest.raises(ValueError, match=f"H must .*{cause}"):
        lqo.HWeightedStiefel(2, 1, kind(H))


def test_input_normal_points_stay_normal_and_stable():
    manifold = lqo.InputNormal(5, 2)
    x = manifold.random_point()
    for _ in range(20):
        D = 3 * manifold.random_tangent_vector(x)
        expected = x[0] - D @ x[1].T - D @ D.T / 2
        A, B = x = manifold.retraction(x, D)
        assert_allclose(A, expected, atol=1e-11)
        assert_allclose(A + A.T, -B @ B.T, atol=1e-11)
        assert np.linalg.eigvals(A).real.max() < 0


def test_hessians_are_right_inside_a_product(manifold, rng):
    inner, product = invariant_problem(manifold, rng), Product([manifold, Sphere(3)])

    @pymanopt.function.autograd(product)
    def cost(*arrays):
        return inner.cost(arrays[:-1] if len(arrays) > 2 else arrays[0]) * (2 + arrays[-1][0])

    x = skewed_point(product)
    slopes = model_slopes(pymanopt.Problem(product, cost), x, product.random_tangent_vector(x))
    assert slopes == pytest.approx((2, 3), abs=0.05)


def test_a_users_riemannian_derivatives_get_one_array_on_input_normal():
    """The cost is (‖B‖² + ‖y‖²) / 2."""
    alone = lqo.InputNormal(2, 3)
    functions = {
        alone: (lambda A, B: np.vdot(B, B) / 2, lambda A, B: B, lambda A, B, D: D),
        Product([alone, Euclidean(2)]): (
            lambda A, B, y: (np.vdot(B, B) + y @ y) / 2,
            lambda A, B, y: (B, y),
            lambda A, B, y, D, z: (D, z),
        ),
    }
    for manifold, plain in functions.items():
        cost, gradient, hessian = map(pymanopt.function.numpy(manifold), plain)
        problem = pymanopt.Problem(
            manifold, cost, riemannian_gradient=gradient, riemannian_hessian=hessian
        )
        assert pymanopt.optimizers.TrustRegions(verbosity=0).run(problem).cost < 1e-12


def test_stiefel_leaves_the_attributes_of_its_base_alone(monkeypatch):
    monkeypatch.setattr(pymanopt.manifolds.Stiefel, "n", property(lambda _: 0), raising=False)
    assert lqo.HWeightedStiefel(5, 2).n == 5
