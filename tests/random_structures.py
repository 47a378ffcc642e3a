"""Seeded structures with any mix of features, and their responses by SciPy's own solves."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

import pymanopt_lqo as lqo

from reference import dense

VISCOUS = ["rayleigh", "dashpots", "gyroscopic", "modal", "ratios", "modal and dashpots"]
MATERIALS = ["loss", "part", "complex", "rubber", "modal and loss"]
QUANTITIES = ["displacement", "velocity", "acceleration"]
FEATURES = {
    "damping": VISCOUS + MATERIALS,
    "output": [*QUANTITIES, *(f"squared {x}" for x in QUANTITIES), "von Mises", "energy"],
    "method": ["input-normal", "galerkin", "bt", "tsia", "gaai", "srcg", "krylov"],
    "focus": ["whole axis", "band", "band from 0", "spectrum", "horizon"],
    "load": ["force", "forces", "base", "force and base"],
    "goal": ["order", "tol", "steady state", "equal weights"],
    "mass": ["consistent", "lumped", "singular"],
    "support": ["clamped", "penalty", "free"],
    "shape": ["rod", "beam"],
    "size": ["small", "large"],
}


@dataclass(frozen=True)
class Case:
    damping: str
    output: str
    method: str
    focus: str
    load: str
    goal: str
    mass: str
    support: str
    shape: str
    size: str
    seed: int

    def __str__(self):
        return ", ".join(map(str, vars(self).values()))


def pairs_of(values):
    return set(itertools.combinations(enumerate(values), 2))


def covering_cases(seed, preference=lambda case: 0):
    """Cases in which every pair of features occurs, each the best of some random draws."""
    rng, options, cases = np.random.default_rng(seed), list(FEATURES.values()), []
    missing = {
        ((i, a), (j, b))
        for (i, first), (j, second) in itertools.combinations(enumerate(options), 2)
        for a, b in itertools.product(first, second)
    }
    while missing:
        wanted = dict(sorted(missing)[rng.integers(len(missing))])
        draws = [
            [wanted.get(i) or x[rng.integers(len(x))] for i, x in enumerate(options)]
            for _ in range(40)
        ]
        best = max(draws, key=lambda x: len(pairs_of(x) & missing) + preference(Case(*x, 0)))
        missing -= pairs_of(best)
        cases.append(Case(*best, int(rng.integers(10**6))))
    return cases


def rod(case, n, rng):
    """The links, their springs, the mass, and which unknowns move with the base."""
    links, masses = np.eye(n) - np.eye(n, k=-1), rng.uniform(0.7, 1.3, n) / n
    masses[1::3] *= case.mass != "singular"
    mass = np.diag(masses)
    if case.mass == "consistent":
        mass = (2 * mass + abs(links).T * masses @ abs(links)) / 6
    links = links[case.support == "free" :]
    return links, n * rng.uniform(0.7, 1.3, len(links)), mass, np.ones(n)


def beam(case, n, rng):
    """The same in Hermite elements, with two curvatures each. Rotations have any unit."""
    is_held, unit = case.support != "free", 10 ** rng.uniform(-3, 1)
    count = n // 2 - (not is_held)
    h, links, mass = 1 / count, np.zeros((2 * count, 2 * count + 2)), np.zeros((2 * count + 2,) * 2)
    lengths = np.array([1, h * unit, 1, h * unit])
    t, weights = np.polynomial.legendre.leggauss(4)
    x = (t + 1) / 2
    shapes = np.column_stack(
        [1 - 3 * x**2 + 2 * x**3, x * (1 - x) ** 2, 3 * x**2 - 2 * x**3, x**3 - x**2]
    )
    element = {
        "consistent": shapes.T * weights / 2 @ shapes,
        "lumped": np.diag([0.5, 1 / 78, 0.5, 1 / 78]),
        "singular": np.diag([0.5, 0, 0.5, 0]),
    }[case.mass]
    for i in range(0, 2 * count, 2):
        links[i : i + 2, i : i + 4] = np.array([[0, -1, 0, 1], [2, 1, -2, 1]]) * lengths / h**2
        mass[i : i + 4, i : i + 4] += (
            h * rng.uniform(0.7, 1.3) * element * np.outer(lengths, lengths)
        )
    springs = 0.04 * h * np.outer(rng.uniform(0.7, 1.3, count), [1, 3]).ravel()
    return links[:, -n:], springs, mass[-n:, -n:], np.tile([1.0, 0], n // 2)


class Body:
    """An uneven rod or beam in random units. It has a few modes up to 12 times ``rate``.

    Its stiffness is links' · diag(springs) · links.
    """

    def __init__(self, case):
        self.case, rng = case, np.random.default_rng(case.seed)
        self.n = n = 2 * int(
            rng.integers(5, 30) if case.size == "small" else rng.integers(251, 260)
        )
        self.rate, weight = 10 ** rng.uniform(-1, 4), 10 ** rng.uniform(-6, 4)
        self.links, self.springs, self.mass, along = {"rod": rod, "beam": beam}[case.shape](
            case, n, rng
        )
        self.springs, self.mass = weight * self.rate**2 * self.springs, weight * self.mass
        self.K = self.links.T * self.springs @ self.links
        heavy = np.flatnonzero(along * self.mass.diagonal())
        self.sensor, self.patch = (
            rng.choice(heavy),
            np.sort(rng.choice(np.flatnonzero(along), 4, replace=False)),
        )
        self.strains = self.links[np.sort(rng.choice(len(self.links), 3, replace=False))]
        self._set_damping(rng, weight, heavy)
        kinds = {"force": [0], "forces": [0, 0], "base": [1], "force and base": [0, 1]}[case.load]
        self.influence = np.outer(along, kinds)
        self.forces = weight * np.eye(n)[:, rng.choice(heavy, len(kinds), replace=False)]
        self.loads = np.where(kinds, -self.mass @ self.influence, self.forces)
        self.outputs = [case.output, *rng.choice(FEATURES["output"], rng.integers(2))]
        self.is_sparse = case.size == "large" or rng.random() < 0.5

    def _set_damping(self, rng, weight, heavy):
        kind, rate, n = self.case.damping, self.rate, self.n
        self.part = (
            self.links.T
            * (self.springs * np.where(np.arange(len(self.links)) < n / 3, 1, 0.3))
            @ self.links
        )
        self.rayleigh = {"rayleigh": (0.06, 4e-3), "dashpots": (0.01, 1e-3)}.get(kind, (0, 0))
        self.rayleigh = (0.06, 4e-3) if kind == "gyroscopic" else self.rayleigh
        self.dashpots = np.zeros(n)
        self.dashpots[rng.choice(heavy, 2)] = 0.2 * weight * rate * ("dashpots" in kind)
        self.D = self.rayleigh[0] * rate * self.mass + self.rayleigh[1] / rate * self.K
        self.D += np.diag(self.dashpots)
        if kind == "gyroscopic":
            roots = np.sqrt(self.mass.diagonal())
            self.D += rate * np.outer(roots, roots) * (np.eye(n, k=2) - np.eye(n, k=-2))

    def ratio(self, omega):
        return 0.02 + 0.03 * omega / (10 * self.rate + omega) * (self.case.damping == "ratios")

    def rubber(self, s):
        z = (s / (20 * self.rate)) ** 0.6
        return (0.2 + 2 * z) / (1 + z)

    @property
    def is_modal(self):
        return "modal" in self.case.damping or self.case.damping == "ratios"

    def rows(self, name):
        """For each quantity that an output sees, the rows whose values or squares it sums."""
        one, quantity = (
            np.eye(self.n),
            QUANTITIES.index(name.split()[-1]) if name[0] in "dvas" and name != "von Mises" else 0,
        )
        if name == "energy":
            root = np.linalg.cholesky(self.mass + 1e-100 * one).T
            return {0: self.springs[:, None] ** 0.5 * self.links / 2**0.5, 1: root / 2**0.5}
        if name == "von Mises":
            xx, yy, xy = self.strains
            return {0: np.array([xx - yy / 2, 0.75**0.5 * yy, 3**0.5 * xy])}
        return {quantity: one[self.patch] if "squared" in name else one[[self.sensor]]}

    def system(self):
        """A penalty support adds one unknown, which is held."""
        case, extra = self.case, int(self.case.support == "penalty")

        def matrix(X):
            X = np.pad(X, (0, extra))
            return scipy.sparse.csr_array(X) if self.is_sparse else X

        def rows(X):
            return np.pad(X, ((0, 0), (0, extra)))

        K = np.pad(self.K + 0.1j * self.part if case.damping == "complex" else self.K, (0, extra))
        K[self.n :, self.n :] = 1e36
        dampings = [matrix(self.D)] * bool(self.D.any()) + {
            "ratios": [lqo.ModalDamping(self.ratio)],
            "part": [lqo.LossFactor(0.1, matrix(self.part))],
            "rubber": [lqo.Viscoelastic(matrix(self.part), self.rubber)],
        }.get(case.damping, [])
        dampings += [lqo.ModalDamping(0.02)] * ("modal" in case.damping)
        dampings += [lqo.LossFactor(0.04)] * ("loss" in case.damping)
        loads = [
            lqo.BaseMotion(x) if x.any() else force
            for x, force in zip(rows(self.influence.T), rows(self.forces.T))
        ]
        outputs = {}
        for i, name in enumerate(self.outputs):
            (quantity, F), *_ = self.rows(name).items()
            if name in ("energy", "von Mises"):
                output = name if name == "energy" else lqo.von_mises(rows(self.strains))
            elif "squared" in name:
                output = lqo.Output(M=matrix(F.T @ F), of=QUANTITIES[quantity])
            else:
                output = lqo.Output(rows(F), of=name)
            outputs[f"{name} {i}"] = output
        K = scipy.sparse.csr_array(K) if self.is_sparse else K
        return lqo.Structure(matrix(self.mass), K, dampings, loads, outputs)

    def moduli(self, s):
        """The factors of the stiffness and of the part."""
        kind, loss = self.case.damping, 1j * np.sign(s.imag)
        part = self.rubber(s) if kind == "rubber" else 0.1 * loss * (kind in ("part", "complex"))
        return 1 + 0.04 * loss * ("loss" in kind), part

    @cached_property
    def _modes(self):
        masses, shapes = scipy.linalg.eigh(self.mass, self.K + self.rate**2 * self.mass)
        masses[: np.sum(self.mass.diagonal() == 0)] = 0
        masses = np.where(masses > 0, ((self.mass @ shapes) * shapes).sum(axis=0), 0)
        stiffnesses = self.springs @ (self.links @ shapes) ** 2
        stiffnesses[len(self.links) :] = 0
        omega = np.sqrt(stiffnesses / np.where(masses, masses, np.inf))
        return shapes, masses, stiffnesses, 2 * self.ratio(omega) * omega * masses

    def viscous_matrix(self):
        if not self.is_modal:
            return self.D
        shapes, *_, rates = self._modes
        duals = (self.K + self.rate**2 * self.mass) @ shapes
        return self.D + duals * rates @ duals.T

    def displacements(self, points):
        """A points × n × m array: by banded solves, or by modes and Woodbury's formula."""
        whole, part = self.moduli(points)
        if not self.is_modal:
            bands = [
                [np.pad(X.diagonal(k), (max(k, 0), max(-k, 0))) for k in range(3, -4, -1)]
                for X in (self.K, self.part, self.D, self.mass)
            ]
            S = np.tensordot(np.array([whole, part, points, points**2]).T, bands, 1)
            return np.array(
                [
                    scipy.linalg.solve_banded((3, 3), x, self.loads + 0j, check_finite=False)
                    for x in S
                ]
            )
        (shapes, masses, stiffnesses, rates), s = self._modes, points[:, None]
        gains = 1 / (whole[:, None] * stiffnesses + s * rates + s**2 * masses)[:, :, None]
        U = (shapes.T * np.sqrt(self.dashpots))[:, self.dashpots > 0]
        y, Y = gains * (shapes.T @ self.loads), gains * U
        y = y - Y @ np.linalg.solve(np.eye(U.shape[1]) / s[:, :, None] + U.T @ Y, U.T @ y)
        return np.tensordot(y, shapes, (1, 1)).swapaxes(1, 2)

    def factors(self, blocks):
        """For each output, the values that it sums or squares, from those of the quantities."""
        parts = [self.rows(name).items() for name in self.outputs]
        return [
            np.concatenate(
                [np.tensordot(blocks[j], F, (1, 1)).swapaxes(1, 2) for j, F in x], axis=1
            )
            for x in parts
        ]

    def response(self, points):
        q, s = self.displacements(points), points[:, None, None]
        return self.factors([q, s * q, s**2 * q + self.influence])

    def projected_response(self, V, points):
        """That of the Galerkin projection on modes with a unit mass."""
        K, part, D, mass = (V.T @ X @ V for X in (self.K, self.part, self.D, self.mass))
        omega = np.sqrt(np.maximum(K.diagonal(), 0))
        D = D + np.diag(2 * self.ratio(omega) * omega) * self.is_modal
        factors = np.array([*self.moduli(points), points, points**2]).T
        S = np.tensordot(factors, [K, part, D, np.eye(len(mass))], 1)
        q, s = V @ np.linalg.solve(S, (V.T @ self.loads)[None]), points[:, None, None]
        # A sensor reads the base exactly. A square sees the part of it that V holds.
        linear, squared = (
            self.factors([q, s * q, s**2 * q + x])
            for x in (self.influence, V @ (V.T @ self.mass @ self.influence))
        )
        return [x if name in QUANTITIES else y for name, x, y in zip(self.outputs, linear, squared)]

    def impulse_response(self, times):
        """A massless unknown creeps if it is damped, and else it is condensed.

        A trace of support keeps the rigid-body modes' eigenvectors apart.
        """
        K, D = self.K / self.rate**2 + 1e-7 * self.mass, self.viscous_matrix() / self.rate
        heavy, one = self.mass.diagonal() > 0, np.eye(self.n)
        H, T = one[:, heavy], one
        if not self.rayleigh[1]:
            T = H - one[:, ~heavy] @ np.linalg.solve(K[~heavy][:, ~heavy], K[~heavy] @ H)
            K, D, H = T.T @ K @ T, T.T @ D @ T, np.eye(heavy.sum())
        # The state is q above the velocities of what has mass.
        k, h = H.shape
        E = np.block([[H.T, np.zeros((h, h))], [D, T.T @ self.mass @ T @ H]])
        A = np.linalg.solve(E, np.block([[0 * H.T, np.eye(h)], [-K, 0 * H]]))
        B = np.linalg.solve(E, np.vstack([np.zeros((h, self.loads.shape[1])), T.T @ self.loads]))
        x = exponentials(A, B, self.rate * times)
        readings = T @ np.eye(k, k + h) / self.rate, T @ A[:k], self.rate * T @ A[:k] @ A
        return self.factors([np.tensordot(x, R, (1, 1)).swapaxes(1, 2) for R in readings])

    def pulse_response(self, times, u):
        """To samples of a smooth pulse on every input, by inverting the Laplace transform."""
        count, step = 2 * len(times), times[1]
        decay = 16 / (count * step)
        s = decay + 2j * np.pi * np.fft.rfftfreq(count, step)
        window = np.exp(-decay * times)
        # The samples are joined by straight lines.
        U = np.fft.rfft(u * window, count) * (np.sinh(s * step / 2) / (s * step / 2)) ** 2
        kept = abs(U) > 1e-12 * abs(U).max()
        columns = []
        for name, F in zip(self.outputs, self.response(s[kept])):
            Y = np.zeros((len(s), F.shape[1]), complex)
            Y[kept] = F.sum(axis=2) * U[kept, None]
            y = np.fft.irfft(Y, count, axis=0)[: len(times)] / window[:, None]
            columns.append(y[:, 0] if name in QUANTITIES else (y**2).sum(axis=1))
        return np.column_stack(columns)


