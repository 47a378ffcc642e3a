import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import pymanopt_lqo as lqo

import mounted_bar
from mounted_bar import CASES, DESIGNS, k, t

TIP = {"tip": lqo.Output([0, 1])}


@pytest.mark.filterwarnings("ignore:D has no")
@pytest.mark.parametrize("case", CASES)
def test_a_member_is_the_system_with_those_numbers(case):
    found, expected = (
        mounted_bar.family(case).at(t=0.93, k=75),
        mounted_bar.member(case, [75, 0.93]),
    )
    assert type(found) is type(expected) and found.output_names == expected.output_names
    for mine, theirs in zip(
        *(vars(x.frequency_response([1, 7])).items() for x in (found, expected))
    ):
        if mine[0] in ("linear", "quadratic"):
            assert_allclose(mine[1], theirs[1], rtol=1e-8, atol=1e-12)
    assert found.h2_norm(mounted_bar.BAND) == pytest.approx(expected.h2_norm(mounted_bar.BAND))


def test_what_a_family_tells_of_itself():
    family = mounted_bar.family("ports")
    assert family.parameters == (k, t) and family.kind is lqo.Structure
    assert (family.order, family.n_inputs, family.output_names) == (80, 2, ("tip", "energy"))
    twin = pickle.loads(pickle.dumps(family))
    for member in (twin.at(DESIGNS[4]), family.at({"t": 0.93}, k=75)):
        assert np.array_equal(member.loads, family.at(k=75, t=0.93).loads)


def test_parameters_among_a_lists_entries_and_in_rayleigh_damping():
    mass, stiffness, band = [[t, 0], [0, 1]], [[k + 5, -5], [-5, 5]], lqo.Band(1, 9)
    damping = lqo.rayleigh_damping(mass, stiffness, 0.01 * t, band)
    member = lqo.Family(lqo.Structure, mass, stiffness, damping, [0, 1 / t], TIP).at(k=30, t=0.8)
    assert_allclose(member.stiffness, [[35, -5], [-5, 5]])
    assert_allclose(member.loads, [[0], [1.25]])
    assert_allclose(member.damping, 0.0016 * (9 * np.diag([0.8, 1]) + member.stiffness))


def test_a_family_keeps_its_own_copies():
    A = -np.eye(2)
    family = lqo.Family(lqo.LQOSystem, A - t * np.eye(2), [1, 1], [1, 0], dt=0.1)
    A[0, 0] = 7
    assert family.at(t=1).A[0, 0] == -2 and family.at(t=1).dt == 0.1


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"t": 1.5, "k": 20}, "t = 1.5 is outside its range, from 0.7 to 1.4"),
        ({"t": 1, "k": 20, "h": 1}, "unknown parameter 'h': the parameters are k, t"),
        ({"t": 1}, "missing a value for 'k'"),
        ({"t": np.nan, "k": 20}, "not finite"),
        ({"t": [1, 1.1], "k": 20}, "t must be one number"),
    ],
)
def test_values_that_are_refused(values, words):
    with pytest.raises(ValueError, match=words):
        mounted_bar.family("rayleigh").at(**values)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mass": t * np.eye(3)}, r"mass must have shape \(2, 2\)"),
        ({"loads": t * np.ones(3)}, "loads must have 2 rows"),
        ({"damping": lqo.LossFactor(0.1, t * np.eye(3))}, r"part must have shape \(2, 2\)"),
        ({"outputs": {"y": lqo.Output(M=t * np.eye(3))}}, "M of the output 'y' must have shape"),
        ({"outputs": {"y": "power"}}, "the output 'y'"),
        ({"loads": None}, "needs loads"),
        ({"mass": lqo.Parameter("k", 1, 2) * np.eye(2)}, "same name 'k'"),
        ({"stiffness": np.eye(2)}, "needs a Parameter"),
    ],
)
def test_arguments_that_are_refused(changes, words):
    arguments = {"mass": np.eye(2), "stiffness": k * np.eye(2), "loads": [0, 1], "outputs": TIP}
    with pytest.raises(ValueError, match=words):
        lqo.Family(lqo.Structure, **arguments | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"stiffness": k * np.eye(2)},
        {"loads": [0, t]},
        {"damping": lqo.ModalDamping(0.01 * t)},
        {"damping": lqo.LossFactor(0.01 * t)},
        {"outputs": {"stress": lqo.von_mises(t * np.ones((3, 2)))}},
    ],
)
def test_a_plain_structure_takes_no_parameter(changes):
    arguments = {"mass": np.eye(2), "stiffness": np.eye(2), "loads": [0, 1], "outputs": TIP}
    with pytest.raises(ValueError, match="belongs in a Family"):
        lqo.Structure(**arguments | changes)


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.csr_array.toarray])
@pytest.mark.parametrize("name", ["mass", "stiffness"])
def test_a_member_that_is_not_semidefinite_is_refused(name, kind):
    arguments = mounted_bar.bar("modal", 100.0, 1.0)
    # Its diagonal stays positive, and it buckles, or loses a mass, at t = 1.2.
    n, matrix = 40, arguments[name].toarray()
    shape = np.sin(np.arange(n) / 15)
    fault = np.outer(shape, shape) / (shape @ np.linalg.solve(matrix, shape)) / 1.2
    arguments[name] = kind(scipy.sparse.csr_array(matrix)) - t * kind(scipy.sparse.csr_array(fault))
    family, words = lqo.Family(lqo.Structure, **arguments), f"the {name} of the member at t = 1."
    assert family.at(t=1.19).order == 80
    for use in (
        lambda: family.at(t=1.21),
        lambda: family.rms(mounted_bar.SPECTRUM, [[1], [1.21]]),
        lambda: lqo.reduce(family, 8, focus=mounted_bar.BAND),
    ):
        with pytest.raises(ValueError, match=f"{words}.* is not positive semidefinite"):
            use()


def test_what_takes_one_system_says_how_to_get_one():
    family = mounted_bar.family("rayleigh")
    for use in (
        lqo.Surrogate,
        lqo.LQOCost,
        lambda x: lqo.error_bounds(x, x),
        lambda x: lqo.to_lti(x, "scipy"),
        lambda x: lqo.plotting.poles(x, []),
        lambda x: lqo.plotting.outputs(x, [], 1, [0, 1]),
        lambda x: lqo.plotting.frequency_response(x, []),
        lambda x: lqo.plotting.overview(x, [], []),
    ):
        with pytest.raises(ValueError, match="pass one member"):
            use(family)
