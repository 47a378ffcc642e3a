"""The projected matrices, against plain products with the basis."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo
from pymanopt_lqo.projection.surrogates.columns import Columns
from pymanopt_lqo.projection.surrogates.subspace import Subspace
from pymanopt_lqo.systems.system import analysis_of

import structures

second_order = lqo.LQOSystem.from_second_order


def grown(system, steps):
    model = analysis_of(system).model()
    return Subspace.empty(model).extended(model.factorize(10.0, 0), model.loads, steps)


def assert_projects(projected, matrix, V):
    expected = V.T @ (matrix @ V)
    assert_allclose(projected, expected, rtol=0, atol=1e-11 * abs(expected).max())


@pytest.mark.parametrize("steps, kept", [(3, 2), (16, 32), (17, 33), (40, 7)])
def test_any_number_of_batches_and_any_leading_part(steps, kept):
    system = lqo.examples.plate(14)
    whole = grown(system, steps)
    leading = whole.V.none(system.order).grown(kept)[0]
    leading.array[...] = whole.V.array[:, :kept]
    for subspace in (whole, whole.on(leading)):
        V = subspace.V.array
        assert_allclose(V.T @ V, np.eye(len(subspace)), atol=1e-13)
        assert_projects(subspace.small.coefficients[0], -system.A, V)
        assert_projects(subspace.small.outputs.M.stack()[0], system.M[0], V)
        assert_allclose(subspace.small.loads, V.T @ system.B, atol=1e-10)
        assert_allclose(subspace.small.outputs.C, system.C @ V, atol=1e-15)


@pytest.mark.parametrize(
    "patterns",
    [[[1, 0, 0]], [[0, 1, 0]], [[0, 0, 1]], [[1, 0, 0], [0, 0, 1]], [[1, 1, 1]]],
)
def test_outputs_on_displacements_velocities_and_their_products(patterns):
    strip = structures.strip(1.0, 4)
    forms = [scipy.sparse.kron([[a, b], [b, c]], strip.surface) for a, b, c in patterns]
    subspace = grown(
        second_order(strip.mass, strip.damping(), strip.stiffness, strip.load, M=forms), 5
    )
    for projected, form in zip(subspace.small.outputs.M.stack(), forms, strict=True):
        V = scipy.linalg.block_diag(subspace.V.array, subspace.V.array)
        assert_projects(projected, form, V)


@pytest.mark.parametrize("size", [1e-100, 1, 1e100])
@pytest.mark.parametrize("share, new", [(1e-3, 2), (1e-11, 2), (1e-15, 0)])
def test_a_faint_new_direction_is_orthonormal_and_rounding_is_dropped(size, share, new):
    subspace, rng = grown(lqo.examples.plate(14), 6), np.random.default_rng(0)
    old = subspace.V.array
    faint = rng.standard_normal((len(old), 2)) / 14
    block = old @ rng.standard_normal((12, 3)) + share * faint @ rng.standard_normal((2, 3))
    V = subspace.extended(np.asarray, size * block, 1).V.array
    assert_allclose(V.T @ V, np.eye(12 + new), atol=1e-14)
    assert_allclose(V @ (V.T @ block), block, atol=1e-13)


def test_growing_a_shorter_set_leaves_the_longer_one_alone():
    longer, room = Columns.none(3).grown(2)
    room[...] = 1
    longer.leading(1).grown(1)[1][...] = 7
    assert (longer.array == 1).all()
