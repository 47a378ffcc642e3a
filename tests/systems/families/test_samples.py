import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo

import mounted_bar
from mounted_bar import CASES, SPECTRUM, k, t

TERMS = [1, k, k * t, *(t**power for power in (-1, 0.5, 1, 2, 3))]
VALUES = np.column_stack(
    [np.geomspace(20, 2000, 10)[np.arange(10) * 3 % 10], np.linspace(0.7, 1.4, 10)]
)


def samples(case, designs, **options):
    return [({"k": x[0], "t": x[1]}, mounted_bar.member(case, x, **options)) for x in designs]


@pytest.mark.parametrize("case", [x for x in CASES if x != "modal function"])
def test_an_unsampled_member(case):
    family = lqo.Family.from_samples(samples(case, VALUES), TERMS)
    assert family.parameters == (k, t)
    expected = mounted_bar.member(case, [75, 0.93]).random_response(SPECTRUM).rms
    assert_allclose(family.at(k=75, t=0.93).random_response(SPECTRUM).rms, expected, rtol=1e-6)


def along_k(values=(20, 300, 2000), case="rayleigh"):
    return [({"k": x}, mounted_bar.member(case, [x, 1])) for x in values]


def test_by_default_each_parameter_is_linear_within_the_samples_range():
    family = lqo.Family.from_samples(along_k())
    assert family.parameters == (lqo.Parameter("k", 20, 2000),)
    expected = mounted_bar.member("rayleigh", [75, 1])
    assert_allclose(family.at(k=75).stiffness.toarray(), expected.stiffness.toarray(), atol=1e-11)
    assert np.array_equal(family.at(k=75).mass.toarray(), expected.mass.toarray())


def test_without_a_spare_sample_it_warns():
    with pytest.warns(UserWarning, match="no spare sample checks the fit"):
        lqo.Family.from_samples(along_k((20, 2000)))


@pytest.mark.parametrize(
    ("case", "terms", "missed"),
    [
        ("rayleigh", [1, t], "the response"),
        ("ports", [1, t, 1 / t, t**3], "the output '(tip|energy)'"),
        ("modal", [1, t, t**2], "the response"),
        ("heat", [1, t], "the output 'y1'"),
    ],
)
def test_terms_that_do_not_explain_the_samples(case, terms, missed):
    thicknesses = np.linspace(0.7, 1.4, len(terms) + 1)
    given = [({"t": x}, mounted_bar.member(case, [100, x])) for x in thicknesses]
    with pytest.raises(ValueError, match=f"terms do not explain the samples.*miss {missed} of"):
        lqo.Family.from_samples(given, terms, tol=1e-5)


def test_unknowns_in_another_order_are_found():
    arguments, order = mounted_bar.bar("rayleigh", 300.0, 1.0), np.arange(40)[::-1]
    for name in ("mass", "stiffness", "damping"):
        arguments[name] = arguments[name][order][:, order]
    with pytest.raises(ValueError, match="number their unknowns alike"):
        lqo.Family.from_samples([*along_k((20, 2000)), ({"k": 300}, lqo.Structure(**arguments))])


@pytest.mark.parametrize(
    ("extra", "terms", "words"),
    [
        (
            ({"k": 50}, mounted_bar.member("rayleigh", [50, 1], n=41)),
            None,
            "other unknowns.*41, not 40",
        ),
        (({"k": 50}, mounted_bar.member("ports", [50, 1])), None, "other inputs"),
        (({"k": 50}, mounted_bar.member("modal", [50, 1])), None, "other kinds of damping"),
        (({"k": 50}, mounted_bar.member("heat", [50, 1])), None, "other kinds of equations"),
        (along_k([50])[0], [1, k, k**2, k**3, 1 / k], "tell only 4 of the 5 terms apart; give 6"),
        (along_k([50])[0], [1, t], "unknown parameter 'k'"),
        (along_k([50])[0], [1, "k"], "terms must be numbers and powers"),
        (along_k([50])[0][1], None, "each a pair"),
    ],
)
def test_refusals(extra, terms, words):
    with pytest.raises(ValueError, match=words):
        lqo.Family.from_samples([*along_k(), extra], terms)
