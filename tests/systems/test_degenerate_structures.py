"""Structures at the edge of what makes sense: each is right, or refused with its cause."""

import numpy as np
import pytest
import scipy.linalg

import pymanopt_lqo as lqo

import reference
import shaker

CHAIN = shaker.Chain(12, "viscous")
K, MASS, TIP = CHAIN.K.toarray(), CHAIN.mass.toarray(), {"tip": lqo.Output(CHAIN.tip)}
FREE = K + np.diag(np.eye(12)[0] * -K[0].sum())
MODAL = lqo.ModalDamping(0.02)


def reduced(method=None, mass=MASS, stiffness=K, damping=MODAL, **options):
    system = lqo.Structure(mass, stiffness, damping, CHAIN.force, TIP)
    return lqo.reduce(system, 4, focus=shaker.BAND, method=method, search=0, **options)


@pytest.mark.parametrize("method", [None, "galerkin"])
@pytest.mark.parametrize(
    "change, cause",
    [
        ({"mass": 0 * MASS}, "no dynamics"),
        ({"mass": -MASS}, "semidefinite"),
        ({"mass": MASS * np.r_[1, 1, -1, np.ones(9)]}, "semidefinite"),
    ],
)
def test_a_mass_that_modal_damping_cannot_use(method, change, cause):
    with pytest.raises(ValueError, match=cause):
        reduced(method, **change)


@pytest.mark.parametrize("load", [3, 30, 3000])
@pytest.mark.parametrize("damping", [CHAIN.viscous, lqo.LossFactor(0.04)], ids=["viscous", "loss"])
def test_galerkin_names_a_buckled_stiffness(load, damping):
    with pytest.raises(ValueError, match="stiffness|semidefinite") as caught:
        reduced("galerkin", stiffness=K - load * MASS, damping=damping)
    assert not isinstance(caught.value, np.linalg.LinAlgError)


def test_galerkin_needs_a_mass():
    with pytest.raises(ValueError, match="with a mass"):
        reduced("galerkin", mass=0 * MASS, damping=0.1 * K + MASS)


@pytest.mark.parametrize("method", [None, "galerkin"])
@pytest.mark.parametrize("kind", ["modal", "rayleigh"])
def test_a_direction_with_neither_mass_nor_stiffness_changes_nothing(method, kind, rng):
    """As reduced integration leaves it, here with the 14 digits of an export."""
    turn = np.linalg.qr(rng.standard_normal((14, 14)))[0][:12]
    mass, stiffness = (
        np.vectorize(lambda x: float(f"{x:.13e}"))((Y + Y.T) / 2)
        for Y in (turn.T @ X @ turn for X in (MASS, K))
    )
    dampings = {
        "modal": [MODAL] * 2,
        "rayleigh": [0.03 * MASS + K / 500, 0.03 * mass + stiffness / 500],
    }[kind]
    outputs = {"tip": lqo.Output(CHAIN.tip @ turn)}
    system = lqo.Structure(mass, stiffness, dampings[1], CHAIN.force @ turn, outputs)
    plain = lqo.Structure(MASS, K, dampings[0], CHAIN.force, TIP)
    result = lqo.reduce(system, tol=1e-2, focus=shaker.BAND, method=method)
    assert result.converged and lqo.error_bounds(plain, result.system, shaker.BAND)[1] < 1.01e-2


@pytest.mark.parametrize("side", [7, 10, 12])
def test_galerkin_on_a_system_whose_states_span_every_unknown(side):
    system = lqo.examples.membrane(side)
    result = lqo.reduce(system, 8, method="galerkin", search=0)
    assert result.relative_error == pytest.approx(
        reference.relative_error(system, result.system), rel=1e-3
    )


@pytest.mark.parametrize(
    "part", [FREE, FREE * np.outer(*2 * [np.arange(12) < 2]) - np.diag(np.eye(12)[1] * -FREE[1, 2])]
)
def test_a_free_viscoelastic_structure_has_no_response_at_0(part):
    damping = [0.1 * MASS, lqo.Viscoelastic(part, shaker.rubber)]
    with pytest.raises(ValueError, match="pole at 0"):
        lqo.Structure(MASS, FREE, damping, CHAIN.force, TIP).random_response(lqo.Band(0, 9))


def test_a_viscoelastic_mount_may_be_the_only_support():
    mount = lqo.Viscoelastic(np.diag(9.0 * np.eye(12)[0]), shaker.rubber)
    system = lqo.Structure(MASS, FREE, mount, CHAIN.force, TIP)
    omega, weights = shaker.nodes(1e-9, 0.3, 100)
    S = (
        FREE
        + np.multiply.outer(shaker.rubber(1j * omega), mount.part)
        - np.multiply.outer(omega**2, MASS)
    )
    exact = weights @ abs(np.linalg.solve(S, CHAIN.force[None, :, None])[:, -1, 0]) ** 2
    assert system.random_response(lqo.Band(0, 0.3)).rms == pytest.approx(exact**0.5, rel=1e-4)


def test_a_start_without_poles_is_moved_off_the_axis():
    start = lqo.LQOSystem(np.zeros((4, 4)), np.ones(4), np.ones(4))
    assert reduced(start=start).stable


def test_names_from_numpy_and_an_empty_list_of_dampings():
    system = lqo.Structure(MASS, K, [], CHAIN.force, dict.fromkeys(np.array(["e"]), "energy"))
    assert type(system.output_names[0]) is str and not system.damping.any()


def test_a_galerkin_model_under_two_base_motions_can_be_simulated():
    """The second leaves some modes without a load, where nothing is left but rounding."""
    stiffness = scipy.linalg.toeplitz(np.r_[2, -1, np.zeros(14)]) * 100
    base = lqo.BaseMotion(np.vander(np.linspace(-1, 1, 16), 2))
    outputs = {"shake": lqo.Output(M=np.eye(16), of="acceleration")}
    system, times = (
        lqo.Structure(np.eye(16), stiffness, MODAL, base, outputs),
        np.linspace(0, 9, 50),
    )
    model = lqo.reduce(system, 20, focus=lqo.Band(0.1, 14), method="galerkin", search=0).system
    exact = system.simulate(np.sin(times), times)
    assert abs(model.simulate(np.sin(times), times) - exact).max() < 0.05 * exact.max()
