"""H2-optimal reduction as a Pymanopt problem."""

import functools
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from .._common import Array, Point, check_choice
from ..manifolds.pymanopt_support import arrays_of
from ..optimizers.watched import finite_random_point, seeded
from ..projection.focus.focus import Focus
from ..systems.families.family import Family
from ..systems.source import Source
from ..systems.system import LQOSystem, analysis_of, check_reducible, check_system, users_system
from ..systems.transforms.refusal import explaining
from ..systems.weights import scaled, with_weights
from .backends.bridge import bridged
from .family_problem import UsersFamilyCost
from .full_model import focus_for
from .inner_start import inner_start
from .lqo_cost import LQOCost
from .manifold_cost import CostProblem, H2Cost, StartingCost
from .model_cost import ModelCost
from .own_costs import check_manifold, own_cost
from .projection import Matrices
from .projection_costs import GrassmannCost

# Not a seed that users pick: their next random tangent vector would repeat the point's numbers.
_SEED = 250812110


class LQOProblem(CostProblem):
    """Minimize the squared relative H2 error. A point with an unstable model costs ``inf``.

    Five manifolds need no more than the system, and get a gradient, a Hessian and a preconditioner.
    Any other needs a ``model``. ``problem.cost(point)`` also works inside an autograd, JAX or
    PyTorch function, to add a penalty. A problem can be pickled, if its ``model`` can.

    Args:
        system: A stable system, or a ``Surrogate`` of a large one. Or a ``Family``, on
            ``Grassmann`` or ``Stiefel``: the cost is then the mean over the ``designs``.
        manifold: A ``BiorthogonalGrassmann``, ``HWeightedStiefel`` or ``InputNormal``. Or
            Pymanopt's ``Grassmann(n, k)`` or ``Stiefel(n, k)``, for the Galerkin projection on k
            columns. Then n counts a structure's unknowns, or a dissipative system's states.
            With ``model``, any Pymanopt manifold.
        model: A function from the arrays of a point to the reduced ``(A, B, C, M)``, as ``LQOCost``
            takes them. Write it with ``autograd.numpy`` or ``jax.numpy``, or decorate it with
            ``pymanopt.function.pytorch(manifold)``.
        focus: A ``Band``, ``Spectrum`` or ``Horizon`` to measure the error in. It needs
            ``InputNormal``, a Galerkin projection or a ``model``. Unlike ``reduce``, this leaves
            the model free outside the focus. By default that of a ``Surrogate``.
        output_weights: ``"equal"`` makes each output count alike, or one positive factor for each.
            The reduced model keeps the system's units.
        sylvester: ``"dense"`` (one Schur form), ``"sparse"`` (one LU per reduced pole) or the
            paper's ``"laguerre"``. By default sparse for a large sparse system, else dense.
        precondition: Whether to give optimizers the preconditioner. A ``model`` has none.
        laguerre: ``alpha``, ``terms`` and ``tolerance`` of the Laguerre solver.

    Attributes:
        output_weights: The factors, as an array.
        designs: For a family, the values of the members that count, one row each.
        h2_cost: The cost object. It and its ``euclidean_gradient`` and ``euclidean_hessian``
            take the arrays of a point as separate arguments.

    Raises:
        ValueError: If the manifold does not fit the system, or the system is unstable.

    Example:
        >>> problem = lqo.LQOProblem(lqo.examples.plate(8), lqo.InputNormal(5, 2))
        >>> found = pymanopt.optimizers.TrustRegions(verbosity=0).run(
        ...     problem, initial_point=problem.initial_point()
        ... )
        >>> problem.reduced_system(found.point).is_stable()
        True
    """

    def __init__(
        self,
        system: LQOSystem | Family,
        manifold: Manifold,
        *,
        model: Callable[..., Any] | None = None,
        focus: Focus | None = None,
        output_weights: str | ArrayLike | None = None,
        sylvester: str | None = None,
        precondition: bool = True,
        **laguerre: Any,
    ) -> None:
        of_a_subclass = set(vars(self))
        if not isinstance(system, Family):
            check_reducible(system, 1)
            focus = focus_for(system, focus)
        if not isinstance(manifold, Manifold):
            raise ValueError(f"the manifold must be a Pymanopt manifold, not {manifold!r}")
        cost: H2Cost
        self.system: Any = system
        if isinstance(system, Family):
            if model is not None or sylvester is not None or laguerre:
                raise ValueError("a family's problem takes no model and no Sylvester solver")
            cost = UsersFamilyCost(system, manifold, focus, output_weights)
            self.output_weights, self.designs = cost.output_weights, cost.designs
        elif model is None:
            check_manifold(manifold)
            self.output_weights = _weights_for(system, focus, output_weights)
            weighted = scaled(system, self.output_weights)
            cost, self._chain, self._order = own_cost(
                weighted, manifold, focus, sylvester, **laguerre
            )
        elif sylvester is not None or laguerre:
            names = ", ".join(["sylvester"] * (sylvester is not None) + list(laguerre))
            raise ValueError(f"{names}: not an option of a problem with a model")
        else:
            error = LQOCost(system, focus, output_weights)
            cost = ModelCost(error, manifold, model, analysis_of(system).threads)
            self.output_weights = error.output_weights
        super().__init__(cost, precondition and model is None)
        self._arguments = {
            "system": system,
            "manifold": manifold,
            "model": model,
            "focus": focus,
            "output_weights": None if output_weights is None else self.output_weights,
            "sylvester": sylvester,
            "precondition": precondition,
            **laguerre,
        }
        self._made_anew = set(vars(self)) - {"_arguments", *of_a_subclass}

    def __getstate__(self) -> dict[str, Any]:
        """Pymanopt's closures and the factorizations cannot be pickled, so they are made anew."""
        return {name: x for name, x in vars(self).items() if name not in self._made_anew}

    def __setstate__(self, state: dict[str, Any]) -> None:
        LQOProblem.__init__(self, **state["_arguments"])
        self.__dict__.update(state)

    def initial_point(self, method: str | LQOSystem | None = None) -> Point:
        """A point with a stable model.

        Args:
            method: ``"bt"`` for balanced truncation, which for a Galerkin projection means the
                leading directions of the response; ``"krylov"`` for a Krylov space; or a reduced
                model of this order, from any method or tool. ``InputNormal`` takes a stable one
                as it is, with the best outputs. The other manifolds come near it. ``"random"`` is
                a seeded random point. By default ``"bt"``; but a problem with a ``model`` has only
                ``"random"``, so build a better point yourself.

        Returns:
            A point of ``manifold``.

        Raises:
            ValueError: If the model has another order, or other inputs or outputs.

        Example:
            >>> system = lqo.examples.plate(8)
            >>> known = lqo.reduce(system, 4, method="tsia")
            >>> problem = lqo.LQOProblem(system, lqo.InputNormal(4, 2))
            >>> error = problem.cost(problem.initial_point(known.system)) ** 0.5
            >>> bool(error < 1.001 * known.relative_error)
            True
        """
        cost, has_model = self.h2_cost, isinstance(self.h2_cost, ModelCost)
        method = ("random" if has_model else "bt") if method is None else method
        if isinstance(method, str):
            check_choice("the initial point", method, ("bt", "krylov", "random"))
        elif isinstance(cost, UsersFamilyCost):
            raise ValueError("a family's problem starts from no reduced model; give a basis")
        else:
            check_system("the initial point's model", method)
        with cost.threads():
            if method == "random":
                with seeded(_SEED):
                    return finite_random_point(self)
            if not isinstance(cost, StartingCost):
                raise ValueError(
                    "a problem with a model cannot tell which point stands for a reduced model; "
                    'build the point yourself, or ask for "random"'
                )
            if isinstance(method, str):
                return cost.krylov_point() if method == "krylov" else cost.balanced_point()
            start = inner_start(method, self._chain, self._order)
            return cost.point_from_model(scaled(start, self.output_weights[self._chain.owners]))

    def reduced_system(self, point: Point) -> Any:
        """The reduced model at a point.

        Args:
            point: A point of ``manifold``, such as the ``point`` of an optimizer's result.

        Returns:
            An ``LQOSystem``; for the Galerkin projection of a structure, a ``Structure``; and
            for a family, a small ``Family``.

        Example:
            >>> problem = lqo.LQOProblem(lqo.examples.plate(8), lqo.InputNormal(4, 2))
            >>> problem.reduced_system(problem.initial_point()).order
            4
        """
        model = self.h2_cost.reduced_system(point)
        if isinstance(self.h2_cost, ModelCost | UsersFamilyCost):  # in the user's time and units
            return model
        matrices = analysis_of(model).matrices._replace(focus=self._arguments["focus"])
        return scaled(users_system(self._chain.back(matrices)), 1 / self.output_weights)

    def reduced_matrices(self, point: Point) -> Matrices:
        """The reduced model's matrices, for a penalty in an autograd, JAX or PyTorch function.

        A penalty should not depend on the coordinates of the states, since the manifolds do not fix
        them. With a ``model`` in JAX or PyTorch, the penalty must use the same library.

        Args:
            point: A point of ``manifold``, whose arrays may be traced.

        Returns:
            ``A``, ``B``, ``C`` and ``M``, as a named tuple. M is a stack, with one matrix for each
            output that has a quadratic part. The constant term is in ``reduced_system``; on
            ``InputNormal`` in a band it is the best one, not the system's.

        Raises:
            ValueError: If a singular E makes the reduced model need states without dynamics.

        Example:
            >>> problem = lqo.LQOProblem(lqo.examples.plate(8), lqo.InputNormal(4, 2))
            >>> problem.reduced_matrices(problem.initial_point()).M.shape
            (1, 4, 4)
        """
        arrays, cost = arrays_of(self.manifold, point), self.h2_cost
        if isinstance(cost, ModelCost) and cost.backend != "autograd":
            return cost.matrices(*arrays)
        return Matrices(*bridged(self._matrices, arrays, lambda: self._matrix_shapes))

    def _matrices(self, *arrays: Array) -> Matrices:
        """In the system's own time and units."""
        A, B, C, M = self.h2_cost.matrices(*arrays)
        if isinstance(self.h2_cost, ModelCost):
            return Matrices(A, B, C, M)
        if any(getattr(step, "has_algebraic_states", False) for step in self._chain.steps):
            raise ValueError(
                "this system's singular E lets an output square an input, which no A, B, C and M "
                "can do; use reduced_system"
            )
        if self.system.dt:
            inverse = anp.linalg.inv((identity := np.eye(len(A))) - A)
            A, B = anp.dot(inverse, identity + A), 2**0.5 * anp.dot(inverse, B)
        weights, places = (
            self.output_weights[:, None],
            list(analysis_of(self.system).matrices.places),
        )
        return Matrices(A, B, C / weights, M / weights[places, :, None])

    @functools.cached_property
    def _matrix_shapes(self) -> list[tuple[int, ...]]:
        return [np.shape(x) for x in self._matrices(*self.h2_cost.example)]

    def target_basis(self, point: Point, target: str) -> Array | None:
        """Where ``GAAI`` steps to on the Grassmann pair; see ``GrassmannCost.target_basis``."""
        if isinstance(self.h2_cost, ModelCost):
            return None
        if not isinstance(self.h2_cost, GrassmannCost):
            raise ValueError("only the Grassmann pair has target bases")
        return self.h2_cost.target_basis(point, target)


def _weights_for(system: LQOSystem, focus: Focus | None, wanted: object) -> Array:
    if wanted is None:
        return np.ones(system.n_outputs)
    with explaining(analysis := analysis_of(system)), analysis.threads():
        source = Source.of(analysis, focus, None, None)
        return with_weights(source.refiner, source.chain.owners, wanted)[1]
