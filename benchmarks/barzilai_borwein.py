"""A researcher's own solver, written against Pymanopt alone."""

import itertools
import time

from pymanopt.optimizers.optimizer import Optimizer


class BarzilaiBorwein(Optimizer):
    """Gradient steps whose length comes from the last secant, with a nonmonotone safeguard."""

    def run(self, problem, *, initial_point=None):
        manifold, began, length = problem.manifold, time.time(), 1.0
        x = manifold.random_point() if initial_point is None else initial_point
        costs, gradient = [problem.cost(x)], problem.riemannian_gradient(x)
        for k in itertools.count(1):
            norm, direction = manifold.norm(x, gradient), -problem.preconditioner(x, gradient)
            limits = {"iteration": k, "gradient_norm": norm, "step_size": length}
            if reason := self._check_stopping_criterion(start_time=began, **limits):
                found = {"point": x, "cost": costs[-1], "stopping_criterion": reason}
                return self._return_result(start_time=began, iterations=k, **found)
            new = manifold.retraction(x, length * direction)
            if not (cost := problem.cost(new)) < max(costs[-10:]):
                length /= 4
                continue
            step, old = (manifold.transport(x, new, v) for v in (length * direction, gradient))
            x, gradient, costs = new, problem.riemannian_gradient(new), [*costs, cost]
            change = gradient - old
            bend = manifold.inner_product(x, change, problem.preconditioner(x, change))
            length = abs(manifold.inner_product(x, step, change)) / bend if bend else 1.0
