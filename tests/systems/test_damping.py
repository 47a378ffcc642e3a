"""Each kind of damping, load and output, against dense solves."""

import pickle

import numpy as np
import pytest
import scipy.linalg

import pymanopt_lqo as lqo

import shaker
from marks import slow
from random_structures import adaptive_nodes
from shaker import BAND, KINDS, Chain

ONE = {"q": lqo.Output(1)}


def assert_response(system, chain, omega, tolerance):
    found, exact = system.frequency_response(omega), chain.response(omega)
    for mine, theirs in zip((found.linear, found.quadratic), exact):
        for i in range(system.n_outputs):
            assert abs(mine - theirs)[:, i].max() <= tolerance * abs(theirs[:, i]).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n, is_massless", [(1, False), (60, True), slow(510, False)])
def test_frequency_response(kind, n, is_massless):
    chain = Chain(n, kind, is_massless=is_massless)
    assert_response(chain.system(), chain, np.r_[0, np.linspace(0.4, 14, 12), -3], 1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("omega", [[0], [4.4], [1, -1]])
def test_a_few_frequencies(kind, omega):
    chain = Chain(40, kind)
    assert_response(chain.system(), chain, omega, 1e-6)


def test_modal_damping_of_a_structure_too_large_for_its_matrix():
    """A uniform string has sines as its modes."""
    n, omega = 3000, np.linspace(0, 40, 30)
    stiffness = n * scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    point, k = np.eye(1, n, 700)[0], np.arange(1, n + 1) * np.pi / (n + 1)
    mass, outputs = scipy.sparse.eye_array(n) / n, {"q": lqo.Output(point)}
    string = lqo.Structure(mass, stiffness, lqo.ModalDamping(0.05), point, outputs)
    natural, residues = 2 * n * np.sin(k / 2), 2 * n / (n + 1) * np.sin(701 * k) ** 2
    s = 1j * omega[:, None]
    exact = (residues / (natural**2 + 0.1 * natural * s + s**2)).sum(axis=1)
    assert string.frequency_response(omega).linear.ravel() == pytest.approx(exact, rel=1e-6)
    assert string.frequency_response([7]).linear.size == 1
    with pytest.raises(ValueError, match="modal damping makes dense.*reduce"):
        _ = string.A
    times = np.linspace(0, 3, 61)
    damped = natural * (1 - 0.05**2) ** 0.5
    phases = damped * times[:, None]
    decay = np.exp(-0.05 * natural * times[:, None])
    step = 1 - decay * (np.cos(phases) + 0.05 * natural / damped * np.sin(phases))
    middle = {"q": lqo.Output(np.ones(n) / n)}
    mean = (
        2 / (n + 1) * np.sin(701 * k) * np.sin(n * k / 2) * np.sin((n + 1) * k / 2) / np.sin(k / 2)
    )
    string = lqo.Structure(mass, stiffness, lqo.ModalDamping(0.05), point, middle)
    assert string.simulate(1, times)[:, 0] == pytest.approx(step @ (mean / natural**2), abs=1e-6)


@pytest.mark.parametrize("kind", [x if x in ("loss", "rubber") else slow(x) for x in KINDS])
def test_norm_surrogate_and_reduction_in_a_band(kind):
    chain = Chain(45, kind, seed=1, is_massless=True)
    system = chain.system()
    result = lqo.reduce(system, 12, focus=BAND, search=0, output_weights="equal")
    norms, gaps = chain.errors(result.system)
    assert result.converged and result.system.is_stable() and result.basis.shape == (90, 12)
    assert result.output_errors == pytest.approx(gaps / norms, rel=0.02)
    assert result.relative_error == pytest.approx(np.mean((gaps / norms) ** 2) ** 0.5, rel=0.05)
    assert result.relative_error < 0.05
    assert system.h2_norm(BAND) == pytest.approx(np.linalg.norm(norms), rel=1e-5)
    for difference in (system - result.system, result.system - system):
        assert difference.h2_norm(BAND) == pytest.approx(np.linalg.norm(gaps), rel=0.02)
    surrogate = pickle.loads(pickle.dumps(lqo.Surrogate(system, 1e-8, focus=BAND)))
    assert surrogate.order < system.order and surrogate.output_names == system.output_names
    assert_response(surrogate, chain, [0.5, 1.5, 4, 9, 13], 1e-5)


@pytest.mark.parametrize("units", [(1e-9, 1e3), (1e6, 1e-4)])
@pytest.mark.parametrize("damping", [lqo.LossFactor(0.03), lqo.ModalDamping(0.02)])
def test_units_change_nothing(damping, units):
    chain = Chain(40, "loss")

    def error(mass, rate):
        outputs = {"a": lqo.Output(chain.tip, of="acceleration")}
        matrices = mass * chain.mass, mass * rate**2 * chain.K
        system = lqo.Structure(*matrices, damping, lqo.BaseMotion(np.ones(40)), outputs)
        return lqo.reduce(system, 6, focus=lqo.Band(0.5 * rate, 9 * rate)).relative_error

    assert error(*units) == pytest.approx(error(1, 1), rel=0.02)


def test_a_tabulated_modulus_is_asked_only_inside_the_band():
    def table(s):
        return np.interp(s.imag, [5, 8, 14], [0.2 + 0.1j, 2 + 0.9j, 2.1 + 0.1j], np.nan, np.nan)

    chain, band = Chain(30, "rubber"), lqo.Band(5, 14)
    outputs = {"tip": lqo.Output(chain.tip)}
    system = lqo.Structure(
        chain.mass, chain.K, lqo.Viscoelastic(chain.part, table), chain.force, outputs
    )
    omega, weights = shaker.nodes(5, 14, 300)
    S = [(chain.K + table(1j * w) * chain.part - w**2 * chain.mass).toarray() for w in omega]
    exact = weights @ abs(np.linalg.solve(S, chain.force[None, :, None])[:, -1, 0]) ** 2 / np.pi
    assert system.h2_norm(band) ** 2 == pytest.approx(exact, rel=1e-4)
    assert lqo.reduce(system, 4, focus=band).stable


def test_a_loss_factor_is_simulated_through_its_reduced_model():
    spring = lqo.Structure(1, 4, lqo.LossFactor(0.1), 1, ONE)
    model = lqo.reduce(spring, tol=1e-3, focus=lqo.Band(1, 4)).system
    times = np.linspace(0, 300, 12001)
    late = model.simulate(np.sin(2 * times), times)[-200:]
    assert abs(late).max() == pytest.approx(1 / 0.4, rel=5e-3)


@pytest.mark.parametrize("kind", ["modal", "loss", "rubber"])
def test_a_steady_state_is_matched(kind):
    chain = Chain(30, kind)
    system = chain.system(("tip", "sensor", "stress"))
    options = {"match_steady_state": True, "output_weights": "equal", "search": 0}
    model = lqo.reduce(system, 10, focus=BAND, **options).system
    assert_response(model, chain, [0], 1e-8)


def test_modal_damping_has_poles_and_a_norm():
    chain = Chain(8, "ratios", loads=("force",))
    system = chain.system(("tip",))
    natural = scipy.linalg.eigvalsh(chain.K.toarray(), chain.mass.toarray()) ** 0.5
    poles = system.poles()[system.poles().imag > 0]
    assert np.sort(abs(poles)) == pytest.approx(natural)
    assert -poles.real / abs(poles) == pytest.approx(shaker.ratio(abs(poles)))
    assert not system.damping.toarray().any()
    plain = lqo.LQOSystem(system.A, system.B, system.C, E=system.E)
    assert_response(plain, chain, [0.3, 1.5, 7], 1e-9)
    assert lqo.reduce(system, 4).relative_error == pytest.approx(
        lqo.reduce(plain, 4).relative_error
    )


@pytest.mark.parametrize("kind", ["viscous", "modal"])
@pytest.mark.parametrize(
    "loads, names", [(("force", "base"), ("tip", "sensor")), (("base",), ("shake", "stress"))]
)
def test_accelerations_as_outputs_of_the_state(kind, loads, names):
    chain = Chain(7, kind, loads=loads)
    system = chain.system(names)
    plain = lqo.LQOSystem(system.A, system.B, system.C, system.M, system.E, system.D)
    assert_response(plain, chain, [0.3, 1.5, 7], 1e-9)
    times = np.linspace(0, 2, 21)
    assert system.simulate(1, times) == pytest.approx(plain.simulate(1, times))
    assert_response(lqo.reduce(system, 14).system, chain, [0.3, 1.5, 7], 1e-7)


def test_an_accelerometer_on_a_fixed_unknown_reads_the_base():
    outputs = {name: lqo.Output(row, of="acceleration") for name, row in zip("ab", np.eye(2))}
    stiffness, base = np.array([[1e36, -4], [-4, 4]]) * (1 + 0.1j), lqo.BaseMotion([1, 1])
    system = lqo.Structure(np.eye(2), stiffness, None, base, outputs)
    exact = [1, (4 + 0.4j) / (3 + 0.4j)]
    assert system.frequency_response([1]).linear.ravel() == pytest.approx(exact)
    assert system.random_response(lqo.Band(1, 5)).rms[0] == pytest.approx(2)


def test_von_mises_of_six_stresses(rng):
    rows, q = rng.standard_normal((6, 4)), rng.standard_normal(4)
    xx, yy, zz, xy, yz, zx = rows @ q
    first, second, third = np.linalg.eigvalsh([[xx, xy, zx], [xy, yy, yz], [zx, yz, zz]])
    exact = ((first - second) ** 2 + (second - third) ** 2 + (third - first) ** 2) / 2
    assert q @ lqo.von_mises(rows).M @ q == pytest.approx(exact)


def test_a_complex_stiffness_is_given_back():
    system = lqo.Structure(np.eye(2), [[2 + 1j, -1], [-1, 2]], None, [1, 0], {"e": "energy"})
    assert np.array_equal(system.stiffness, [[2 + 1j, -1], [-1, 2]])


@pytest.mark.parametrize("kind", ["loss", "complex", "rubber"])
@pytest.mark.parametrize(
    "use",
    [
        lambda x: x.A,
        lambda x: x.poles(),
        lambda x: x.h2_norm(),
        lambda x: x.h2_norm(lqo.Horizon(1)),
        lambda x: x.h2_norm(lqo.Band(1, np.inf)),
        lambda x: x.gramians(),
        lambda x: x.simulate(1, [0, 1]),
        lambda x: (x - x).h2_norm(),
        lambda x: lqo.reduce(x, 2),
        lambda x: lqo.reduce(x, 2, method="tsia"),
        lambda x: lqo.Surrogate(x),
        lambda x: lqo.LQOProblem(x, lqo.InputNormal(2, 2)),
    ],
)
def test_what_needs_a_band_names_it(kind, use):
    with pytest.raises(ValueError, match="frequency by frequency.*Band"):
        use(Chain(5, kind).system(("tip",)))


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: lqo.ModalDamping(-0.01), "ratio.*not negative"),
        (lambda: lqo.ModalDamping(np.nan), "ratio.*finite"),
        (lambda: lqo.LossFactor(-0.01), "loss factor.*not negative"),
        (lambda: lqo.Viscoelastic(1, 3.0), "function"),
        (lambda: lqo.Structure(1, 1 - 0.1j, None, 1, ONE), "feeds energy in"),
        (
            lambda: lqo.Structure(1, 1, lqo.LossFactor(0.1, np.eye(2)), 1, ONE),
            "part must have shape",
        ),
        (lambda: lqo.Structure(1, 1, 1, lqo.BaseMotion([1, 1]), ONE), "influence.*1 entries"),
        (lambda: lqo.von_mises(np.ones((4, 9))), "3 rows"),
        (lambda: Chain(6, "viscous", is_massless=True).system().C, "singular mass.*Band"),
        (lambda: Chain(6, "viscous").system().h2_norm(), "acts at once.*Band"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "damping, message",
    [
        (lqo.ModalDamping(lambda omega: -0.01), "ratio at .* rad/s"),
        (lqo.Viscoelastic(np.eye(2), lambda s: np.nan), "not finite"),
        (lqo.Viscoelastic(np.eye(2), lambda s: 1 - 0.1j * (abs(s) > 1.2)), "feeds energy in"),
        (lqo.LossFactor(0.1, [[1, 3], [3, 1]]), "feeds energy in"),
        (lqo.LossFactor(0), "undamped pole at 1 rad/s"),
        (lqo.ModalDamping(0), "undamped pole at 1 rad/s"),
        (None, "undamped pole at 1 rad/s"),
    ],
)
@pytest.mark.parametrize(
    "use", [lqo.LQOSystem.random_response, lambda x, f: lqo.reduce(x, 2, focus=f)]
)
def test_bad_damping_shows_when_it_is_used(damping, message, use):
    system = lqo.Structure(np.eye(2), np.diag([1, 9]), damping, [1, 1], {"e": "energy"})
    with pytest.raises(ValueError, match=message):
        use(system, lqo.Spectrum([0.5, 2], [1, 1]))


def test_the_norm_of_a_viscoelastic_part_with_many_modes():
    """They are taken in several ranges, which a quadratic output couples."""
    chain, focus = Chain(130, "rubber"), lqo.Spectrum([0.4, 110], [1, 275])
    chain.part = chain.part / 8
    chain.system(("sensor", "stress"))

    def densities(omega):
        return np.column_stack([(abs(F) ** 2).sum(axis=(1, 2)) for F in chain.factors(omega)])

    omega, weights = adaptive_nodes(np.array([0.4, 110]), densities)
    sensor, stress = (
        np.einsum("k,kim,kjm->ij", weights * omega / 0.4 / np.pi, F, F.conj()).real
        for F in chain.factors(omega)
    )
    for name, exact in ("sensor", sensor.item() ** 0.5), ("stress", np.linalg.norm(stress)):
        assert chain.system((name,)).h2_norm(focus) == pytest.approx(exact, rel=1e-5)
