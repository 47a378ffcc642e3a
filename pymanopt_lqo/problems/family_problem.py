"""The cost that ``LQOProblem`` has for a family."""

from __future__ import annotations

import warnings

import numpy as np
from pymanopt.manifolds import Grassmann, Stiefel
from pymanopt.manifolds.manifold import Manifold

from .._common import Array, ConvergenceWarning, Point
from .._threads import one_thread
from ..manifolds.subspaces import orthonormalize
from ..projection.families.surrogate import FamilySurrogate
from ..projection.focus.focus import Focus
from ..systems.families.family import Family
from ..systems.weights import weigh_family
from .family_cost import FamilyCost, energy_root, first_responses, snapshots
from .family_source import family_focus, local_parts, on_modes, users_family
from .projection import Matrices
from .samples import Goal
from .starts import completed

# The error of the members' full responses, and that at which it warns.
_ERROR, _DOUBTFUL = 1e-6, 1e-4


class UsersFamilyCost(FamilyCost):
    """The mean of some members' squared relative errors, for a basis of the user's unknowns.

    Attributes:
        designs: Those members' values, one row each.
        output_weights: The factors on the outputs.
    """

    def __init__(
        self, family: Family, manifold: Manifold, focus: Focus | None, output_weights: object
    ) -> None:
        if not isinstance(manifold, Grassmann | Stiefel):
            raise ValueError(f"a family needs Pymanopt's Grassmann or Stiefel, not {manifold}")
        model, solver, _ = local_parts(family, focus, None)
        shape = manifold.zero_vector(None).shape
        if len(shape) != 2 or shape[0] != model.unknowns:
            raise ValueError(
                f"the manifold is {manifold}, but the family has {model.unknowns} unknowns"
            )
        with one_thread():
            surrogate = FamilySurrogate(model, family_focus(model, focus), solver, None)
            weigh_family(surrogate, output_weights, lambda *_: False)
            surrogate.refine(_ERROR, lambda *_: False)
            responses = first_responses(surrogate)
            surrogate.release()
            root = energy_root(surrogate.small, list(responses.values()))
            leading = np.linalg.svd(snapshots(responses.values(), root))[0][:, : shape[1]]
            long = surrogate.subspace.V.combine(
                surrogate.on_subspace(np.linalg.solve(root, leading))
            )
        if surrogate.error > _DOUBTFUL:
            message = (
                f"the members' responses have not converged: they may be {surrogate.error:.1e} off"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        start = orthonormalize(completed(long, shape[1]))
        goals = {place: Goal(x, neglect=1e-12) for place, x in responses.items()}
        super().__init__(manifold, model.weighted(surrogate.weights), goals, lambda _: start.copy())
        self.output_weights = surrogate.weights
        self._names, self._focus, self._users_focus = family.output_names, surrogate.focus, focus
        self.designs = np.array([list(model.box.values(place).values()) for place in goals])

    def reduced_system(self, point: Point) -> Family:  # type: ignore[override]
        self.check([point])
        terms = abs(self.model.stiffness.diagonal)
        small = on_modes(self.family, self._focus, point, lambda V: terms @ V**2)[0]
        return users_family(small, self._names, self.output_weights, self._users_focus)

    def matrices(self, *arrays: Array) -> Matrices:
        raise ValueError("a family has no single A, B, C and M; write each as V' · matrix · V")
