"""RMS values, densities and moments, against closed forms, dense solves and NAFEMS."""

import warnings

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

import pymanopt_lqo as lqo

import shaker
import structures
from marks import slow
from random_structures import adaptive_nodes

SPECTRUM = lqo.Spectrum([0.4, 2, 6, 14], [0.1, 1, 1, 0.05])


def density(spectrum, f):
    inside = (spectrum.frequencies[0] <= f) & (f <= spectrum.frequencies[-1])
    return inside * np.exp(np.interp(*map(np.log, (f, spectrum.frequencies, spectrum.density))))


@pytest.mark.parametrize("unit, factor", [("Hz", 2 * np.pi), ("rad/s", 1)])
def test_miles_equation(unit, factor):
    natural, ratio = 100, 0.02
    outputs = {"z": lqo.Output(1), "z²": lqo.Output(M=1), "a": lqo.Output(1, of="acceleration")}
    omega = factor * natural
    mount = lqo.Structure(3, 3 * omega**2, lqo.ModalDamping(ratio), lqo.BaseMotion(1), outputs)
    response = mount.random_response(lqo.Spectrum([1e-4, 1e6], [0.04, 0.04], unit))
    miles = (np.pi / 2 * natural * 0.04 / (2 * ratio)) ** 0.5
    exact = [miles / omega**2, miles / omega**2, miles * (1 + 4 * ratio**2) ** 0.5]
    assert response.rms == pytest.approx(exact, rel=1e-6)
    assert (response.moment(2) / response.moment(0))[0] ** 0.5 == pytest.approx(natural, rel=1e-5)


@pytest.mark.parametrize("kind", shaker.KINDS)
def test_a_spectrum_for_each_input(kind):
    chain = shaker.Chain(45, kind, is_massless=True)
    spectra = [SPECTRUM, lqo.Spectrum([1, 6], [3, 0.2])]
    response = chain.system().random_response(spectra)
    pieces = [shaker.nodes(*ends, 50) for ends in ((0.4, 1), (1, 2), (2, 6), (6, 14))]
    omega, weights = np.concatenate(pieces, axis=1)
    inputs = np.column_stack([density(x, omega) for x in spectra])
    exact = np.column_stack(
        [((abs(F) ** 2).sum(axis=1) * inputs).sum(axis=1) for F in chain.factors(omega)]
    )
    assert response.psd(omega) == pytest.approx(exact, rel=2e-4)
    assert response.rms == pytest.approx((weights @ exact) ** 0.5, rel=2e-5)
    assert response.moment(4) == pytest.approx(weights * omega**4 @ exact, rel=5e-5)
    assert not response.psd([0, 0.39, 15, -1]).any()


@pytest.mark.parametrize("size", [9, slow(1100)])
@pytest.mark.parametrize("kind", ["plain", "discrete", "singular", "difference"])
def test_first_order_systems(kind, size):
    poles = -np.geomspace(0.5, 50, size)
    B, C = np.cos(np.outer(np.arange(size), [1, 2])), np.ones((2, size)) * [[1], [0]]
    M, D, diagonal = (
        [None, scipy.sparse.eye_array(size)],
        np.array([[0.5, 0], [0, 0]]),
        np.ones(size),
    )
    dt = 0.1 if kind == "discrete" else None
    poles, diagonal[-1] = np.exp(poles * dt) if dt else poles, kind != "singular"
    A, E = map(scipy.sparse.diags_array, (poles, diagonal))
    system = lqo.LQOSystem(A, B, C, M, E, D, dt)
    if kind == "difference":
        system = system - lqo.LQOSystem(-1, [[0, 0]], [[0], [0]])

    def exact(omega):
        X = B / ((np.exp(1j * omega * dt) if dt else 1j * omega) * diagonal - poles)[:, None]
        return np.array([(abs(C[0] @ X + D[0]) ** 2).sum(), (abs(X) ** 2).sum()]) * density(
            SPECTRUM, omega
        )

    means = scipy.integrate.quad_vec(exact, 0.4, 14, points=[2, 6])[0]
    assert system.random_response(SPECTRUM).rms == pytest.approx(means**0.5, rel=1e-5)


def test_a_gap_in_the_spectrum_may_hold_an_undamped_mode():
    spring = lqo.Structure(1, 9, None, 1, {"q": lqo.Output(1)})
    notched = lqo.Spectrum([1, 2, 3, 4, 5], [1, 1, 0, 1, 1])
    exact = sum(scipy.integrate.quad(lambda w: (9 - w**2) ** -2, a, a + 1)[0] for a in (1, 4))
    assert spring.random_response(notched).rms == pytest.approx(exact**0.5)


@pytest.mark.parametrize(
    "system, message",
    [
        (lqo.LQOSystem(-1, 1, 1, 1), "a linear and a quadratic part"),
        (lqo.LQOSystem(-1, 1, M=-1), "negative mean"),
        (lqo.LQOSystem(1, 1, 1), "unstable"),
    ],
)
def test_a_doubtful_rms_warns(system, message):
    with pytest.warns(UserWarning, match=message):
        assert system.random_response(SPECTRUM).rms.shape == (1,)


