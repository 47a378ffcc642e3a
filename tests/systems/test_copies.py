"""Copies of systems, and threads that share one."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pymanopt_lqo as lqo

import reference

COPIERS = [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
each_copier = pytest.mark.parametrize("copier", COPIERS, ids=["copy", "deepcopy", "pickle"])


@each_copier
@pytest.mark.parametrize("solver", [None, "amg"])
def test_a_copied_surrogate_still_stands_for_the_large_system(plate, copier, solver):
    if solver:
        pytest.importorskip("pyamg")
    original = lqo.Surrogate(plate, 1e-3, solver=solver)
    twin = copier(original)
    assert repr(twin) == repr(original) and twin.factorizations == original.factorizations
    assert_array_equal(twin.lift(np.ones(twin.order)), original.lift(np.ones(twin.order)))
    theirs, ours = (lqo.reduce(x, tol=1e-4, search=0) for x in (twin, original))
    assert theirs.relative_error == ours.relative_error
    assert_array_equal(theirs.basis, ours.basis)
    exact = reference.sparse_relative_error(plate, theirs.system)
    assert theirs.relative_error == pytest.approx(exact, rel=0.01)


@each_copier
def test_a_copy_is_immutable_and_a_copied_difference_keeps_its_accuracy(plate, copier):
    difference = plate - lqo.reduce(plate, 4, method="bt").system
    twin = copier(difference)
    assert twin.h2_norm() == difference.h2_norm()
    with pytest.raises(ValueError, match="read-only"):
        twin.B[0] = 1
    with pytest.raises(AttributeError, match="immutable"):
        twin.B = 1


def test_an_order_sweep_in_other_processes(plate):
    sweep = partial(lqo.reduce, lqo.Surrogate(plate, 1e-2), search=0)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        (result,) = pool.map(sweep, [8])
    assert result.relative_error == pytest.approx(sweep(8).relative_error, rel=1e-6)


@pytest.mark.parametrize("repeat", range(3))
def test_threads_share_a_surrogate(plate, repeat):
    orders = (4, 9, 13, 16)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(partial(lqo.reduce, lqo.Surrogate(plate, 0.1), search=0), orders))
    for order, result in zip(orders, results):
        exact = reference.sparse_relative_error(plate, result.system)
        assert result.order == order and result.relative_error == pytest.approx(exact, rel=0.01)
        gap = plate.C @ result.basis - result.system.C
        assert abs(gap).max() < 1e-2 * abs(result.system.C).max()
