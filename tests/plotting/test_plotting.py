import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo

import reference
import shaker

pyplot = pytest.importorskip("matplotlib.pyplot")


def test_plots_show_their_data_on_the_given_axes(small):
    results = [lqo.reduce(small, order) for order in (4, 2)]
    times, (figure, axes) = np.linspace(0, 1, 9), pyplot.subplots(5)
    assert lqo.plotting.convergence(results[0], axes[0]) is axes[0]
    assert lqo.plotting.error_against_order(results, axes[1]) is axes[1]
    assert lqo.plotting.poles(small, {"mine": results[0]}, axes[2]) is axes[2]
    assert lqo.plotting.outputs(small, results, 1, times, axes[3:], output=1)[0] is axes[3]
    y, reduced = (system.simulate(1, times)[:, 1] for system in (small, results[0].system))
    assert_allclose(axes[0].lines[0].get_ydata(), results[0].history)
    assert_allclose(axes[1].lines[0].get_ydata(), [r.relative_error for r in results[::-1]])
    assert_allclose(axes[2].lines[1].get_xdata(), results[0].system.poles().real)
    assert_allclose(axes[4].lines[0].get_ydata()[1:], abs(y - reduced)[1:] / abs(y).max())
    pyplot.close(figure)


def test_the_frequency_response_with_its_error_and_focus(small):
    result = lqo.reduce(small, 2, focus=lqo.Band(0.1, 0.3, "Hz"), search=0)
    gain, rms = lqo.plotting.frequency_response(small, result, [0.05, 0.2, 1])
    full, reduced = (reference.transfer(x, 0.4j * np.pi)[0] for x in (small, result.system))
    expected = [np.linalg.norm(x) for x in (full, reduced, full - reduced)]
    assert_allclose([line.get_ydata()[1] for line in gain.lines], expected)
    assert rms.get_xlabel() == "frequency (Hz)" and "focus" in rms.get_legend_handles_labels()[1]
    pyplot.close(gain.figure)


def test_the_overview_of_a_structure_shows_every_output_and_its_modes():
    system = shaker.Chain(20, "loss", loads=("base",)).system(("sensor", "stress", "tip"))
    band = lqo.Band(0.1, 1, "Hz")
    result = lqo.reduce(system, 6, focus=band, output_weights="equal")
    axes = lqo.plotting.overview(system, result, [result])
    labels = [axes[key].get_ylabel() for key in (5, 6, 7, 2, 4)]
    assert labels == [
        "linear gain to sensor",
        "RMS stress",
        "linear gain to tip",
        "damping ratio (%)",
        "imaginary part (Hz)",
    ]
    natural = scipy.linalg.eigvalsh(system.stiffness.toarray(), system.mass.toarray()) ** 0.5
    hertz, percent = axes[2].lines[0].get_data()
    assert np.sort(hertz) == pytest.approx(natural[:2] / (2 * np.pi), rel=1e-3)
    assert percent == pytest.approx([2, 2], rel=1e-2)
    assert axes[4].lines[0].get_ydata() == pytest.approx(result.system.poles().imag / (2 * np.pi))
