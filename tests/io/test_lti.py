import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

import pymanopt_lqo as lqo

from reference import transfer

RESPONSE = {
    "pymor": lambda model, s: model.transfer_function.eval_tf(s),
    "control": lambda model, s: model(s),
    "scipy": lambda m, s: m.C @ np.linalg.solve(s * np.eye(len(m.A)) - m.A, m.B) + m.D,
}


@pytest.mark.parametrize("library", RESPONSE)
def test_there_and_back_keeps_E_D_and_the_states(small, library):
    pytest.importorskip(library)
    plate = lqo.examples.plate(6)
    for system in (small, plate):
        with pytest.raises(ValueError, match="drop_quadratic"):
            lqo.to_lti(system, library)
        model = lqo.to_lti(system, library, drop_quadratic=True)
        assert_allclose(RESPONSE[library](model, 2j), transfer(system, 2j))
        back = lqo.from_lti(model, system.M)
        assert_array_equal(back.D, system.D)
        assert (system - back).h2_norm() < 1e-11


def test_discrete_time_models_keep_their_step():
    control, pymor = pytest.importorskip("control"), pytest.importorskip("pymor.models.iosys")
    one = np.ones((1, 1))
    for model in (
        control.ss(0.5, 1, 1, 0, 0.1),
        scipy.signal.StateSpace(0.5, 1, 1, 0, dt=0.1),
        pymor.LTIModel.from_matrices(one / 2, one, one, sampling_time=0.1),
    ):
        assert lqo.from_lti(model).dt == 0.1
    assert lqo.from_lti(control.ss(0.5, 1, 1, 0, True)).dt == 1
    for library in ("control", "scipy", "pymor"):
        assert lqo.from_lti(lqo.to_lti(lqo.from_lti(model), library)).dt == 0.1


def test_a_model_without_states_is_refused():
    with pytest.raises(ValueError, match="cannot convert a TransferFunction"):
        lqo.from_lti(scipy.signal.TransferFunction([1], [1, 1]))


def test_an_initial_state_is_not_dropped_in_silence(recwarn):
    pymor, one = pytest.importorskip("pymor.models.iosys"), np.ones((1, 1))
    from pymor.algorithms.timestepping import ImplicitEulerTimeStepper

    def model(start):
        run = {"T": 1, "time_stepper": ImplicitEulerTimeStepper(2), "initial_data": start}
        return pymor.LTIModel.from_matrices(-one, one, one, **run)

    lqo.from_lti(model(np.zeros(1)))
    assert not [w for w in recwarn if "initial_data" in str(w.message)]
    with pytest.warns(UserWarning, match="initial_data"):
        lqo.from_lti(model(np.ones(1)))


def test_the_defaults_of_python_control_change_nothing(monkeypatch):
    control = pytest.importorskip("control")
    monkeypatch.setitem(control.config.defaults, "control.default_dt", 0.1)
    monkeypatch.setitem(control.config.defaults, "statesp.remove_useless_states", True)
    model = lqo.to_lti(lqo.LQOSystem(np.diag([-1, 0]), [1, 0], [1, 0]), "control")
    assert (model.dt, model.nstates) == (0, 2)


def test_python_control_gets_every_output_by_its_name():
    pytest.importorskip("control")
    names = ["a.b", "a_b", "a.b.", "acceleration 12:z", "é"]
    outputs = {name: lqo.Output([i + 1]) for i, name in enumerate(names)}
    structure = lqo.Structure(1, 1, 1, 1, outputs)
    for model in (lqo.to_nlsys(structure), lqo.to_lti(structure, "control")):
        assert model.output_labels == ["a_b_", "a_b", "a_b__", "acceleration 12:z", "é"]
        assert model.output(0, [1, 0], [0]).tolist() == [1, 2, 3, 4, 5]
