"""LQOProblem with a model.  python benchmarks/any_manifold.py [passive] [evaluation]"""

import autograd.numpy as anp
import numpy as np
from pymanopt.manifolds import Euclidean, Product, SkewSymmetric

import pymanopt_lqo as lqo

import exact
from measure import race, run_sections, timed

# The errors that an independent prototype reached with a passive model, by order.
PROTOTYPE = {8: 1.32e-1, 16: 1.36e-2}


def with_unit_energy(model):
    """J, R and G of one of pyMOR's port-Hamiltonian models, for states whose energy is x'x / 2."""
    J, R, G, _, _, _, E, Q = model.to_matrices(format="dense")
    E, Q = (np.eye(len(J)) if X is None else X for X in (E, Q))
    into = np.linalg.cholesky(Q.T @ E).T @ np.linalg.inv(E)
    return into @ J @ into.T, into @ R @ into.T, into @ G


def port_hamiltonian(J, L, B):
    """The ports' outputs, and then the energy."""
    r, m = B.shape
    return J - L @ L.T, B, anp.vstack([B.T, np.zeros(r)]), [*[None] * m, np.eye(r) / 2]


def as_point(J, R, G):
    values, vectors = np.linalg.eigh(R)
    return [(J - J.T) / 2, vectors * np.sqrt(np.maximum(values, 0)), G]


def passive_errors(order):
    """Each model's error by quadrature, and the passive one's optimizer result."""
    from pymor.core.logger import set_log_levels
    from pymor.models.examples import msd_example
    from pymor.reductors.ph.ph_irka import PHIRKAReductor

    set_log_levels({"pymor": "ERROR"})
    full = msd_example(100, 2)
    A, B, C, M = port_hamiltonian(*as_point(*with_unit_energy(full)))
    system = lqo.LQOSystem(A, B, C, M)
    parts = lqo.LQOSystem(A, B, C), lqo.LQOSystem(A, B, C), lqo.LQOSystem(A, B, None, M)
    weights = np.array([1 / part.h2_norm() for part in parts])

    start = as_point(*with_unit_energy(PHIRKAReductor(full).reduce(order, tol=1e-8, maxit=500)))
    manifold = Product([SkewSymmetric(order), Euclidean(order, order), Euclidean(order, 2)])
    problem = lqo.LQOProblem(system, manifold, model=port_hamiltonian, output_weights=weights)
    found = lqo.LBFGS(verbosity=0, max_iterations=10**4, max_cost_evaluations=10**4).run(
        problem, initial_point=start
    )
    models = {
        "pH-IRKA": problem.reduced_system(start),
        "Galerkin": lqo.reduce(system, order, method="galerkin", output_weights=weights).system,
        "passive": problem.reduced_system(found.point),
        "default": lqo.reduce(system, order, output_weights=weights).system,
    }

    def weighted(x):
        return lqo.LQOSystem(x.A, x.B, weights[:, None] * x.C, list(map(np.multiply, weights, x.M)))

    return found, {
        name: exact.norm_and_error(weighted(system), weighted(x), exact.whole_axis(x))[1]
        for name, x in models.items()
    }


def passive():
    """a port-Hamiltonian model of pyMOR's msd_example(100, 2), started from pH-IRKA's"""
    for order, known in PROTOTYPE.items():
        found, errors = passive_errors(order)
        print(f"  order {order}:", ", ".join(f"{name} {x:.3e}" for name, x in errors.items()))
        print(
            f"    {errors['passive'] / known:.3f} x the prototype's; {found.cost_evaluations} "
            f"evaluations in {found.time:.1f} s; {found.stop_reason.value}"
        )


def evaluation():
    """cost plus gradient on the paper's example, at order 10, through model= and without"""
    system = lqo.examples.paper()
    A, B, C, (M,) = system.A, system.B, system.C, system.M
    H = system.lyapunov_weight()

    def two_sided(W, V):
        return W.T @ (A @ V), W.T @ B, C @ V, V.T @ (M @ V)

    def one_sided(V):
        return two_sided((HV := H @ V) @ anp.linalg.inv(V.T @ HV), V)

    for manifold, model in (
        (lqo.BiorthogonalGrassmann(300, 10), two_sided),
        (lqo.HWeightedStiefel(300, 10, H), one_sided),
    ):
        own, ours = (lqo.LQOProblem(system, manifold, model=x) for x in (None, model))
        start = own.initial_point()
        steps = (1e-6 * manifold.random_tangent_vector(start) for _ in range(100))
        points = [manifold.retraction(start, step) for step in steps]

        def seconds(problem, points=points):
            both = lambda: [(problem.cost(x), problem.riemannian_gradient(x)) for x in points]  # noqa: E731
            return lambda: timed(both)[1] / len(points)

        times = race({"own": seconds(own), "model": seconds(ours)}, rounds=5)
        print(
            f"  {manifold}: own {1e3 * times['own']:.1f} ms, model= {1e3 * times['model']:.1f} ms, "
            f"{times['model'] / times['own']:.2f} x"
        )


if __name__ == "__main__":
    run_sections(passive, evaluation)
