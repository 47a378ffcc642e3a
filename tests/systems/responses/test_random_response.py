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
