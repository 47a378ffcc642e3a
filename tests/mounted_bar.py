"""A bar of two thicknesses on a mount, for tests of families. It takes numbers or parameters."""

import numpy as np
import scipy.sparse

import pymanopt_lqo as lqo

t, k = lqo.Parameter("t", 0.7, 1.4), lqo.Parameter("k", 20, 2000, log=True)
BAND, SPECTRUM = lqo.Band(0.5, 14), lqo.Spectrum([0.5, 3, 14], [1, 4, 0.3])
DESIGNS = np.array([[20, 0.7], [2000, 0.7], [20, 1.4], [2000, 1.4], [75, 0.93], [900, 1.21]])


def rubber(s):
    return (1 + 0.3 * s) / (1 + 0.1 * s)


def matrices(n):
    """The stiffness and the mass of each half, and the mount's stiffness."""
    strain = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")
    is_left = np.arange(n) < 0.4 * n
    halves = [scipy.sparse.diags_array(1.0 * x, format="csr") for x in (is_left, ~is_left)]
    stiffnesses = [n * strain.T @ x[:-1, :-1] @ strain for x in halves]
    mount = scipy.sparse.csr_array(([0.01], ([0], [0])), (n, n))
    return stiffnesses, [x / n for x in halves], mount, n * strain


def bar(case, k=k, t=t, n=40):
    """The arguments of a ``Structure``. Each case varies something else."""
    (K1, K2), (M1, M2), mount, strain = matrices(n)
    mass, stiffness = t * M1 + M2, t**3 * K1 + K2 + k * mount
    tip, middle = np.eye(n)[[-1, n // 2]]
    plain = {
        "mass": mass,
        "stiffness": stiffness,
        "damping": 0.1 * mass + 2e-3 * stiffness,
        "loads": tip,
        "outputs": {"motion": lqo.Output(M=M2, of="velocity")},
    }
    shaken = {
        "top": lqo.Output(t * middle, of="acceleration"),
        "all": lqo.Output(M=mass, of="acceleration"),
        "stress": lqo.von_mises(t * strain[[2, 5, 9]] + strain[[3, 4, 30]]),
    }
    changes = {
        "rayleigh": {},
        "dashpot": {
            "damping": 0.05 * mass + t * 20 * mount + 1e-3 * K2,
            "outputs": {"motion": lqo.Output(M=M2)},
        },
        "modal": {"damping": [lqo.ModalDamping(0.02 * t), lqo.ModalDamping(0.01)]},
        "modal function": {"damping": lqo.ModalDamping(lambda omega: 0.02 + 1e-3 * omega)},
        "loss": {"damping": [lqo.LossFactor(0.1 / t, t * K1), lqo.LossFactor(0.04 * t**0.5)]},
        "complex": {"stiffness": stiffness + 0.05j * t * K2, "damping": lqo.LossFactor(0.01)},
        "viscoelastic": {"damping": [0.1 * mass, lqo.Viscoelastic(0.1 * t * K1, rubber)]},
        "ports": {
            "loads": [tip + t * middle, middle / t],
            "outputs": {"tip": lqo.Output(tip * t**2), "energy": "energy"},
        },
        "base": {"loads": [lqo.BaseMotion(np.ones(n)), 0.1 * tip], "outputs": shaken},
        "lever": {
            "damping": lqo.ModalDamping(0.03),
            "loads": lqo.BaseMotion(np.ones(n) + t * np.linspace(0, 1, n)),
            "outputs": shaken,
        },
        "free": {"stiffness": t**3 * K1 + (1 + 1e-3 * k) * K2, "damping": lqo.ModalDamping(0.02)},
        "massless": {
            "mass": t * M1 + M2.multiply(np.arange(n) % 2),
            "damping": lqo.LossFactor(0.05),
        },
        "held": {
            "stiffness": stiffness + 1e36 * scipy.sparse.diags_array(middle),
            "damping": lqo.ModalDamping(0.03),
            "loads": lqo.BaseMotion(np.ones(n)),
            "outputs": {"energy": "energy", "top": lqo.Output(tip, of="acceleration")},
        },
    }
    return plain | changes[case]


def rod(k=k, t=t, n=40, flow=0):
    """The arguments of an ``LQOSystem``: heat in the same bar, with a film at one end."""
    (K1, K2), (M1, M2), film, strain = matrices(n)
    drift = scipy.sparse.diags_array([flow, -flow], offsets=[-1, 1], shape=(n, n), dtype=float)
    return {
        "A": drift * t - t * K1 - K2 - k * film,
        "B": np.column_stack([M1.diagonal(), M2.diagonal()]) * t + np.eye(n, 2) / n,
        "C": np.eye(n)[[-1]].repeat(2, 0) * [[1], [0]] / t,
        "M": [None, t * M1 + M2],
        "E": t * M1 + M2,
        "D": [[t, 0], [0, 0]],
    }


STRUCTURES = "rayleigh dashpot modal loss complex viscoelastic ports base lever free massless held"
CASES = [*STRUCTURES.split(), "modal function", "heat", "flow"]


def made(make, case, *values, **options):
    if case in ("heat", "flow"):
        return make(lqo.LQOSystem, rod(*values, flow=2 * (case == "flow"), **options))
    return make(lqo.Structure, bar(case, *values, **options))


def family(case, **options):
    return made(lambda kind, arguments: lqo.Family(kind, **arguments), case, **options)


def member(case, design, **options):
    """Made from numbers, without a family."""
    return made(lambda kind, arguments: kind(**arguments), case, *map(float, design), **options)


def error(case, small, design, focus=BAND, **options):
    full = member(case, design, **options)
    return (full - small.at(design)).h2_norm(focus) / full.h2_norm(focus)
