"""Dirlik's life, against the narrow band's closed form and against counted cycles."""

import math

import numpy as np
import pytest

import pymanopt_lqo as lqo

TENSION = lqo.StressField([[1], [0], [0]], 3)


def rainflow_amplitudes(history):
    """Of the closed cycles, by the four-point rule."""
    slopes = np.sign(np.diff(history))
    stack, found = [], []
    for point in history[1:-1][slopes[:-1] != slopes[1:]].tolist():
        stack.append(point)
        while len(stack) > 3:
            a, b, c, d = stack[-4:]
            if abs(b - c) > min(abs(a - b), abs(c - d)):
                break
            found.append(abs(b - c) / 2)
            del stack[-3:-1]
    return np.array(found)


@pytest.mark.parametrize("second", [0, 4, 12], ids=["one mode", "weak second", "strong second"])
def test_the_life_of_a_simulated_history(second, rng):
    omega, spectrum = 2 * np.pi * np.array([40, 130]), lqo.Spectrum([10, 200], [1, 1], "Hz")
    row = 1e7 * np.array([1, second])
    outputs = {"stress": lqo.Output(row)}
    part = lqo.Structure(np.eye(2), np.diag(omega**2), np.diag(0.06 * omega), [1, 1], outputs)
    field = part.random_response(spectrum).von_mises(lqo.StressField(np.outer([1, 0, 0], row), 3))
    rate, samples = 4096, 2**20
    lines = np.fft.rfftfreq(samples, 1 / rate)
    phases = np.exp(2j * np.pi * rng.random(len(lines))) * (lines >= 10) * (lines <= 200)
    force = np.fft.irfft(np.sqrt(samples * rate / 2) * phases)
    history = part.simulate(force, np.arange(samples) / rate)[:, 0]
    amplitudes = rainflow_amplitudes(history)
    for exponent in (3, 6.4):
        damage = ((amplitudes / 1e5) ** exponent).sum()
        assert field.life(exponent, 1e5) == pytest.approx(samples / rate / damage, rel=0.15)


@pytest.mark.parametrize("unit, factor", [("Hz", 1), ("rad/s", 2 * np.pi)])
@pytest.mark.parametrize("width", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("exponent", [0.5, 5, 200])
def test_a_narrow_band_has_rayleighs_amplitudes(exponent, width, unit, factor):
    """The stress follows the force, whose RMS is 2 at 50 Hz."""
    ends = 50 * factor * np.array([1, 1 + width])
    spectrum = lqo.Spectrum(ends, [4 / np.diff(ends).item()] * 2, unit)
    spring = lqo.Structure(1e-14, 1, 1e-12, 1, {"q": lqo.Output(1)})
    life = spring.random_response(spectrum).von_mises(TENSION).life(exponent, 30)
    cycles = (30 / 2 / 2**0.5) ** exponent / math.gamma(1 + exponent / 2)
    assert life == pytest.approx(cycles / 50, rel=1e-3)


@pytest.mark.parametrize("bad", [0, -3, math.nan, math.inf, "5", None])
def test_a_bad_curve(bad):
    spring = lqo.Structure(1, 9, 1, 1, {"q": lqo.Output(1)})
    field = spring.random_response(lqo.Band(1, 5)).von_mises(TENSION)
    with pytest.raises(ValueError, match="exponent must be a finite number above 0"):
        field.life(bad, 1)
    with pytest.raises(ValueError, match="strength must be a finite number above 0"):
        field.life(1, bad)
