"""Public models that are no stable ODEs, against sparse solves with their own matrices."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import pymanopt_lqo as lqo

import cases
import exact
import structures


def assert_meets(result, norm, error, tol):
    assert result.converged and error <= 1.01 * tol
    assert (result.full_norm, result.relative_error) == pytest.approx((norm, error), rel=0.02)


def test_a_constrained_chain_of_index_3(models):
    system = cases.load("g600.mat", quadratic="rms")
    result = lqo.reduce(system, tol=1e-3)
    edges = [0, 0.1, 0.3, 10, 1e3]  # beyond that, rounding in the multiplier is all there is
    assert_meets(result, *exact.norm_and_error(system, result.system, edges, tolerance=0.01), 1e-3)


@pytest.mark.slow
def test_a_flow_of_index_2(models):
    A, B, C, G, mass = (
        scipy.io.mmread(models / f"navier_stokes/NSE_RE_100_lvl1_{x}.mtx") for x in "ABCGM"
    )
    k = G.shape[1]
    E = scipy.sparse.block_diag([mass, scipy.sparse.csr_array((k, k))])
    A = scipy.sparse.block_array([[A, G], [G.T, None]])
    system = lqo.LQOSystem(A, np.pad(B, ((0, k), (0, 0))), np.pad(C[0], (0, k)), E, E)
    result = lqo.reduce(system, tol=0.02)
    edges = [0, 1, 4, 16, 200, 5000]
    assert_meets(result, *exact.norm_and_error(system, result.system, edges, tolerance=0.1), 0.02)


@pytest.mark.slow
def test_heat_with_an_unstable_pole(models):
    names = {"A": "Af", "B": "Bf", "C": "Cf"}
    system = cases.load("hf2d9.mat", names=names, quadratic="mean-square")
    result = lqo.reduce(system, tol=1e-3, unstable="keep")
    assert result.converged and result.kept_poles == 1
    assert result.system.poles()[0] == pytest.approx(0.280778, rel=1e-5)
    # On the axis a pole looks like its mirror image, so the whole is no worse than the rest.
    norm, error = exact.norm_and_error(system, result.system, [0, 1, np.inf], tolerance=0.01)
    assert norm * error == pytest.approx(result.full_norm * result.relative_error, rel=0.02)
    assert error <= 1e-3


def test_a_free_bar():
    bar = structures.bar(clamped=False)
    system = bar.system("displacement")
    with pytest.raises(ValueError, match="6 rigid-body modes"):
        lqo.reduce(system, tol=0.01)
    result = lqo.reduce(system, tol=1e-3, unstable="keep")
    assert result.converged and result.kept_poles == 12
    response, model = bar.response(), result.system
    for omega in (10, 1e3, *model.poles().imag[model.poles().imag > 100][:3]):
        X, Y = response(omega), exact.states(model, omega)
        full = X.conj().T @ (system.M[0] @ X)
        assert np.linalg.norm(Y.conj().T @ model.M[0] @ Y - full) < 5e-3 * np.linalg.norm(full)


def test_a_circuit_without_an_H2_norm(models):
    with pytest.raises(ValueError, match="infinite.*Band"):
        lqo.reduce(cases.load("MNA_1.mat", names={"C": "B"}), 10)