@pytest.mark.parametrize(
    "spectrum, message",
    [
        (None, "needs a Spectrum"),
        (lqo.Horizon(1), "needs a Spectrum"),
        ([SPECTRUM], "one per input"),
        ([SPECTRUM, lqo.Spectrum([1, 2], [1, 1], "Hz")], "same unit"),
    ],
)
def test_bad_spectra(spectrum, message):
    with pytest.raises(ValueError, match=message):
        lqo.LQOSystem(-1, [[1, 1]], 1).random_response(spectrum)


@pytest.mark.parametrize("is_modal", [True, slow(False)])
def test_nafems_13h_and_13r(is_modal):
    """NAFEMS R0016, in mm and N/mm²."""
    plate, rows = structures.supported_plate()
    damping = (
        lqo.ModalDamping(0.02) if is_modal else 0.299 * plate.mass + 1.339e-3 * plate.stiffness
    )
    outputs = {
        "centre": lqo.Output(1e3 * plate.surface.diagonal()),
        "face": lqo.von_mises(1e-6 * rows),
    }
    system = lqo.Structure(plate.mass, plate.stiffness, damping, plate.load, outputs)
    spectrum = lqo.Spectrum([0.1, 20], [100**2, 100**2], "Hz")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = lqo.reduce(system, 6, focus=spectrum, output_weights="equal").system
    hertz = np.linspace(2.2, 2.6, 801)
    amplitudes = 100 * abs(model.frequency_response(hertz, "Hz").linear[:, 0, 0])
    assert (amplitudes.max(), hertz[amplitudes.argmax()]) == pytest.approx((45.42, 2.377), rel=0.01)
    peaks = model.random_response(spectrum).psd(hertz).max(axis=0)
    assert peaks == pytest.approx([2063.20, 1025.44], rel=0.01)


