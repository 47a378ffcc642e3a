"""A reduced model knows what it was made for, and warns of anything else."""

import copy
import pickle
import re
import warnings

import numpy as np
import pytest
import scipy.integrate
from pymanopt.manifolds import Grassmann

import pymanopt_lqo as lqo
from pymanopt_lqo.systems.system import with_fields

import shaker

pytestmark = pytest.mark.filterwarnings("error")

BAND = lqo.Band(20, 2000, "Hz")
FOCI = [
    lqo.Band(0.1, 2, "Hz"),
    lqo.Band(1, np.inf),
    lqo.Spectrum([1, 2, 4], [1, 3, 0.1]),
    lqo.Horizon(2),
]
TIMES = np.arange(0, 0.1, 1e-5)


def made_for(focus, dt=None):
    return with_fields(lqo.LQOSystem(0.5 if dt else -1e3, [[1, 1]], 1, dt=dt), focus=focus)


def half_sine(length):
    return lambda t: np.sin(np.pi * t / length) * (t < length)


def share_told(compute):
    """The percentage in the warning, or None without one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        compute()
    assert all(x.filename == __file__ for x in caught) and len(caught) <= 1
    return int(re.search(r"(\d+) %", str(caught[0].message))[1]) if caught else None


def mounts():
    k, sensor = lqo.Parameter("k", 1, 2), {"top": lqo.Output([0, 1])}
    stiffness = k * np.array([[2, -1], [-1, 1]])
    return lqo.Family(lqo.Structure, np.eye(2), stiffness, lqo.ModalDamping(0.05), [0, 1], sensor)


@pytest.mark.parametrize("ending", [".mat", ".npz"])
@pytest.mark.parametrize("focus", [*FOCI, None])
def test_a_model_keeps_its_focus_through_a_file(small, focus, ending, tmp_path):
    result = lqo.reduce(small, 3, focus=focus, search=0)
    assert small.focus is None and result.system.focus == focus
    assert (
        pickle.loads(pickle.dumps(result.system)).focus == copy.copy(result.system).focus == focus
    )
    for saved in (result, result.system):
        lqo.save(saved, path := tmp_path / f"rom{ending}")
        assert lqo.load(path).focus == focus


@pytest.mark.parametrize("ending", [".mat", ".npz"])
def test_so_do_a_structure_and_a_family_with_its_members(ending, tmp_path):
    path, structure = tmp_path / f"rom{ending}", shaker.Chain(20, "loss").system(["tip"])
    lqo.save(lqo.reduce(structure, 6, focus=shaker.BAND, method="galerkin").system, path)
    assert lqo.load(path).focus == shaker.BAND
    lqo.save(lqo.reduce(mounts(), 2, focus=(band := lqo.Band(0.1, 1))).system, path)
    family = lqo.load(path)
    assert family.focus == family.at(k=1.5).focus == band and mounts().focus is None
    assert share_told(lambda: family.rms(lqo.Spectrum([0.1, 10], [1, 1]), [[1], [2]])) == 90
    assert share_told(lambda: family.rms(lqo.Spectrum([0.1, 1], [1, 1]), [1])) is None


def test_every_way_to_a_small_model_gives_it_the_focus(small):
    focus, plate = lqo.Band(0.5, 2), lqo.examples.plate(4)
    problems = [
        lqo.LQOProblem(small, lqo.InputNormal(3, 2), focus=focus, output_weights=[1, 2]),
        lqo.LQOProblem(plate, Grassmann(16, 3), focus=focus),
        lqo.LQOProblem(mounts(), Grassmann(2, 1), focus=focus),
    ]
    models = [x.reduced_system(x.initial_point()) for x in problems]
    models += [lqo.Surrogate(small, focus=focus), lqo.reduce(models[0], 2).system]
    models.append(lqo.LQOCost(lqo.LQOSystem(-1, 1, 1), focus).reduced_system(-2, 1, 1, None))
    assert [x.focus for x in models] == len(models) * [focus]
    assert (small - models[0]).focus is None


@pytest.mark.parametrize("length", [5e-5, 1e-4, 3e-4])
@pytest.mark.parametrize("form", ["samples", "function", "uneven", "discrete", "other units"])
def test_a_short_shock_is_told_with_its_true_share(length, form):
    def density(x):  # of a half sine, over the frequency times its length
        return (np.sinc(x - 0.5) + np.sinc(x + 0.5)) ** 2

    expected = 100 * (1 - scipy.integrate.quad(density, 0, 2200 * length)[0])
    times, u, model = np.arange(0, 4e-3, 2e-6), half_sine(length), made_for(BAND)
    if form == "uneven":
        times = np.append(np.linspace(0, length, 30), 0.5)
    if form == "discrete":
        model = made_for(BAND, dt=2e-6)
    given = u if form == "function" else u(times)
    if form == "other units":
        model, times, given = made_for(lqo.Band(20e6, 2e9, "Hz")), times / 1e6, 1e-200 * given
    assert share_told(lambda: model.simulate(given, times)) == pytest.approx(expected, abs=2)


@pytest.mark.parametrize(
    "u",
    [
        0,
        half_sine(11e-3)(TIMES),
        half_sine(1e-3)(TIMES),
        np.sin(2 * np.pi * 20 * TIMES),
        np.sin(2 * np.pi * 2000 * TIMES),
        np.sin(2 * np.pi * (20 + 9000 * TIMES) * TIMES),
    ],
    ids=["rest", "long shock", "short shock", "lowest", "highest", "sweep"],
)
def test_an_input_in_the_band_gets_no_warning(u):
    assert share_told(lambda: made_for(BAND).simulate(u, TIMES, x0=[1])) is None


def test_a_function_is_judged_between_the_times_too():
    model, times = made_for(BAND), np.linspace(0, 5e-3, 4)
    assert share_told(lambda: model.simulate(lambda t: np.sin(1e4 * t), times)) is None
    assert share_told(lambda: model.simulate(lambda t: np.sin(2e4 * t), times)) > 95


def test_each_input_counts_whatever_its_unit():
    u = np.column_stack([1e6 * np.sin(1e3 * TIMES), np.sin(1e5 * TIMES)])
    with pytest.warns(UserWarning, match="band from 20 to 2000 Hz.*input 2"):
        made_for(BAND).simulate(u, TIMES)


@pytest.mark.parametrize("focus", [BAND, lqo.Band(20, np.inf, "Hz")])
def test_a_constant_is_below_the_band_once_it_lasts(focus):
    assert share_told(lambda: made_for(focus).simulate(1, [0, 0.02])) is None
    for end in (10, 1e6):
        assert share_told(lambda end=end: made_for(focus).simulate(1, [0, end])) > 95


def test_a_gap_in_a_spectrum_is_outside():
    model = made_for(lqo.Spectrum([20, 100, 101, 999, 1000, 2000], [1, 1, 0, 0, 1, 1], "Hz"))
    assert share_told(lambda: model.simulate(np.sin(2 * np.pi * 500 * TIMES), TIMES)) > 95


def test_a_spectrum_beyond_the_band():
    model, flat = made_for(BAND), lambda low, high: lqo.Spectrum([low, high], [1, 1], "Hz")
    assert share_told(lambda: model.random_response(flat(20, 2000))) is None
    assert share_told(lambda: model.random_response(flat(10, 2400))) is None
    assert share_told(lambda: model.random_response([flat(20, 50), flat(200, 4200)])) == 50
    assert share_told(lambda: model.random_response(flat(5, 25))) == 75
    assert share_told(lambda: model.random_response(lqo.Spectrum([20, 1e4], [1, 1]))) is None


def test_a_horizon_ends():
    model = made_for(lqo.Horizon(1))
    assert share_told(lambda: model.simulate(1, [5, 6])) is None
    assert share_told(lambda: model.simulate(1, [0, 4])) == 75
    with pytest.warns(UserWarning, match="horizon"):
        model.random_response(lqo.Spectrum([1, 2], [1, 1]))
