"""Poles far below every shift are hard to see. The error must not pass over them."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import pymanopt_lqo as lqo

import reference
import shaker


def insulated_rod(size):
    slopes = np.diff(np.eye(size), axis=0)
    return slopes.T @ slopes


def add_contact(K, ends, conductance):
    K[np.ix_(ends, ends)] += conductance * np.array([[1, -1], [-1, 1]])


def plate_with_bodies(contacts, unit=1.0):
    """A cooled plate of 144 nodes, and bodies of three nodes in poor contact with it."""
    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(12, 12))
    bodies = [3 * np.eye(3) - 1] * len(contacts)
    K = scipy.sparse.block_diag([scipy.sparse.kronsum(line, line), *bodies]).toarray()
    for i, contact in enumerate(contacts):
        ends = (66 + 50 * i, 144 + 3 * i)
        add_contact(K, ends, contact)
    return scipy.sparse.csr_array(-unit * K)


def plate_with_a_slow_resonance(rate, load, sharpness):
    """It holds a third of the norm, however small its states are."""
    base, block = lqo.examples.plate(12), rate * np.array([[-1, sharpness], [-sharpness, -1]])
    gain = 0.3 * base.h2_norm() * np.sqrt(2 * rate) / load
    A, M = (scipy.sparse.block_diag(x) for x in ([base.A, block], [base.M[0], 0 * block]))
    B, C = np.vstack([base.B, [load, 0], [0, 0]]), np.append(base.C, [gain, 0])
    return lqo.LQOSystem(A, B, C, M)


def error_up_to(high, system, surrogate):
    """Of one linear output, by plain solves. Elimination keeps tiny temperatures accurate."""
    frequencies, weights = shaker.nodes(1e-12 * high, high, 12)
    exact, ours = (
        np.array([reference.transfer(x, 1j * w).item() for w in frequencies])
        for x in (system, surrogate)
    )
    return np.sqrt(weights @ abs(exact - ours) ** 2 / (weights @ abs(exact) ** 2))


@pytest.mark.parametrize("rate", [1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("load", [1e-6, 10])
@pytest.mark.parametrize("sharpness", [2, 5])
def test_a_slow_resonance_is_not_taken_for_a_real_pole(rate, load, sharpness):
    system = plate_with_a_slow_resonance(rate, load, sharpness)
    surrogate = lqo.Surrogate(system, 1e-2, solver="direct")
    pair = map(reference.standard, (system, surrogate))
    assert abs(reference.squared_relative_error(*pair, reference.scipy_sylvester)) < 2e-2**2


@pytest.mark.parametrize("contact", [1e-5, 1e-6, 1e-7])
@pytest.mark.parametrize("unit, solver", [(1e-6, "direct"), (1e3, "direct"), (1, "amg")])
def test_a_band_from_zero_finds_a_body_that_little_heat_reaches(contact, unit, solver):
    if solver == "amg":
        pytest.importorskip("pyamg")
    B, C = np.zeros((2, 147))
    B[:144:19], C[5], C[-1] = 1, 1, 30
    system = lqo.LQOSystem(plate_with_bodies([contact], unit), B, C)
    surrogate = lqo.Surrogate(system, 1e-2, solver=solver, focus=lqo.Band(0, 6 * unit))
    assert error_up_to(6 * unit, system, surrogate) < 1e-2


def heat_from_body_to_body(contact):
    B, C = np.eye(150)[[146, 149]]
    return lqo.LQOSystem(plate_with_bodies([contact, 3 * contact]), B, C)


@pytest.mark.parametrize("contact", [1e-6, 1e-7])
def test_a_band_reports_the_rounding_of_a_tiny_response(contact):
    system = heat_from_body_to_body(contact)
    with pytest.warns(lqo.ConvergenceWarning, match="rounding"):
        result = lqo.reduce(system, 3, solver="direct", focus=lqo.Band(0, 1))
    assert error_up_to(1, system, result.system) < 100 * result.relative_error


def test_a_band_reports_no_rounding_where_the_contacts_are_fair():
    system = heat_from_body_to_body(1e-3)
    result = lqo.reduce(system, 3, solver="direct", focus=lqo.Band(0, 1))
    assert result.converged
    assert result.relative_error == pytest.approx(error_up_to(1, system, result.system), rel=0.1)


def rods_in_poor_contact(seed, unit):
    """Heat enters one rod, and is measured in another. Only the first of the four is cooled."""
    rng = np.random.default_rng(seed)
    K = np.kron(np.diag([1, *10 ** rng.uniform(-1, 1, 3)]), insulated_rod(20))
    K[0, 0] += 1
    for rod in (1, 2, 3):
        ends = (20 * rod + rng.integers(20), rng.integers(20 * rod))
        add_contact(K, ends, 10 ** rng.uniform(-9, -3))
    B, seen = np.eye(80)[20 * rng.choice(4, 2, replace=False) + rng.integers(20, size=2)]
    outputs = {"C": seen} if seed % 2 else {"M": scipy.sparse.diags_array(seen)}
    return lqo.LQOSystem(scipy.sparse.csr_array(-unit * K), B, **outputs)


def error_by_quadrature(system, model, unit):
    """By plain solves, where a Schur form would round the tiny temperatures away."""
    frequencies = unit * np.exp(np.arange(-36, 12, 0.5))
    outputs = []
    for x in (system, model):
        A, B, C, M = reference.standard(x)
        Z = np.hstack(
            [w**0.5 * np.linalg.solve(1j * w * np.eye(len(A)) - A, B) for w in frequencies]
        )
        Z = np.hstack([Z.real, Z.imag])
        outputs.append(np.append(C @ Z, Z.T @ M @ Z))
    return np.linalg.norm(outputs[0] - outputs[1]) / np.linalg.norm(outputs[0])


@pytest.mark.parametrize("seed", range(40))
def test_a_slow_body_counts_although_a_mere_trace_of_heat_reaches_it(seed):
    unit = 1e3 ** (seed % 3 - 1)
    system = rods_in_poor_contact(seed, unit)
    surrogate = lqo.Surrogate(system, 1e-2, solver="direct")
    assert error_by_quadrature(system, surrogate, unit) < 2e-2


@pytest.mark.filterwarnings("ignore::pymanopt_lqo.ConvergenceWarning")
@pytest.mark.parametrize("seed", [27, 35, 52, 76, 79])
def test_a_schur_form_that_rounds_the_response_away_does_not_replace_the_expansion(seed):
    system = rods_in_poor_contact(seed, 1)
    result = lqo.reduce(system, 4, solver="direct")
    assert error_by_quadrature(system, result.system, 1) < 1e-5


@pytest.mark.parametrize("seed", [2, 8])
def test_what_compression_loses_to_rounding_is_not_blamed_on_max_states(seed):
    with pytest.warns(lqo.ConvergenceWarning, match="rounding alone") as caught:
        lqo.reduce(rods_in_poor_contact(seed, 1), 4, solver="direct")
    assert "max_states" not in str(caught[0].message)


@pytest.mark.parametrize("seed, order", [(79, 4), (123, 8)])
def test_a_warning_names_rounding_once(seed, order):
    with pytest.warns(lqo.ConvergenceWarning) as caught:
        result = lqo.reduce(rods_in_poor_contact(seed, 1), order, solver="direct")
    assert not result.converged
    assert str(caught[0].message).count("rounding alone") == 1


def assert_honest_estimate(system, tol):
    surrogate = lqo.Surrogate(system, tol, solver="direct")
    assert error_by_quadrature(system, surrogate, 1) < max(3 * surrogate.relative_error, 1e-6)


def bodies_in_poor_contact(seed):
    """Up to six rods of any length and heat capacity, heated and measured anywhere."""
    rng = np.random.default_rng([seed, 7])
    sizes = rng.integers(3, 40, rng.integers(3, 7))
    K = scipy.linalg.block_diag(*(10 ** rng.uniform(-1, 1) * insulated_rod(size) for size in sizes))
    K[0, 0] += 1
    for start, size in zip(np.cumsum(sizes), sizes[1:]):
        ends = (start + rng.integers(size), rng.integers(start))
        add_contact(K, ends, 10 ** rng.uniform(-9, -2))
    B = np.eye(len(K))[:, rng.integers(len(K), size=rng.integers(1, 3))]
    seen = np.repeat(np.arange(len(sizes)) == rng.integers(len(sizes)), sizes) * 1.0
    outputs = {"C": seen} if seed % 2 else {"M": scipy.sparse.diags_array(seen)}
    if seed % 3 == 0:
        capacities = np.repeat(10 ** rng.uniform(-1, 1, len(sizes)), sizes)
        outputs["E"] = scipy.sparse.diags_array(capacities)
    return lqo.LQOSystem(scipy.sparse.csr_array(-K), B, **outputs)


@pytest.mark.parametrize("seed", [2006, 4294, 6041, 6458])
def test_a_projection_owns_up_to_the_rounding_of_its_matrices(seed):
    assert_honest_estimate(bodies_in_poor_contact(seed), 1e-2)


@pytest.mark.parametrize("seed", [1318, 2911, 2979])
def test_a_slow_mode_of_the_load_is_not_left_mixed_with_fast_ones(seed):
    assert_honest_estimate(bodies_in_poor_contact(seed), 1e-2)


@pytest.mark.parametrize("seed", [4181, 5866, 6097])
def test_a_mode_counts_that_the_outputs_see_less_than_a_millionth_of(seed):
    assert_honest_estimate(rods_in_poor_contact(seed, 1), 1e-4)


@pytest.mark.parametrize("contact", [1e-10, 1e-9, 3e-9])
def test_a_pole_well_below_the_first_shift_may_stand_for_a_far_slower_one(contact):
    def plate(*shape):
        return scipy.sparse.kronsum(
            *(scipy.sparse.coo_array(insulated_rod(n)) for n in shape)
        ).toarray()

    K = scipy.linalg.block_diag(1.2 * plate(6, 2), 0.013 * plate(7, 4), 0.09 * plate(7, 2))
    K[0, 0] += 1
    for ends in ((6, 36), (19, 43)):
        add_contact(K, ends, contact)
    B, M = np.eye(54)[:, [39, 5]], np.diag(np.isin(range(54), [10, 41, 44]) * 1.0)
    assert_honest_estimate(lqo.LQOSystem(scipy.sparse.csr_array(-K), B, M=M), 1e-2)