def measured(rng, points):
    """Noise over three decades, a narrow tone, and a gap."""
    values = rng.lognormal(0, 1.2, points)
    values[points // 3], values[points // 2] = 1e4, 0
    return lqo.Spectrum(np.linspace(0.4, 14, points), values)


@pytest.mark.parametrize("points", [10, 300, 10_000])
def test_a_measured_spectrum_is_integrated_exactly(points, rng):
    spectrum, outputs = measured(rng, points), {"q": lqo.Output(1)}
    system = lqo.Structure(1, 9, 0.03, 1, outputs)
    t, weights = np.polynomial.legendre.leggauss(max(6, 20_000 // points))
    edges, S = np.array(spectrum.frequencies), np.array(spectrum.density)
    radii = np.diff(edges)[:, None] / 2
    omega = edges[:-1, None] + radii * (t + 1)
    shares = np.log(omega / edges[:-1, None]) / np.diff(np.log(edges))[:, None]
    powers = radii * weights * S[:-1, None] ** (1 - shares) * S[1:, None] ** shares
    powers /= abs(9 + 0.03j * omega - omega**2) ** 2
    response = system.random_response(spectrum)
    for k in (0, 4):
        assert response.moment(k) == pytest.approx((powers * omega**k).sum(), rel=1e-7)
    assert system.h2_norm(spectrum) ** 2 == pytest.approx(powers.sum() / np.pi, rel=1e-7)


def test_the_samples_do_not_grow_with_a_spectrums_points(rng):
    counts = [
        len(x.nodes(x.first_panels(), 8)[0]) for x in (measured(rng, 300), measured(rng, 9000))
    ]
    assert counts[1] <= 1.2 * counts[0] < 200


@pytest.mark.parametrize("inputs", [8, 9, 20])
def test_many_inputs_add_up(inputs):
    chain = shaker.Chain(60, "viscous")
    loads = np.eye(60)[:, ::3][:, :inputs]
    spectra = [SPECTRUM if i % 3 else lqo.Band(1, 5) for i in range(inputs)]
    system = lqo.Structure(chain.mass, chain.K, chain.viscous, loads, {"q": lqo.Output(chain.tip)})

    def exact(omega):
        S = (chain.K + 1j * omega * chain.viscous - omega**2 * chain.mass).toarray()
        levels = [density(x, omega) if x is SPECTRUM else 1 <= omega <= 5 for x in spectra]
        return abs(np.linalg.solve(S, chain.tip) @ loads) ** 2 @ levels

    mean = scipy.integrate.quad_vec(exact, 0.4, 14, points=[1, 2, 5, 6])[0]
    assert system.random_response(spectra).rms == pytest.approx(mean**0.5, rel=1e-5)


def unstable_chains(n):
    chain, one = shaker.Chain(n, "viscous"), scipy.sparse.eye_array(n)
    circulation = scipy.sparse.eye_array(n, k=1) - scipy.sparse.eye_array(n, k=-1)
    far_spring = scipy.sparse.diags_array(9.0 * n * (np.arange(n) == 0))
    return {
        "negative damping": (chain.K, -0.05 * chain.mass),
        "barely buckled": (chain.K - 3 * chain.mass, chain.viscous),
        "buckled far from the load": (chain.K - far_spring, chain.viscous),
        "buckled, with a loss factor": (chain.K - 3 * chain.mass, lqo.LossFactor(0.04)),
        "flutter": (chain.K, 0.01 * chain.mass - 0.2 * one * (np.arange(n) == n - 1)),
        "stable though not symmetric": (chain.K + 0.01 * circulation, chain.viscous),
    }, chain


@pytest.mark.parametrize("n", [20, 510])
@pytest.mark.parametrize("name", list(unstable_chains(4)[0]))
def test_an_unstable_structure_says_so(name, n):
    cases, chain = unstable_chains(n)
    system = lqo.Structure(chain.mass, *cases[name], chain.force, {"q": lqo.Output(chain.tip)})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        system.random_response(SPECTRUM)
    assert any("unstable" in str(x.message) for x in caught) != name.startswith("stable")


@pytest.mark.parametrize("kind", ["viscous", "modal", "rubber"])
def test_an_input_without_a_load_adds_nothing(kind):
    chain = shaker.Chain(12, kind, loads=("force",))
    chain.force = 0 * chain.force
    assert not chain.system().random_response(SPECTRUM).rms.any()


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_a_viscoelastic_part_with_many_modes_and_a_gap():
    """They are taken in several ranges, which must meet without overlap."""
    chain = shaker.Chain(130, "rubber", loads=("force",))
    chain.part = chain.part / 8
    spectrum = lqo.Spectrum([0.4, 60, 70, 80, 150], [1, 1, 0, 1, 1])
    response = chain.system(("sensor", "stress")).random_response(spectrum)

    def densities(omega):
        return np.column_stack([(abs(F) ** 2).sum(axis=(1, 2)) for F in chain.factors(omega)])

    omega, weights = np.hstack(
        [adaptive_nodes(np.array(x), densities) for x in ([0.4, 60], [80, 150])]
    )
    exact = densities(omega)
    np.testing.assert_allclose(response.psd(omega), exact, rtol=1e-3)
    assert response.rms == pytest.approx((weights @ exact) ** 0.5, rel=1e-4)
    assert not response.psd([65, 75]).any()


@pytest.mark.parametrize("spectra", [[SPECTRUM] * 2, [SPECTRUM, lqo.Spectrum([1, 6], [3, 0.2])]])
@pytest.mark.parametrize("kind", ["modal", "rubber"])
def test_each_input_alone(kind, spectra):
    chain = shaker.Chain(45, kind)
    response = chain.system().random_response(spectra)
    pieces = [shaker.nodes(*ends, 50) for ends in ((0.4, 1), (1, 2), (2, 6), (6, 14))]
    omega, weights = np.concatenate(pieces, axis=1)
    gains = np.stack([(abs(F) ** 2).sum(axis=1) for F in chain.factors(omega)], axis=1)
    assert len(response.by_input) == 2
    for i, alone in enumerate(response.by_input):
        exact = gains[:, :, i] * density(spectra[i], omega)[:, None]
        assert alone.psd(omega) == pytest.approx(exact, rel=2e-4)
        assert alone.rms == pytest.approx((weights @ exact) ** 0.5, rel=2e-5)
        assert alone.by_input[0].moment(2) == pytest.approx(weights * omega**2 @ exact, rel=5e-5)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_the_summary_has_a_column_for_each_input(dt):
    system = lqo.LQOSystem(-0.5, [[0, 0]], [[1]], D=[[3, 4]], dt=dt)
    assert str(system.random_response(lqo.Spectrum([1, 2], [1, 1]))).splitlines() == [
        "output  RMS  by_input[0]  by_input[1]",
        "y1      5    3            4",
    ]


def test_a_weak_input_is_as_accurate_as_a_strong_one():
    """It drives a chain of its own, which has far more modes in the spectrum."""
    soft = shaker.Chain(600, "loss")
    mass, K = (scipy.sparse.block_diag(x) for x in ([soft.mass] * 2, [400 * soft.K, soft.K / 30]))
    loads = scipy.linalg.block_diag(1e9 * soft.tip, soft.tip).T
    outputs = {"tips": lqo.Output(np.tile(soft.tip, 2))}
    response = lqo.Structure(mass, K, lqo.LossFactor(0.04), loads, outputs).random_response(
        SPECTRUM
    )
    omega = np.linspace(0.5, 13.5, 7)
    stiffnesses = (soft.K / 30 * (1 + 0.04j) - w**2 * soft.mass for w in omega)
    tips = np.array([scipy.sparse.linalg.spsolve(S.tocsc(), soft.tip)[-1] for S in stiffnesses])
    exact = abs(tips) ** 2 * density(SPECTRUM, omega)
    assert response.by_input[1].psd(omega)[:, 0] == pytest.approx(exact, rel=1e-4)
