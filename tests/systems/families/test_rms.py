import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo

import mounted_bar
from mounted_bar import CASES, DESIGNS, SPECTRUM


def differences(function, x, step=1e-4):
    """Of the fourth order, with the variable along the last axis."""
    return np.stack(
        [
            sum(c * function(x + j * step * e) for j, c in ((1, 8), (-1, -8), (2, -1), (-2, 1)))
            / (12 * step * e.sum())
            for e in np.diag(x)
        ],
        axis=-1,
    )


def test_a_mount_in_closed_form():
    """With white noise the mean square of the deflection is G / 4ck, per Hz."""
    k, c = lqo.Parameter("k", 1e3, 1e5), lqo.Parameter("c", 1, 30)
    mounts = lqo.Family(lqo.Structure, 2, k, c, 1, {"q": lqo.Output(1)})
    white, designs = lqo.Spectrum([1e-7, 1e6], [3, 3], "Hz"), np.array([[1, 1e3], [30, 4e4]])
    expected = np.sqrt(3 / 4 / designs.prod(axis=1))
    assert_allclose(mounts.rms(white, designs)[:, 0], expected, rtol=1e-6)
    slopes = autograd.grad(lambda x: mounts.rms(white, x).sum())(designs)
    assert_allclose(slopes, -expected[:, None] / 2 / designs, rtol=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_values_and_gradients(case):
    family, x = mounted_bar.family(case), DESIGNS[4]
    spectra = [SPECTRUM, lqo.Spectrum([1, 9], [2, 2])][: family.n_inputs]
    expected = [mounted_bar.member(case, x).random_response(spectra).rms for x in DESIGNS[3:]]
    assert_allclose(family.rms(spectra, DESIGNS[3:]), expected, rtol=2e-5)
    slopes = x * autograd.jacobian(lambda x: family.rms(spectra, x))(x)
    differenced = x * differences(lambda x: family.rms(spectra, x), x, 1e-3)
    assert (abs(slopes - differenced) <= 1e-5 * expected[1][:, None]).all()


@pytest.mark.parametrize("damping", [lqo.ModalDamping(0.02), lqo.LossFactor(0.04), 0.1 * np.eye(2)])
def test_gradient_at_a_double_mode(damping):
    a, b = lqo.Parameter("a", 0.5, 2), lqo.Parameter("b", 0.5, 2)
    stiffness, outputs = [[9 * a, b - 1], [b - 1, 9]], {"y": lqo.Output([1, 0.3]), "E": "energy"}
    family, x = (
        lqo.Family(lqo.Structure, np.eye(2), stiffness, damping, [1, 2], outputs),
        np.ones(2),
    )

    def by_member(x):
        return family.at(x).random_response(SPECTRUM).rms

    found = autograd.jacobian(lambda x: family.rms(SPECTRUM, x))(x)
    assert_allclose(found, differences(by_member, x), rtol=1e-5, atol=1e-7)


def test_the_forms_of_designs():
    family = mounted_bar.family("ports")
    table = family.rms(SPECTRUM, DESIGNS)
    assert table.shape == (6, 2) and family.rms(SPECTRUM, np.zeros((0, 2))).shape == (0, 2)
    assert_allclose(family.rms(SPECTRUM, [20, 0.7]), table[0])
    assert_allclose(family.rms(SPECTRUM, {"t": 0.7, "k": [20, 2000]}), table[:2])
    by_name = autograd.grad(lambda t: family.rms(SPECTRUM, {"t": t, "k": 75})[0])(0.93)
    assert by_name == pytest.approx(autograd.grad(lambda t: family.rms(SPECTRUM, [75, t])[0])(0.93))
    for designs, words in [
        (DESIGNS.T, r"one value for each of k, t.*\(2, 6\)"),
        ([[20, 1], [19, 1]], "k = 19 in design 1 is outside its range"),
        ({"t": 1}, "missing a value for 'k'"),
    ]:
        with pytest.raises(ValueError, match=words):
            family.rms(SPECTRUM, designs)


def test_scipy_and_pymanopt_find_the_same_optimum():
    """Den Hartog's absorber, tuned for white noise: Warburton gives its optimum in closed form."""
    k, c, mu = lqo.Parameter("k", 0.05, 0.15), lqo.Parameter("c", 0.01, 0.06), 0.1
    link = np.array([[1, -1], [-1, 1]])
    stiffness, outputs = np.diag([1, 0]) + k * link, {"q": lqo.Output([1, 0])}
    family = lqo.Family(lqo.Structure, np.diag([1, mu]), stiffness, c * link, [1, 0], outputs)
    white, (low, high) = lqo.Spectrum([1e-6, 1e3], [1, 1]), np.array([[0.01, 0.05], [0.06, 0.15]])
    tuning = (1 + mu / 2) ** 0.5 / (1 + mu)
    ratio = (mu * (1 + 3 * mu / 4) / (4 * (1 + mu) * (1 + mu / 2))) ** 0.5
    expected = [2 * ratio * mu * tuning, mu * tuning**2]

    def rms(x):
        return family.rms(white, x)[0]

    cost = autograd.value_and_grad(rms)
    found = scipy.optimize.minimize(cost, low, jac=True, bounds=np.c_[low, high], tol=1e-12)
    assert_allclose(found.x, expected, rtol=1e-4)

    def design(z):
        return low + (high - low) * (1 + anp.tanh(z)) / 2

    manifold = pymanopt.manifolds.Euclidean(2)
    problem = pymanopt.Problem(
        manifold, pymanopt.function.autograd(manifold)(lambda z: rms(design(z)))
    )
    found = pymanopt.optimizers.TrustRegions(verbosity=0).run(problem, initial_point=np.zeros(2))
    assert_allclose(design(found.point), expected, rtol=1e-4)


def test_second_derivatives():
    family, x = mounted_bar.family("ports"), DESIGNS[4]

    def cost(x):
        return anp.prod(family.rms(SPECTRUM, x))

    assert_allclose(autograd.hessian(cost)(x), differences(autograd.grad(cost), x), rtol=1e-4)


def test_a_large_family_goes_member_by_member():
    family = mounted_bar.family("rayleigh", n=1001)
    expected = mounted_bar.member("rayleigh", DESIGNS[4], n=1001).random_response(SPECTRUM).rms
    assert_allclose(family.rms(SPECTRUM, DESIGNS[4]), expected, rtol=1e-6)
    with pytest.raises(ValueError, match=r"no gradient.*reduce it first"):
        autograd.grad(lambda x: family.rms(SPECTRUM, x)[0])(DESIGNS[4])


def test_an_unstable_member_and_an_undamped_one_do_not_pass_in_silence():
    c = lqo.Parameter("c", -1, 1)
    family = lqo.Family(lqo.Structure, 1, 4, c, 1, {"q": lqo.Output(1)})
    with pytest.warns(UserWarning, match="unstable"):
        family.rms(SPECTRUM, [-0.5])
    with pytest.raises(ValueError, match="member at c = 0 has no RMS: there is an undamped pole"):
        family.rms(SPECTRUM, [0])
