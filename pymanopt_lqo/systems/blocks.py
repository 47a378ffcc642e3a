"""From a structure's matrices, or from the first-order blocks that hold them, to its dynamics."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from .._common import Array, Matrix
from .._matrices import is_symmetric, is_zero, row_sizes, with_short_indices
from ..linalg.sparse.invertibility import is_invertible
from ..projection.damping import Damping, part_of, with_part
from ..projection.local.second_order import SecondOrder


def is_fixed(stiffness: Matrix, *others: Matrix) -> Array:
    """Abaqus marks such an unknown by 1e36 on the diagonal, and ANSYS leaves its rows empty."""
    diagonal = stiffness.diagonal()
    is_marked = diagonal >= max(1e35, 1e15 * diagonal[diagonal > 0].min(initial=np.inf))
    if diagonal.all():
        return is_marked
    return is_marked | ~np.any([row_sizes(abs(x) + abs(x.T)) for x in (stiffness, *others)], axis=0)


def checked_structure(
    K: Matrix, damping: Matrix, mass: Matrix, B: Array, dampings: tuple[Damping, ...] = ()
) -> tuple[SecondOrder, Array]:
    """With fixed unknowns held at rest, and the B that leaves them so."""
    parts = [x for x in map(part_of, dampings) if x is not None]
    if (is_held := is_fixed(K, damping, mass, *parts)).any():
        is_loaded = is_held & (K.diagonal() == 0) & B[len(is_held) :].any(axis=1)
        if is_loaded.any():
            raise ValueError(
                f"the pencil is singular: the unknown with index {is_loaded.argmax()} is loaded, "
                "but has no stiffness, damping or mass"
            )
        holding = holder(is_held, mass, damping, *parts)
        K, damping, mass = map(holding, (K, damping, mass))
        dampings = tuple(with_part(x, holding) for x in dampings)
        B = B * np.tile(~is_held, 2)[:, None]
    return SecondOrder(K, damping, mass, dampings), B


def holder(is_held: Array, mass: Matrix, *losses: Matrix) -> Callable[[Matrix], Matrix]:
    """Makes each held unknown a copy of a damped one, which is coupled to nothing.

    Rounding 1e36 would drown every mode. An unknown that nothing moves is the same.
    """
    sizes = sum((X.diagonal() for X in losses), 1e-300 * mass.diagonal())
    like = np.where(is_held, -1, sizes).argmax()
    free, held = (scipy.sparse.diags_array(1.0 * x) for x in (~is_held, is_held))
    return lambda X: free @ X @ free + X.diagonal()[like] * held


def recognized(A: Matrix, E: Matrix | None, B: Array) -> tuple[SecondOrder, Array] | None:
    """If A = [[0, N], [−R stiffness, −R damping]] and E = [[N, 0], [0, R mass]], with a diagonal R.

    N is diagonal too, or any invertible matrix if no input acts on its rows.
    """
    n, is_odd = divmod(len(B), 2)
    if is_odd or A.diagonal()[:n].any():
        return None
    is_sparse = scipy.sparse.issparse(A)
    a, e = map(scipy.sparse.csr_array, (A, scipy.sparse.eye_array(2 * n) if E is None else E))
    N, (top, loads) = e[:n, :n], np.split(B, 2)
    if not all(map(is_zero, (a[:n, :n], a[:n, n:] - N, e[:n, n:], e[n:, :n]))):
        return None
    if N.diagonal().all() and N.count_nonzero() == n:
        top = top / N.diagonal()[:, None]
    elif top.any() or not is_invertible(N):
        return None
    matrices = [-a[n:, :n], -a[n:, n:], e[n:, n:]]
    if (scales := _symmetrizing_scales(matrices[0], matrices[2])) is not None:
        matrices, loads = [scales @ X for X in matrices], scales @ loads
    K, damping, mass = (X if is_sparse else X.toarray() for X in matrices)
    return checked_structure(K, damping, mass, np.vstack([top, loads]))


def _symmetrizing_scales(K: Matrix, mass: Matrix) -> Matrix | None:
    """The diagonal matrix that makes both symmetric from the left, if one is needed and exists."""
    scales = np.where((K.diagonal() <= 0) & (mass.diagonal() <= 0), -1.0, 1.0)
    if not (is_symmetric(K) and is_symmetric(mass)):
        scales *= _balancing(scipy.sparse.csr_array(abs(K) + abs(mass)))
    left = scipy.sparse.diags_array(scales, format="csr")
    is_useful = (scales != 1).any() and is_symmetric(left @ K) and is_symmetric(left @ mass)
    return left if is_useful else None


def _balancing(S: scipy.sparse.csr_array) -> Array:
    """The r with rᵢSᵢⱼ = rⱼSⱼᵢ along the strongest links. Weak ones may be mere rounding."""
    n, over_diagonal = S.shape[0], scipy.sparse.diags_array(1 / (S.diagonal() + 1e-100)) @ S
    strengths = scipy.sparse.triu(over_diagonal.multiply(over_diagonal.T), 1, "csr")
    strengths.eliminate_zeros()
    strengths.data = 1 / (strengths.data + 1e-300)
    forest = minimum_spanning_tree(with_short_indices(strengths))
    # One more node links the trees, so that a single sweep finds every parent.
    roots = np.unique(connected_components(forest, directed=False)[1], return_index=True)[1]
    hub = scipy.sparse.csr_array(np.isin(np.arange(n), roots)[:, None] * 1.0)
    tree = scipy.sparse.block_array([[forest, hub], [hub.T, None]], format="csr")
    parents = breadth_first_order(with_short_indices(tree), n, directed=False)[1][:n]
    parents[roots], ratios = roots, np.ones(n)
    if (children := np.setdiff1d(np.arange(n), roots)).size:
        ratios[children] = S[parents[children], children] / S[children, parents[children]]
    while (parents != parents[parents]).any():
        ratios, parents = ratios * ratios[parents], parents[parents]
    return ratios