def exponentials(A, B, times):
    poles, modes = np.linalg.eig(A)
    weights = np.exp(np.outer(times, poles))[:, :, None] * np.linalg.solve(modes, B)
    return np.tensordot(weights, modes, (1, 1)).swapaxes(1, 2).real


def state_response(model, points):
    E = np.eye(model.order) if model.E is None else dense(model.E)
    return np.linalg.solve(points[:, None, None] * E - dense(model.A), model.B[None])


def adaptive_nodes(edges, size):
    """Gauss's, on panels that are halved until each column of ``size`` is integrated to 1e-7."""
    t, w = np.polynomial.legendre.leggauss(6)

    def rule(panels):
        radii = np.diff(panels) / 2
        return panels[:, :1] + radii * (t + 1), radii * w

    def integrals(panels):
        nodes, weights = rule(panels)
        return np.einsum("pk,pkc->pc", weights, size(nodes.ravel()).reshape(*nodes.shape, -1))

    panels, done, total = np.column_stack([edges[:-1], edges[1:]]), [], 0
    coarse = integrals(panels)
    while len(panels):
        middles = panels.mean(axis=1)
        halves = np.column_stack([panels[:, 0], middles, middles, panels[:, 1]]).reshape(-1, 2)
        fine = integrals(halves)
        gaps = abs(fine[::2] + fine[1::2] - coarse)
        is_done = (gaps <= 1e-7 * (total + fine.sum(axis=0))).all(axis=1).repeat(2)
        done.append(halves[is_done])
        total, panels, coarse = total + fine[is_done].sum(axis=0), halves[~is_done], fine[~is_done]
    return [x.ravel() for x in rule(np.vstack(done))]
