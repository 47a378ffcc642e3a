"""A chain of masses with each kind of damping, load and output, solved by dense algebra."""

import numpy as np
import scipy.linalg
import scipy.sparse

import pymanopt_lqo as lqo

KINDS = ["viscous", "modal", "ratios", "loss", "part", "complex", "rubber", "mixed"]
BAND = lqo.Band(0.4, 14)


def rubber(s):
    z = (s / 20) ** 0.6
    return (0.2 + 2 * z) / (1 + z)


def ratio(omega):
    return 0.01 + 0.03 * omega / (10 + omega)


class Chain:
    """Fixed at one end. Its lowest mode lies near 1.5 rad/s at any size, and the next near 4.5."""

    def __init__(self, n, kind, seed=0, loads=("force", "base"), is_massless=False):
        rng = np.random.default_rng(seed)
        links = scipy.sparse.eye_array(n) - scipy.sparse.eye_array(n, k=-1)
        springs, is_soft = n * rng.uniform(0.7, 1.3, n), np.arange(n) < n / 3
        masses = rng.uniform(0.7, 1.3, n) / n * np.where(is_massless * np.arange(n) % 3 == 1, 0, 1)
        self.mass = scipy.sparse.diags_array(masses).tocsr()
        self.K, self.part = (
            (links.T @ scipy.sparse.diags_array(x) @ links).tocsr()
            for x in (springs, springs * is_soft)
        )
        self.part = self.part + 0.1 * self.K  # or a mode might miss it
        self.viscous = 0 * self.K
        if kind in ("viscous", "mixed"):
            dashpot = scipy.sparse.diags_array(0.05 * (np.arange(n) == n - 1))
            self.viscous = 0.03 * self.mass + 2e-3 * self.K + dashpot
        self.kind, self.n, self.loads = kind, n, loads
        self.force, self.tip = np.eye(n)[[2 * n // 3 // 3 * 3, n - 1]]
        self.stress = (n * links.tocsr()[[0, n // 4, n // 2]]).toarray()

    def system(self, names=("tip", "speed", "sensor", "stress", "shake")):
        damping = {
            "viscous": self.viscous,
            "modal": lqo.ModalDamping(0.02),
            "ratios": lqo.ModalDamping(ratio),
            "loss": lqo.LossFactor(0.04),
            "part": lqo.LossFactor(0.1, self.part),
            "complex": None,
            "rubber": lqo.Viscoelastic(self.part, rubber),
            "mixed": [self.viscous, lqo.ModalDamping(0.02), lqo.LossFactor(0.1, self.part)],
        }[self.kind]
        stiffness = self.K + 0.1j * self.part if self.kind == "complex" else self.K
        loads = {"force": self.force, "base": lqo.BaseMotion(np.ones(self.n))}
        outputs = {
            "tip": lqo.Output(self.tip),
            "speed": lqo.Output(M=self.mass, of="velocity"),
            "sensor": lqo.Output(self.tip, of="acceleration"),
            "stress": lqo.von_mises(self.stress),
            "shake": lqo.Output(M=self.mass, of="acceleration"),
        }
        self.names, loads = names, [loads[x] for x in self.loads]
        return lqo.Structure(self.mass, stiffness, damping, loads, {x: outputs[x] for x in names})

    def displacements(self, omega):
        """One n × m array for each frequency."""
        K, mass, part, D = (x.toarray() for x in (self.K, self.mass, self.part, self.viscous))
        if self.kind in ("modal", "ratios", "mixed"):
            mu, shapes = scipy.linalg.eigh(mass, K)
            shapes, mu = shapes[:, mu > 1e-12 * mu[-1]], mu[mu > 1e-12 * mu[-1]]
            zeta = ratio(mu**-0.5) if self.kind == "ratios" else 0.02
            D = D + K @ shapes * (2 * zeta * mu**0.5) @ shapes.T @ K
        forces = {"force": self.force, "base": -self.mass.diagonal()}
        f = np.column_stack([forces[x] for x in self.loads])
        for w in omega:
            added = {"loss": 0.04j * K * np.sign(w), "rubber": rubber(1j * w) * part}.get(
                self.kind, 0
            )
            if self.kind in ("part", "complex", "mixed"):
                added = 0.1j * part * np.sign(w)
            S = K + added + 1j * w * D - w**2 * mass
            yield np.linalg.solve(S, f)

    def factors(self, omega):
        """For each output, the F with y = Fu, or with y = ‖Fu‖², as frequencies × rows × m."""
        q, s = np.array(list(self.displacements(omega))), 1j * np.asarray(omega)[:, None, None]
        acceleration = s**2 * q + np.array([x == "base" for x in self.loads])
        roots, (xx, yy, xy) = self.mass.diagonal()[:, None] ** 0.5, (self.stress @ q).swapaxes(0, 1)
        factors = {
            "tip": self.tip[None] @ q,
            "speed": roots * s * q,
            "sensor": self.tip[None] @ acceleration,
            "stress": np.stack([xx - yy / 2, 0.75**0.5 * yy, 3**0.5 * xy], axis=1),
            "shake": roots * acceleration,
        }
        return [factors[name] for name in self.names]

    def is_linear(self):
        return [name in ("tip", "sensor") for name in self.names]

    def response(self, omega):
        """As ``frequency_response`` gives it."""
        pairs = list(zip(self.factors(omega), self.is_linear()))
        linear = [F[:, 0] * is_linear for F, is_linear in pairs]
        quadratic = [F.conj().swapaxes(1, 2) @ F * (not is_linear) for F, is_linear in pairs]
        return np.stack(linear, axis=1), np.stack(quadratic, axis=1)

    def errors(self, model, band=BAND, panels=200):
        """Each output's norm in the band, and that of its error in a first-order model."""
        omega, weights = nodes(band.low, band.high, panels)
        X = np.linalg.solve(
            1j * omega[:, None, None] * np.eye(model.order) - model.A, model.B[None]
        )
        Z, norms, gaps = real_columns(X, weights), [], []
        linear = real_columns(model.C @ X + model.D, weights)
        for F, is_linear, y, M in zip(self.factors(omega), self.is_linear(), linear, model.M):
            F = real_columns(F, weights)
            full, reduced = (F, y) if is_linear else (F.T @ F, Z.T @ M @ Z)
            norms.append(np.linalg.norm(full))
            gaps.append(np.linalg.norm(full - reduced))
        return np.array(norms), np.array(gaps)


def nodes(low, high, panels):
    """Gauss's, on panels of equal ratio."""
    edges, (t, weights) = np.geomspace(low, high, panels + 1), np.polynomial.legendre.leggauss(5)
    widths = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + widths * (t + 1)).ravel(), (widths * weights).ravel()


def real_columns(X, weights):
    X = np.hstack(X * np.sqrt(weights / np.pi)[:, None, None])
    return np.hstack([X.real, X.imag])
