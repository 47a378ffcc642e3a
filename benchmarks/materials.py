"""Structures with each kind of damping. Their output is a mean-square velocity."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.io
import scipy.sparse
from scipy.sparse.linalg import splu

import pymanopt_lqo as lqo

import exact
import structures


@dataclass
class Case:
    """``dynamic`` gives the dynamic stiffness at s, without the package.

    ``parts`` are the mass, stiffness, damping, load, weights and quantity.
    """

    system: lqo.Structure
    dynamic: Callable
    parts: tuple

    @classmethod
    def of(cls, mass, stiffness, damping, load, weights, dynamic):
        outputs = {"velocity": lqo.Output(M=weights, of="velocity")}
        parts = mass, stiffness, damping, load, weights, "velocity"
        return cls(lqo.Structure(mass, stiffness, damping, load, outputs), dynamic, parts)

    def states(self, omega):
        matrix = scipy.sparse.csc_array(self.dynamic(1j * omega))
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-3, "relax": 1}
        q = splu(matrix, **options, options={"SymmetricMode": True}).solve(self.system.loads + 0j)
        return np.vstack([q, 1j * omega * q])

    def projected_states(self, V):
        """The same for the projection on V, as a function."""

        def states(omega):
            y = np.linalg.solve(V.T @ (self.dynamic(1j * omega) @ V), V.T @ self.system.loads)
            return np.vstack([y, 1j * omega * y])

        return states

    def error(self, model, band):
        """That of a first-order model, by a direct solve at each node."""
        responses = self.states, lambda omega: exact.states(model, omega)
        return exact.from_factors(
            self.system, model, *exact.factors(responses, band.span, tolerance=1e-3)
        )[1]


def viscous_panel(cells=40):
    panel = structures.panel(cells)
    mass, K, D = panel.mass, panel.stiffness, panel.damping()
    return Case.of(mass, K, D, panel.load, panel.surface, lambda s: K + s * D + s**2 * mass)


def lossy_panel(cells=40, eta=0.02):
    panel = structures.panel(cells)
    mass, K = panel.mass, panel.stiffness
    parts = mass, K, lqo.LossFactor(eta), panel.load, panel.surface
    return Case.of(*parts, lambda s: (1 + 1j * eta) * K + s**2 * mass)


def core_modulus(s):
    z = (8.23e-9 * s) ** 0.675
    return (3.504e5 + 3.062e9 * z) / (1 + z)


def sandwich(models):
    """NLEVP's beam with a viscoelastic core, pushed at its tip."""
    mass, K, core = _read(models / "nlevp/sandwich_beam_840.mat", "M", "Ke", "Kv")
    parts = mass, K, lqo.Viscoelastic(core, core_modulus), np.eye(840)[838], mass
    return Case.of(*parts, lambda s: K + core_modulus(s) * core + s**2 * mass)


def concrete(models):
    """NLEVP's machine foundation, with a singular mass, dampers and a loss factor of 0.04."""
    mass, K, dampers = _read(models / "nlevp/concrete.mat", "M_c1", "K_c1", "C_c1")
    load, dampers = np.eye(1, mass.shape[0], mass.diagonal().argmax())[0], dampers.imag
    parts = mass, K, [dampers, lqo.LossFactor(0.04)], load, mass
    return Case.of(*parts, lambda s: (1 + 0.04j) * K + s * dampers + s**2 * mass)


def _read(path, *names):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about the sparse type that it returns
        found = scipy.io.loadmat(path)
    return [scipy.sparse.csr_array(found[name]) for name in names]
