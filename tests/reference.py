"""Slow, plain implementations that share no code with the package, and random systems."""

import functools
import inspect

import autograd.numpy as anp
import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse

import pymanopt_lqo as lqo


def dense(matrix):
    return matrix @ np.eye(matrix.shape[1])


def standard(system):
    """A, B, C and the list of M, dense and without E."""
    A, B = dense(system.A), np.array(system.B)
    if system.E is not None:
        A, B = np.hsplit(np.linalg.solve(dense(system.E), np.hstack([A, B])), [len(A)])
    return A, B, system.C, [dense(M) for M in system.M]


def kronecker_sylvester(A, S, F):
    """X with AX + XS' + F = 0. Autograd can differentiate it."""
    n, r = F.shape
    operator = anp.kron(A, np.eye(r)) + anp.kron(np.eye(n), S)
    return anp.reshape(anp.linalg.solve(operator, -anp.ravel(F)), (n, r))


def h2_inner(first, second, solve=kronecker_sylvester):
    (A, B, C, M), (A2, B2, C2, M2) = first, second
    X = solve(A, A2, B @ B2.T)
    return anp.sum((C @ X) * C2) + sum(anp.sum((X.T @ a @ X) * b) for a, b in zip(M, M2))


def squared_relative_error(full, reduced, solve=kronecker_sylvester):
    cross = h2_inner(reduced, reduced, solve) - 2 * h2_inner(full, reduced, solve)
    return 1 + cross / h2_inner(full, full, solve)


def scipy_sylvester(A, S, F):
    return scipy.linalg.solve_sylvester(A, S.T, -F)


_MODES = {}


def eigenpairs(A):
    """Remembered, as many tests share a large A."""
    if (key := hash(A.tobytes())) not in _MODES:
        _MODES[key] = (np.linalg.eigh if np.array_equal(A, A.T) else np.linalg.eig)(A)
    # Copies, as NumPy 1 multiplies a strided real part, such as eig returns, without BLAS.
    return [part.copy() for part in _MODES[key]]


@functools.lru_cache(maxsize=8)
def h2_norm(system):
    """By one Lyapunov equation; above 500 states, in the eigenvectors, which is faster."""
    A, B, C, M = standard(system)
    if len(A) <= 500:
        P = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    else:
        poles, modes = eigenpairs(A)
        inputs = np.linalg.solve(modes, B)
        modal = inputs @ inputs.conj().T / -(poles[:, None] + poles.conj())
        P = (modes @ modal @ modes.conj().T).real.copy()
    return np.sqrt(np.sum(C @ P * C) + sum(np.sum((MP := form @ P) * MP.T) for form in M))


def relative_error(system, reduced):
    """By subtracting norms, so good down to about 1e-6."""
    return np.sqrt(squared_relative_error(standard(system), standard(reduced), scipy_sylvester))


def sparse_relative_error(system, reduced):
    """The same for a large system, with one SciPy solve per reduced pole."""
    norm = h2_norm(system)
    E = scipy.sparse.eye_array(system.order) if system.E is None else system.E
    poles, modes = np.linalg.eig(reduced.A)
    columns = [
        scipy.sparse.linalg.spsolve((system.A + pole * E).tocsc(), -system.B @ b)
        for pole, b in zip(poles, np.linalg.solve(modes, reduced.B))
    ]
    X = (np.column_stack(columns) @ modes.T).real
    cross = np.sum(system.C @ X * reduced.C)
    cross += sum(np.sum(X.T @ (M @ X) * M_hat) for M, M_hat in zip(system.M, reduced.M))
    return np.sqrt(norm**2 - 2 * cross + h2_norm(reduced) ** 2) / norm


def projected(full, W, V):
    A, B, C, M = full
    return W.T @ A @ V, W.T @ B, C @ V, [V.T @ form @ V for form in M]


def transfer(system, s):
    A, B, C, _ = standard(system)
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + system.D


def taylor_slope(remainder, steps=(1e-3, 5e-4, 2.5e-4)):
    """The order at which a Taylor remainder vanishes."""
    return np.polyfit(np.log(steps), np.log([abs(remainder(t)) for t in steps]), 1)[0]


def model_slopes(problem, x, v):
    """Those of the remainders after the gradient's term and after the Hessian's."""
    manifold = problem.manifold
    slope = manifold.inner_product(x, problem.riemannian_gradient(x), v)
    bend = manifold.inner_product(x, problem.riemannian_hessian(x, v), v)

    def remainder(t):
        return problem.cost(manifold.retraction(x, t * v)) - problem.cost(x) - t * slope

    return taylor_slope(remainder), taylor_slope(lambda t: remainder(t) - t * t * bend / 2)


def rescaled(system, scales):
    """The same system with the states x = diag(scales) z."""
    A, B, C, M = standard(system)
    column = scales[:, None]
    return lqo.LQOSystem(
        A * scales / column, B / column, C * scales, [column * m * scales for m in M]
    )


KINDS = ("non-normal", "lightly damped", "badly scaled", "stiff", "no C", "no M", "mass")


def awkward_system(kind, seed):
    """Each has one to three inputs and outputs, and an indefinite M unless it has none."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n, (m, p) = 2 * rng.integers(6, 20), rng.integers(1, 4, 2)
    base = lqo.examples.random_system(n, m, p, seed=rng.integers(1 << 30))
    A, B, C, M, E = base.A, base.B, base.C, base.M, None
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    if kind == "non-normal":
        A = Q @ (np.triu(rng.standard_normal((n, n)), 1) - np.diag(rng.uniform(0.5, 3, n))) @ Q.T
    elif kind == "lightly damped":
        blocks = [w * np.array([[-0.002, 1], [-1, -0.002]]) for w in rng.uniform(1, 100, n // 2)]
        A = Q @ scipy.linalg.block_diag(*blocks) @ Q.T
    elif kind == "stiff":
        A = Q @ np.diag(-np.logspace(-3, 4, n)) @ Q.T
    elif kind == "badly scaled":
        return rescaled(base, 10 ** rng.uniform(-6, 6, n))
    elif kind == "mass":
        E = np.eye(n) + rng.standard_normal((n, n)) / (3 * np.sqrt(n))
        A, B = E @ A, E @ B
    return lqo.LQOSystem(A, B, None if kind == "no C" else C, None if kind == "no M" else M, E)


def step_response(system, times):
    """Of the first input, from the eigenvectors."""
    A, B, C, M = standard(system)
    poles, modes = eigenpairs(A)
    amplitudes = np.linalg.solve(modes, B[:, :1]) / poles[:, None]
    x = (modes @ (amplitudes * np.expm1(np.outer(poles, times)))).real
    return (C @ x + np.array([(x * (form @ x)).sum(axis=0) for form in M])).T


def loadmat(path):
    """SciPy's own reading. Newer versions want to be told the sparse class."""
    is_new = "spmatrix" in inspect.signature(scipy.io.loadmat).parameters
    return scipy.io.loadmat(path, **{"spmatrix": False} if is_new else {})


def assert_alike(found, expected, share):
    """Each column may be off by this share of its own peak."""
    assert found.shape == expected.shape
    assert (abs(found - expected).max(axis=0) <= share * abs(expected).max(axis=0)).all()
