"""Dissipative models: one factorization where that will do, and an honest error either way."""

import numpy as np
import pytest
import scipy.sparse
import scipy.spatial
import skfem
from skfem.helpers import dot, grad

import pymanopt_lqo as lqo
from pymanopt_lqo.projection.model import Stability
from pymanopt_lqo.projection.surrogates.dissipative import SingleShiftThenADI
from pymanopt_lqo.systems.system import analysis_of

import reference


def heat(seed, leak=1.0):
    """An irregular mesh, with a flow, two materials, and point or patch loads."""
    rng = np.random.default_rng(seed)
    points = np.vstack(
        [rng.random((150, 2)) ** rng.choice([1, 2]), [[0, 0], [0, 1], [1, 0], [1, 1]]]
    )
    mesh = skfem.MeshTri(points.T.copy(), scipy.spatial.Delaunay(points).simplices.T.copy())
    basis, contrast = skfem.Basis(mesh, skfem.ElementTriP1()), rng.choice([0, 0, 100])
    speed = rng.choice([0, 30]) * bool(leak)

    def transport(u, v, w):
        flow = speed * (grad(u)[0] * v - grad(v)[0] * u)
        return (1 + contrast * (w.x[0] > 0.5)) * dot(grad(u), grad(v)) + flow + leak * u * v

    K, E = (skfem.BilinearForm(f).assemble(basis) for f in (transport, lambda u, v, _: u * v))
    distances = scipy.spatial.distance.cdist(points, rng.random((3, 2)))
    shapes = E @ np.exp(-((distances / rng.choice([0.03, 0.3])) ** 2))
    shapes /= shapes.sum(axis=0)
    return lqo.LQOSystem(-K, shapes[:, : rng.integers(1, 3)], shapes[:, rng.choice([0, 2])], E, E)


def assert_honest(system, surrogate, tol):
    assert surrogate.converged and surrogate.is_stable() and surrogate.relative_error <= tol
    pair = map(reference.standard, (system, surrogate))
    # Subtracting norms resolves no less than this floor.
    bound = 2.5 * max(surrogate.relative_error, 1e-5)
    assert abs(reference.squared_relative_error(*pair, reference.scipy_sylvester)) < bound**2


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_smooth_diffusion_takes_one_factorization(plate, unit):
    system = lqo.LQOSystem(unit * plate.A, unit**0.5 * plate.B, plate.C, plate.M)
    result = lqo.reduce(surrogate := lqo.Surrogate(system, 2e-5), 10)
    assert surrogate.factorizations == 1
    exact = reference.sparse_relative_error(system, result.system)
    assert result.relative_error == pytest.approx(exact, rel=0.005)
    gap = system.C @ result.basis - result.system.C
    assert abs(gap).max() < 1e-3 * abs(result.system.C).max()


def test_what_the_extra_vectors_mend_is_not_counted_twice():
    """An earlier projection without them is so much worse that 38 columns would seem needed."""
    system = lqo.examples.plate(20)
    builder = SingleShiftThenADI(analysis_of(system).model(), 3000)
    builder.refine(2e-5, lambda *_: False)
    assert builder.error <= 2e-5 and len(builder) <= 32
    assert_honest(system, lqo.Surrogate(system, 2e-5, solver="direct"), 2e-5)


@pytest.mark.parametrize("seed", range(12))
def test_the_error_is_honest_on_irregular_meshes(seed):
    system = heat(seed)
    assert analysis_of(system).model().stability is Stability.DISSIPATIVE
    for tol in (1e-2, 1e-4):
        assert_honest(system, lqo.Surrogate(system, tol, solver="direct"), tol)


@pytest.mark.parametrize("rate", [1e-3, 1e2, 1e5, 1e8])
@pytest.mark.parametrize("load", [1e-4, 10])
@pytest.mark.parametrize("sharpness", [0, 30])
def test_a_weak_part_far_from_the_shift_is_not_missed(rate, load, sharpness):
    """The rest settles long before this part, which holds 0.3 % of the norm, begins to show."""
    base, block = lqo.examples.plate(12), rate * np.array([[-1, sharpness], [-sharpness, -1]])
    gain = 3e-3 * base.h2_norm() * np.sqrt(2 * rate) / load
    A, M = (scipy.sparse.block_diag(x) for x in ([base.A, block], [base.M[0], 0 * block]))
    system = lqo.LQOSystem(
        A, np.vstack([base.B, [load, 0], [0, 0]]), np.append(base.C, [gain, 0]), M
    )
    assert_honest(system, lqo.Surrogate(system, 2e-4, solver="direct"), 2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_an_insulated_body_is_refused_whichever_way_its_last_pivot_rounds(seed):
    with pytest.raises(ValueError, match="unstable"):
        lqo.Surrogate(heat(seed, leak=0), 1e-3, solver="direct")


def test_an_interrupted_expansion_leaves_the_better_projection():
    builder = SingleShiftThenADI(model := analysis_of(lqo.examples.plate(20)).model(), 3000)
    builder.refine(1e-3, lambda *_: False)
    before = builder.small_model()
    builder.refine(1e-30, lambda *_: True)
    assert builder.small_model() is before and builder.error == before.error
    assert model.solver.factorizations == 1 and len(builder) > before.form.order


def test_a_model_is_left_alone_by_later_steps():
    builder = SingleShiftThenADI(analysis_of(lqo.examples.plate(20)).model(), 3000)
    builder.refine(1e-2, lambda *_: False)
    model = builder.small_model()
    states = model.combine(model.coordinates)
    builder.refine(1e-5, lambda *_: False)
    assert np.array_equal(model.combine(model.coordinates), states)
