"""A reduced model as an FMU, validated and run by FMPy."""

import os
import zipfile

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse

import pymanopt_lqo as lqo

import shaker
from compiling import AWKWARD_NAMES, compiled, needs_compiler
from reference import assert_alike

fmpy = pytest.importorskip("fmpy")
validation = pytest.importorskip("fmpy.validation")

pytestmark = [needs_compiler, pytest.mark.filterwarnings("error::UserWarning")]
BOTH_WAYS = "ModelExchange", "CoSimulation"


def saved(model, path):
    lqo.save(model, path)
    assert validation.validate_fmu(str(path)) == []
    return str(path)


def run(path, way, names, times, u, **start_values):
    """FMPy's outputs at these even times. ``u`` is a constant for each input, or their samples."""
    u = np.broadcast_to(u, (len(times), np.shape(u)[-1]))
    inputs = [
        x.name for x in fmpy.read_model_description(path).modelVariables if x.causality == "input"
    ]
    signals = np.rec.fromarrays([times, *u.T], names=["time", *inputs])
    found = fmpy.simulate_fmu(
        path,
        fmi_type=way,
        stop_time=times[-1],
        output_interval=times[1],
        input=signals,
        start_values=start_values,
        relative_tolerance=1e-9,
        record_events=False,
    )
    assert found["time"] == pytest.approx(times)
    return np.column_stack([found[name] for name in names])


def integrated(path, u, times):
    """By model exchange with SciPy's solver. FMPy's own holds an input between the times."""
    description = fmpy.read_model_description(path)
    unit = fmpy.instantiate_fmu(fmpy.extract(path, f"{path}.d"), description, "ModelExchange")
    named = {x.name: x.valueReference for x in description.modelVariables}
    states = [named[f"x{i + 1}"] for i in range(description.numberOfContinuousStates)]

    def values(t, x, unknowns):
        unit.setReal([*states, named["u1"]], [*x, u(t)])
        return unit.getReal([y.variable.valueReference for y in unknowns])

    options = {"t_eval": times, "rtol": 1e-10, "atol": 1e-13, "args": [description.derivatives]}
    X = scipy.integrate.solve_ivp(values, times[[0, -1]], np.zeros(len(states)), **options).y.T
    return np.array([values(t, x, description.outputs) for t, x in zip(times, X)])


def assert_both_ways(path, model, times, u, x0=None, **start_values):
    """Co-simulation is exact for a constant input. Model exchange is as good as FMPy's solver."""
    if x0 is not None:
        start_values |= {f"x{i + 1}": x for i, x in enumerate(x0)}
    expected = model.simulate(u, times, x0)
    for way, share in zip(BOTH_WAYS, (1e-5, 1e-8)):
        assert_alike(run(path, way, model.output_names, times, u, **start_values), expected, share)


@pytest.mark.filterwarnings("ignore:the model was reduced for")
@pytest.mark.parametrize("method", ["galerkin", "input-normal"])
def test_a_structure_and_a_model_with_a_constant_term(method, tmp_path, rng):
    system = shaker.Chain(20, "modal", loads=["base"]).system()
    options = {"focus": shaker.BAND, "output_weights": "equal", "search": 0}
    result, times = lqo.reduce(system, 8, method=method, **options), np.linspace(0, 4, 201)
    path, model = saved(result, tmp_path / "rom.fmu"), result.system
    assert model.D.any() and str(shaker.BAND) in fmpy.read_model_description(path).description
    assert_both_ways(path, model, times, [2.0], result.project(0.01 * rng.standard_normal(40)))
    assert_alike(integrated(path, np.sin, times), model.simulate(np.sin, times), 1e-6)
    # Co-simulation holds each input, and FMPy reads the outputs before it sets the next one.
    u = np.sin(times)[:, None]
    held = model.discretize(times[1]).simulate(u, times) - np.diff(u, axis=0, prepend=0) @ model.D.T
    assert_alike(run(path, "CoSimulation", model.output_names, times, u), held, 1e-10)


