"""Against figures that an independent prototype computed on public models."""

import numpy as np
import pytest

import pymanopt_lqo as lqo

import cases

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not cases.HAVE_DATA, reason=cases.NO_DATA)]


def each(rows):
    # Without the data there are no rows, and pytest 8.0 would call an ids function all the same.
    return pytest.mark.parametrize("row", [pytest.param(row, id=row["name"]) for row in rows])


@each(cases.rows(large=False))
@pytest.mark.filterwarnings("ignore:tsia")
def test_small_models(row):
    system = cases.build(row)
    truncated, tsia, default = (
        lqo.reduce(system, row["order"], method=m) for m in ("bt", "tsia", None)
    )
    assert system.h2_norm() == pytest.approx(row["h2_norm"], rel=1e-6)
    assert truncated.relative_error == pytest.approx(row["balanced_truncation"], rel=1e-4)
    if row["model"] != "random.mat":  # where TSIA cycles
        assert tsia.relative_error == pytest.approx(row["tsia"], rel=1e-3)
    assert default.converged and default.relative_error <= 1.002 * row["best_known"]


@each(cases.rows(large=True))
def test_large_models(row):
    result = lqo.reduce(cases.build(row), row["order"])
    assert result.full_norm == pytest.approx(row["h2_norm"], rel=1e-6)
    assert result.converged and result.relative_error <= 1.01 * row["best_known"]


def test_no_worse_than_balanced_truncation_near_rounding(models):
    system = cases.load("pde.mat", quadratic="mean-square")
    truncated = lqo.reduce(system, 8, method="bt").relative_error
    assert truncated == pytest.approx(9.44e-10, rel=1e-3, abs=0)
    assert lqo.reduce(system, 8).relative_error < truncated


@pytest.mark.parametrize("seed", range(3))
def test_the_search_does_not_hang_on_rounding(models, seed):
    system = cases.load("build.mat", quadratic="mean-square")
    A = system.A * np.random.default_rng(seed).normal(1, 1e-14, system.A.shape)
    result = lqo.reduce(lqo.LQOSystem(A, system.B, system.C, system.M), 10)
    assert result.relative_error < 0.995 * 1.6333e-1


@pytest.mark.filterwarnings("ignore:bt")
@each(cases.band_rows())
def test_bands(row):
    system, band = cases.build(row), row["band"]
    result = lqo.reduce(system, row["order"], focus=band)
    assert result.converged and result.stable and result.relative_error <= 1.05 * row["best_known"]
    assert result.full_norm == pytest.approx(row["norm"], rel=1e-4)
    if row["band_truncation_is_stable"]:
        truncated = lqo.reduce(system, row["order"], focus=band, method="bt")
        assert truncated.relative_error == pytest.approx(row["band_truncation"], rel=0.01)
        assert (
            truncated.stable == truncated.converged == (row["band_truncation_is_stable"] == "yes")
        )


def test_gaai_does_not_hop_across_a_minimum():
    (row,) = (row for row in cases.rows(large=False) if row["name"] == "beam/rms/14")
    result = lqo.reduce(cases.build(row), row["order"], method="gaai")
    assert result.converged and result.relative_error <= 1.002 * row["best_known"]
