"""The method that keeps the form, and its cost on Pymanopt's own manifolds."""

import numpy as np
import pymanopt
import pytest
import scipy.linalg
import scipy.sparse

import pymanopt_lqo as lqo

import exact
import materials
import shaker
import structures
from marks import seeds, slow
from shaker import BAND, KINDS, Chain


def galerkin(system, order=None, **options):
    return lqo.reduce(system, order, method="galerkin", **options)


def passive(seed, n=24, is_sparse=False):
    """Port-Hamiltonian, and damped at every third state."""
    rng = np.random.default_rng(seed)
    J = scipy.sparse.diags_array([rng.uniform(1, 3, n - 1)], offsets=[1], shape=(n, n))
    A = J - J.T - scipy.sparse.diags_array(rng.uniform(0.3, 1, n) * (np.arange(n) % 3 == 0))
    E, B = scipy.sparse.diags_array(rng.uniform(0.5, 2, n)), np.eye(n)[:, [0, 5]]
    A, E = (x.tocsr() if is_sparse else x.toarray() for x in (A, E))
    return lqo.LQOSystem(A, B, B.T, [E / 2, None], E)


def slope(problem, point, order):
    """Of the remainder of the Taylor polynomial of this order, on log-log axes."""
    manifold, steps = problem.manifold, np.array([2e-4, 1e-4])
    direction = manifold.random_tangent_vector(point)
    first = manifold.inner_product(point, problem.riemannian_gradient(point), direction)
    model = problem.cost(point) + steps * first
    if order == 2:
        change = problem.riemannian_hessian(point, direction)
        model += steps**2 / 2 * manifold.inner_product(point, change, direction)
    costs = [problem.cost(manifold.retraction(point, t * direction)) for t in steps]
    return np.log2(np.divide(*abs(costs - model)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["tip", "speed", "sensor", "stress", "shake"])
def test_the_taylor_slopes(kind, name):
    system = Chain(7, kind).system((name,))
    problem = lqo.LQOProblem(system, pymanopt.manifolds.Grassmann(7, 3), focus=BAND)
    manifold, start = problem.manifold, problem.initial_point()
    point = manifold.retraction(start, 0.02 * manifold.random_tangent_vector(start))
    assert slope(problem, point, 1) == pytest.approx(2, abs=0.1)
    assert slope(problem, point, 2) == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("manifold", [pymanopt.manifolds.Grassmann, pymanopt.manifolds.Stiefel])
@pytest.mark.parametrize("focus", [None, lqo.Band(0.3, 3)])
def test_pymanopts_manifolds_and_optimizers_on_a_first_order_system(manifold, focus):
    system = passive(0, 12)
    problem = lqo.LQOProblem(system, manifold(12, 4), focus=focus)
    V = problem.manifold.random_point()
    assert slope(problem, V, 1) == pytest.approx(2, abs=0.1)
    forms = [V.T @ M @ V for M in system.M]
    model = lqo.LQOSystem(
        V.T @ system.A @ V, V.T @ system.B, system.C @ V, forms, V.T @ system.E @ V
    )
    error = (system - model).h2_norm(focus) / system.h2_norm(focus)
    assert problem.cost(V) == pytest.approx(error**2, rel=1e-6)
    for optimizer in (pymanopt.optimizers.ConjugateGradient, pymanopt.optimizers.TrustRegions):
        start = problem.initial_point()
        found = optimizer(verbosity=0, max_iterations=15).run(problem, initial_point=start)
        error = (system - problem.reduced_system(found.point)).h2_norm(focus) / system.h2_norm(
            focus
        )
        assert error**2 == pytest.approx(found.cost, rel=1e-5) and found.cost < problem.cost(start)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", seeds(2))
def test_a_structure_gives_a_structure(kind, seed):
    chain = Chain(30, kind, seed, is_massless=seed == 1)
    system = chain.system()
    result = galerkin(system, 12, focus=BAND, output_weights="equal", search=0)
    model, V = result.system, result.basis[:30, :6]
    assert isinstance(model, lqo.Structure) and model.output_names == system.output_names
    assert result.converged and result.stable and result.order == model.order == 12
    assert np.array_equal(result.basis, scipy.linalg.block_diag(V, V))
    assert np.array_equal(model.mass, np.eye(6)) and (np.diag(model.stiffness).real > 0).all()
    assert np.array_equal(model.stiffness.real, np.diag(np.diag(model.stiffness.real)))
    assert np.array_equal(model.damping, model.damping.T)
    assert np.linalg.eigvalsh(model.damping)[0] >= 0
    assert model.loads == pytest.approx(V.T @ system.loads, abs=1e-9)
    assert model.stiffness == pytest.approx(
        V.T @ system.stiffness @ V, abs=1e-7 * abs(model.stiffness).max()
    )
    if kind in ("modal", "ratios"):
        poles = model.poles()
        wanted = shaker.ratio(abs(poles)) if kind == "ratios" else 0.02
        assert -poles.real / abs(poles) == pytest.approx(wanted)
    omega, weights = shaker.nodes(BAND.low, BAND.high, 200)
    found, full = model.frequency_response(omega).linear, chain.response(omega)[0]
    for i in (0, 2):
        squares = [weights @ (abs(x[:, i]) ** 2).sum(axis=1) for x in (found - full, full)]
        assert result.output_errors[i] == pytest.approx((squares[0] / squares[1]) ** 0.5, rel=0.05)
    assert result.history[-1] == pytest.approx(result.relative_error, rel=0.02)
    assert result.relative_error < 0.05


@pytest.mark.parametrize("kind", KINDS)
def test_a_port_stays_passive(kind):
    chain = Chain(20, kind, loads=("force",))
    chain.tip = chain.force
    model = galerkin(chain.system(("tip",)), 4, focus=BAND).system
    assert (model.frequency_response(np.geomspace(0.01, 1e3, 200)).linear.imag < 0).all()


@pytest.mark.parametrize("seed", seeds(4))
def test_a_passive_system_stays_passive(seed):
    system, focus = passive(seed), [None, lqo.Band(0.2, 2)][seed % 2]
    result = galerkin(system, 7, focus=focus, match_steady_state=seed > 1)
    model = result.system
    assert result.converged and model.E is None and pytest.approx(model.B.T) == model.C
    assert np.linalg.eigvalsh(model.A + model.A.T)[-1] < 1e-12
    assert result.basis.T @ system.E @ result.basis == pytest.approx(np.eye(7), abs=1e-9)
    edges = [0.2, 2] if focus else exact.whole_axis(model)
    assert result.relative_error == pytest.approx(
        exact.norm_and_error(system, model, edges)[1], rel=0.01
    )
    if seed > 1:
        full, reduced = (x.frequency_response([0]) for x in (system, model))
        assert reduced.linear == pytest.approx(full.linear, abs=1e-9)
        assert reduced.quadratic == pytest.approx(full.quadratic, abs=1e-9)


def test_a_structure_in_passive_blocks_stays_in_them():
    chain = Chain(8, "viscous")
    K, mass, D = (x.toarray() for x in (chain.K, chain.mass, chain.viscous))
    B = np.r_[np.zeros(8), chain.force]
    system = lqo.LQOSystem(
        np.block([[0 * K, K], [-K, -D]]), B, B, E=scipy.linalg.block_diag(K, mass)
    )
    model = galerkin(system, 5).system
    assert (
        np.linalg.eigvalsh(model.A + model.A.T)[-1] < 1e-10 and pytest.approx(model.B.T) == model.C
    )


@pytest.mark.parametrize(
    "make, options",
    [
        (lambda: lqo.examples.plate(33), {}),
        (lambda: lqo.examples.plate(33), {"focus": lqo.Band(10, 300), "match_steady_state": True}),
        (lambda: Chain(12, "viscous").system(("tip", "speed")), {}),
        slow(lambda: structures.bar((20, 3, 2)).system(), {"match_steady_state": True}),
    ],
)
def test_a_tolerance_on_small_and_large_models(make, options):
    system, focus = make(), options.get("focus")
    result = galerkin(system, tol=1e-2, search=0, **options)
    error = (system - result.system).h2_norm(focus) / system.h2_norm(focus)
    assert result.converged and error <= 1e-2
    assert result.relative_error == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize("kind", ["modal", "loss", "rubber"])
def test_a_structures_steady_state(kind):
    chain = Chain(20, kind)
    model = galerkin(chain.system(), 12, focus=BAND, match_steady_state=True, search=0).system
    found, (linear, quadratic) = model.frequency_response([0]), chain.response([0])
    assert found.linear == pytest.approx(linear, abs=1e-7)
    assert found.quadratic == pytest.approx(quadratic, abs=1e-7)


@pytest.mark.parametrize("unstable", ["refuse", "keep"])
def test_a_free_structure_keeps_the_rigid_motion_that_its_load_excites(unstable):
    bar, band = structures.bar((12, 3, 2), clamped=False), lqo.Band(20, 1500, "Hz")
    system = bar.system("velocity")
    result = galerkin(system, 12, focus=band, unstable=unstable)
    assert result.converged and result.kept_poles == 2 and not result.stable
    assert np.count_nonzero(np.diag(result.system.stiffness)) == 5
    full, reduced = (
        x.frequency_response([0.01, 0.1], "Hz").quadratic for x in (system, result.system)
    )
    assert reduced == pytest.approx(full, rel=1e-3)
    assert result.relative_error == pytest.approx(
        exact.in_focus(system, result.system, band, bar.response())[1], rel=0.03
    )


def test_a_tuned_mass_damper_at_a_port():
    panel, hertz = structures.panel(12), np.linspace(25, 120, 96)
    port = np.eye(1, len(panel.load), np.flatnonzero(panel.surface.diagonal())[60])[0]
    outputs = {"port": lqo.Output(port), "velocity": lqo.Output(M=panel.surface, of="velocity")}
    full = lqo.Structure(panel.mass, panel.stiffness, panel.damping(), [panel.load, port], outputs)
    result = galerkin(full, 24, focus=lqo.Band(20, 130, "Hz"), output_weights="equal", search=0)

    def response(structure, mass):
        """Of the port, with the damper's dynamic stiffness added there."""
        f, link = structure.loads.T
        for s in 2j * np.pi * hertz:
            spring, inertia = mass * (240**2 + 0.2 * 240 * s), mass * s**2
            S = structure.stiffness + s * structure.damping + s**2 * structure.mass
            added = spring * inertia / (spring + inertia + 1e-300) * np.outer(link, link)
            yield link @ np.linalg.solve(S + added, f)

    bare, damped, reduced = (
        np.array(list(response(*x))) for x in ((full, 0), (full, 0.1), (result.system, 0.1))
    )
    assert abs(damped).max() < abs(bare).max() / 3
    assert reduced == pytest.approx(damped, abs=2e-3 * abs(damped).max())


@pytest.mark.parametrize(
    "damping, low, high, order, record",
    [
        ("Rayleigh", 0, 300, 24, 4.118e-3),
        slow("Rayleigh", 0, 300, 30, 6.724e-4),
        slow("Rayleigh", 400, 700, 30, 9.957e-3),
        slow("Rayleigh", 400, 700, 40, 2.673e-3),
        slow("loss factor", 20, 300, 30, 5.711e-4),
        slow("loss factor", 20, 300, 36, 4.615e-5),
        slow("loss factor", 400, 700, 40, 7.870e-4),
    ],
)
def test_the_panels_records(damping, low, high, order, record):
    is_viscous = damping == "Rayleigh"
    system = structures.panel().system("velocity") if is_viscous else materials.lossy_panel().system
    result = galerkin(system, order, focus=lqo.Band(low, high, "Hz"))
    assert result.converged and result.relative_error <= 1.25 * record


@pytest.mark.slow
def test_the_sandwich_beams_record(models):
    result = galerkin(materials.sandwich(models).system, 12, focus=lqo.Band(10, 2000, "Hz"))
    assert result.converged and result.relative_error <= 1.25 * 6.69e-3


@pytest.mark.parametrize(
    "system, options, message",
    [
        (lqo.LQOSystem([[-1, 5], [0, -1]], [1, 1], [1, 1]), {}, "positive eigenvalue"),
        (lqo.LQOSystem(-np.eye(2), [1, 1], [1, 1], E=[[1, 1], [0, 1]]), {}, "E is not symmetric"),
        (lqo.LQOSystem(-np.eye(2), [1, 1], [1, 1], E=np.diag([1, 0])), {}, "E is not symmetric"),
        (lqo.LQOSystem(-np.eye(2) / 2, [1, 1], [1, 1], dt=1), {}, "discrete-time"),
        (Chain(5, "viscous").system(("tip",)), {"order": 3}, "must be even"),
        (Chain(5, "viscous").system(("tip",)), {"focus": lqo.Horizon(1)}, "no Horizon"),
        (Chain(5, "viscous").system(("tip",)), {"match_steady_state": True}, "need 4 states"),
        (Chain(5, "viscous").system(("sensor",)), {}, "needs focus=Band"),
        (Chain(5, "loss").system(("tip",)), {}, "frequency by frequency"),
        (
            lqo.Structure(np.eye(2), np.eye(2), -np.eye(2), [1, 0], {"e": "energy"}),
            {},
            "semidefinite",
        ),
    ],
)
def test_what_is_refused(system, options, message):
    with pytest.raises(ValueError, match=message):
        galerkin(system, **{"order": 2} | options)


@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", seeds(3))
def test_the_default_method_keeps_a_semidefinite_m(seed, sign, steady):
    chain = Chain(15, "viscous", seed)
    rows = np.random.default_rng(seed).standard_normal((2, 15))
    outputs = {"y": lqo.Output(M=sign * rows.T @ rows, of=["velocity", "displacement"][seed % 2])}
    system = lqo.Structure(chain.mass, chain.K, chain.viscous, [chain.force, chain.tip], outputs)
    result = lqo.reduce(system, 8, focus=lqo.Band(3, 9), match_steady_state=steady, search=0)
    values = np.linalg.eigvalsh(sign * result.system.M[0])
    assert values[0] >= -1e-13 * values[-1]
    # The poles are not sought anew, and a matched steady state leaves little freedom.
    assert result.relative_error < (2.5 if steady else 1.05) * result.history[-1]
    if steady:
        full, reduced = (x.frequency_response([0, 4.5]).quadratic for x in (system, result.system))
        assert reduced[0] == pytest.approx(full[0], abs=1e-9 * abs(full).max())