def test_a_stiff_structure_in_si_units(tmp_path):
    """Its states are near 1e-9, far below a solver's usual absolute tolerance."""
    outputs = {"tip": lqo.Output([0, 1]), "energy": "energy"}
    K = 1e9 * np.array([[2, -1], [-1, 1]])
    model = lqo.Structure(np.diag([1, 0.1]), K, 1e-6 * K, np.eye(2), outputs)
    assert_both_ways(saved(model, tmp_path / "rom.fmu"), model, 2e-6 * np.arange(300), [1.0, -3.0])


def test_an_output_that_squares_an_input(tmp_path):
    model = lqo.LQOSystem(-np.eye(2), [1, 2], [1, 1], np.ones((2, 2)), np.diag([3, 0]), D=4)
    assert_both_ways(saved(model, tmp_path / "rom.fmu"), model, np.linspace(0, 5, 21), [2.0])


def test_a_thermal_family_takes_its_parameters_from_outside(tmp_path):
    plate, one = lqo.examples.plate(8), scipy.sparse.eye_array(64)
    h, c = lqo.Parameter("film h", 1, 100, log=True), lqo.Parameter("c", 1, 2)
    capacity = one + c**0.5 * scipy.sparse.diags_array(np.linspace(0, 1, 64))
    family = lqo.Family(lqo.LQOSystem, plate.A - h * one, plate.B / c, plate.C, plate.M, capacity)
    small, times = lqo.reduce(family, 6, search=0).system, np.linspace(0, 0.2, 41)
    path = saved(small, tmp_path / "chip.fmu")
    variables = fmpy.read_model_description(path).modelVariables
    ranges = [(x.name, x.min, x.start, x.max) for x in variables if x.causality == "parameter"]
    assert [(x, *map(float, ends)) for x, *ends in ranges] == [
        ("c", 1, 1.5, 2),
        ("film h", 1, pytest.approx(10), 100),
    ]
    for design in ({"c": 1.0, "film h": 100.0}, {"c": 1.7, "film h": 3.0}):
        assert_both_ways(path, small.at(design), times, [1.0, 2.0], **design)
    with pytest.raises(Exception, match="fmi2SetReal"):
        run(path, "CoSimulation", small.output_names, times, [1.0, 2.0], c=2.1)


def test_a_parameter_and_the_step_may_change_during_a_run(tmp_path):
    path = saved(lqo.Family(lqo.LQOSystem, -lqo.Parameter("h", 1, 5), 1, 1), tmp_path / "rom.fmu")
    description = fmpy.read_model_description(path)
    reference = {x.name: [x.valueReference] for x in description.modelVariables}
    folder = fmpy.extract(path, tmp_path / "unpacked")
    unit = fmpy.instantiate_fmu(folder, description, "CoSimulation")
    for _ in range(2):
        unit.setupExperiment(startTime=0)
        unit.enterInitializationMode()
        unit.setReal(reference["x1"], [1])
        unit.exitInitializationMode()
        unit.doStep(0, 0.5)
        unit.setReal(reference["h"], [2])
        unit.doStep(0.5, 0.5)
        unit.doStep(1, 0.25)
        assert unit.getReal(reference["y1"]) == pytest.approx([np.exp(-1.5 - 1.5)], rel=1e-13)
        unit.reset()
    unit.freeInstance()


def test_a_family_of_structures_with_accelerations(tmp_path):
    t, chain = lqo.Parameter("t", 0.5, 2), shaker.Chain(12, "viscous")
    outputs = {
        "sensor": lqo.Output(chain.tip, of="acceleration"),
        "shake": lqo.Output(M=chain.mass, of="acceleration"),
        "stress": lqo.von_mises(t * chain.stress),
        "energy": "energy",
    }
    mass, K = chain.mass + t * chain.mass @ chain.mass, chain.K + t**3 * chain.part
    family = lqo.Family(lqo.Structure, mass, K, 2e-3 * K, lqo.BaseMotion(np.ones(12)), outputs)
    path = saved(family, tmp_path / "rom.fmu")
    assert_both_ways(path, family.at(t=1.3), np.linspace(0, 3, 151), [1.0], t=1.3)


