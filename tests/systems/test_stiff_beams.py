"""Lumped masses with a trace of rotary inertia, so that the poles span up to twenty decades."""

import numpy as np
import pytest
import scipy.linalg

import pymanopt_lqo as lqo

import structures
from random_structures import adaptive_nodes, state_response

pytestmark = pytest.mark.filterwarnings("ignore::pymanopt_lqo.ConvergenceWarning")


class Beam:
    """A cantilever with Rayleigh damping and dashpots. Its output is the velocity of the tip."""

    def __init__(self, elements, rotary, rayleigh, dashpots, seed=0):
        beam, n = structures.cantilever(elements), 2 * elements
        masses = np.random.default_rng(seed).uniform(0.7, 1.3, n) * 0.785 / elements
        masses[1::2] *= np.resize(rotary, elements) / elements**2
        K, mass, self.load = beam.stiffness.toarray(), np.diag(masses), beam.load[:, 0]
        D = rayleigh[0] * mass + rayleigh[1] * K + np.diag(2.0 * np.isin(np.arange(n), dashpots))
        outputs = {"tip": lqo.Output(self.load, of="velocity")}
        self.system = lqo.Structure(mass, K, D, self.load, outputs)
        self.bands = [
            [np.pad(X.diagonal(k), (max(k, 0), max(-k, 0))) for k in range(3, -4, -1)]
            for X in (K, D, mass)
        ]

    def response(self, omega):
        stiffnesses = np.tensordot(np.vander(1j * omega, 3, increasing=True), self.bands, 1)
        q = [scipy.linalg.solve_banded((3, 3), S, self.load + 0j) for S in stiffnesses]
        return 1j * omega * (q @ self.load)

    def true_error(self, model):
        edges = np.r_[0, np.geomspace(1e-2, 1e20, 200)]
        omega, weights = adaptive_nodes(edges, lambda x: abs(self.response(x))[:, None] ** 2)
        full, small = self.response(omega), (model.C @ state_response(model, 1j * omega)).ravel()
        return (weights @ abs(full - small) ** 2 / (weights @ abs(full) ** 2)) ** 0.5


@pytest.mark.parametrize("rotary", np.geomspace(0.6e-10, 2e-10, 5))
def test_galerkin_takes_what_a_schur_form_only_just_holds(rotary):
    beam = Beam(40, [rotary], (3, 1e-4), [20, 56])
    result = lqo.reduce(beam.system, 8, method="galerkin", search=0)
    assert result.relative_error == pytest.approx(beam.true_error(result.system), rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_rounding_in_the_projected_damping_makes_nothing_unstable(seed):
    beam = Beam(100, [1e-12], (1, 0), [80, 101], seed)
    result = lqo.reduce(beam.system, 8, search=0)
    true = beam.true_error(result.system)
    assert result.relative_error == pytest.approx(true, rel=0.03) or (
        "rounding alone" in "".join(result.notes) and result.relative_error > true
    )


@pytest.mark.parametrize(
    "elements, rotary, rayleigh, dashpots",
    [(100, [1e-12], (0, 1e-4), [49]), (80, [1e-10, 0], (3, 1e-4), [24, 35])],
)
def test_the_bounds_hold(elements, rotary, rayleigh, dashpots):
    beam = Beam(elements, rotary, rayleigh, dashpots)
    model = lqo.reduce(beam.system, 8, search=0).system
    lower, upper = lqo.error_bounds(beam.system, model)
    assert 0.99 * lower <= beam.true_error(model) <= upper


@pytest.mark.xfail(strict=True, reason="the Krylov space drops so light a rotation: 3 % too low")
def test_the_error_with_dashpots_on_rotations():
    for seed in range(8):
        beam = Beam(10, [1e-12], (3, 1e-4), [0, 3, 5], seed)
        result = lqo.reduce(beam.system, 8, search=0)
        true = beam.true_error(result.system)
        assert not result.converged or result.relative_error == pytest.approx(true, rel=0.01)