def test_a_mass_that_needs_pivots(tmp_path):
    h, E = lqo.Parameter("h", 1, 2), np.array([[0, 1, 0], [1e-9, 0, -2], [-3, 1, 0]])
    family = lqo.Family(lqo.LQOSystem, -h * E @ np.diag([1, 2, 3]), [1, 2, 3], np.eye(3), E=E)
    path = saved(family, tmp_path / "rom.fmu")
    assert_both_ways(path, family.at(h=1.2), np.linspace(0, 3, 31), [1.0], h=1.2)


@pytest.mark.parametrize("is_family", [False, True])
def test_a_discrete_time_model_is_for_co_simulation(is_family, tmp_path):
    member = lqo.LQOSystem(0.9, 1, 2, 3, E=2, dt=0.1)
    family = lqo.Family(lqo.LQOSystem, lqo.Parameter("a", 0.8, 1), 1, 2, 3, E=2, dt=0.1)
    path = saved(family if is_family else member, tmp_path / "rom.fmu")
    assert fmpy.read_model_description(path).modelExchange is None
    for times in (0.1 * np.arange(20), 0.3 * np.arange(20)):
        found = run(path, "CoSimulation", ["y1"], times, [1.0])
        assert_alike(found, member.simulate(1, times), 1e-13)


def test_names_stay_text_and_the_source_compiles_cleanly(tmp_path):
    outputs = {name: lqo.Output(i + 1) for i, name in enumerate(AWKWARD_NAMES)}
    family = lqo.Family(lqo.Structure, 1, lqo.Parameter('k */ "é" <', 1, 2), 1, 1, outputs)
    path = saved(family, tmp_path / "my <rom>.fmu")
    assert_both_ways(path, family.at([2]), np.linspace(0, 3, 31), [1.0], **{'k */ "é" <': 2})
    folder = tmp_path / "unpacked"
    fmpy.extract(path, folder)
    assert compiled(folder / "sources" / "fmu.c").fmi2DoStep


def test_only_a_constant_term_ties_an_output_to_an_input(tmp_path):
    """Any other such tie would look like an algebraic loop in a feedback."""
    model = lqo.LQOSystem(-1, [[1, 1]], [[1], [1]], [[[2]], None], D=[[0, 0], [0, 5]])
    outputs = fmpy.read_model_description(saved(model, tmp_path / "rom.fmu")).outputs
    assert [[x.name for x in y.dependencies] for y in outputs] == [["x1"], ["u2", "x1"]]


def test_without_a_compiler_the_source_goes_alone(tmp_path, monkeypatch):
    model, path = lqo.LQOSystem(-1, 1, 1, 2), tmp_path / "rom.fmu"
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="no binary.*compiler"):
        patch.setenv("PATH", os.devnull)
        saved(model, path)
    with zipfile.ZipFile(path) as archive:
        assert {x.split("/")[0] for x in archive.namelist()} == {"modelDescription.xml", "sources"}
        archive.extractall(tmp_path / "unpacked")
    assert compiled(tmp_path / "unpacked" / "sources" / "fmu.c").fmi2DoStep


def mounts(damping, name="y", mass=1):
    return lqo.Family(
        lqo.Structure, mass, lqo.Parameter("k", 1, 2), damping, 1, {name: lqo.Output(1)}
    )


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: shaker.Chain(9, "rubber").system(), "default method"),
        (lambda: mounts(lqo.LossFactor(0.1)), "no state-space form.*one member"),
        (lambda: mounts(lqo.ModalDamping(0.1)), "no state-space form.*one member"),
        (lambda: mounts(1, mass=0), "singular mass.*one member"),
        (lambda: lqo.LQOSystem(np.eye(2), [0, 1], [1, 0], E=np.eye(2, k=1)), "derivative.*Band"),
        (lambda: lqo.examples.plate(32), "1,024 states.*reduce"),
        (lambda: mounts(1, name="k"), "'k' names an output and a parameter"),
        (lambda: mounts(1, name="two\nlines"), "control character"),
    ],
)
def test_a_refusal_names_the_way_out_and_keeps_the_old_file(make, message, tmp_path):
    (path := tmp_path / "rom.fmu").write_text("old")
    with pytest.raises(ValueError, match=message):
        lqo.save(make(), path)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]
