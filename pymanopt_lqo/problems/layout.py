"""From a reduced model as a user gives it to four arrays of known shapes, and back."""

from collections.abc import Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.sparse
from autograd.tracer import getval

from .._common import Array
from .backends.bridge import bridged, check_precision
from .cost import NotFinite
from .projection import Matrices

Shape = tuple[int, ...]


def as_arrays(*matrices: Any) -> list[Any]:
    """Each as one array, of whichever library traces it. None becomes an empty one."""
    return [_as_array(name, x) for name, x in zip("ABCM", matrices)]


def _as_array(name: str, value: Any) -> Any:
    if value is None:
        return np.zeros(0)
    if scipy.sparse.issparse(value):
        return value.toarray()
    if not isinstance(getval(value), list | tuple):
        # NumPy's own conversion would turn a float that autograd traces into an object.
        return value if hasattr(value, "shape") else anp.array(value)
    parts = [_as_array(name, part) for part in value]
    shapes = sorted({tuple(part.shape) for part in parts if 0 not in part.shape})
    if len(shapes) > 1:
        raise ValueError(f"the parts of {name} must have one shape, not {shapes}")
    if not shapes:
        return np.zeros(0)
    check_precision(parts)  # stacking would promote a float32 part in silence
    parts = [np.zeros(shapes[0]) if 0 in part.shape else part for part in parts]
    return bridged(lambda *x: [anp.array(x)], parts, lambda: [(len(parts), *shapes[0])])[0]


def check_entries(arrays: Sequence[Array], prefix: str) -> None:
    check_precision(arrays)
    for name, array in zip("ABCM", arrays):
        if array.dtype.kind not in "biuf":
            raise ValueError(f"{prefix}{name} must be an array of real numbers, not {array!r:.60}")
        if not np.isfinite(array).all():
            raise NotFinite(f"{prefix}{name} has entries that are not finite (NaN or inf)")


class Layout:
    """What the shapes of a user's four arrays mean.

    Args:
        shapes: Those of A, B, C and M.
        outputs, inputs: The system's counts.
        quadratic: The system's outputs that have a quadratic part.

    Attributes:
        shapes: Those of the four as ``standard`` gives them.
        places: The output that each matrix of the stack M belongs to.
    """

    def __init__(
        self, shapes: Sequence[Shape], outputs: int, inputs: int, quadratic: tuple[int, ...]
    ) -> None:
        A, B, C, M = self._given = [tuple(shape) for shape in shapes]
        self.order = r = A[0] if A else 1
        if not r or not _fits(A, (r, r)):
            raise ValueError(f"the reduced A must be a square matrix, but has shape {A}")
        self.places = tuple(range(outputs)) if _fits(M, (outputs, r, r)) else quadratic
        self.shapes = (r, r), (r, inputs), (outputs, r), (len(self.places), r, r)
        where = f"for order {r}, {inputs} inputs and {outputs} outputs, the reduced"
        if not _fits(B, (r, inputs)):
            raise ValueError(f"{where} B must have shape {(r, inputs)}, but has shape {B}")
        if 0 not in C and not _fits(C, (outputs, r)):
            raise ValueError(f"{where} C must have shape {(outputs, r)}, but has shape {C}")
        if 0 not in M and not _fits(M, self.shapes[3]):
            counts = {outputs, len(quadratic) or outputs}
            options = [(r, r)] * (1 in counts) + [(count, r, r) for count in sorted(counts)]
            raise ValueError(
                f"{where} M must have shape {' or '.join(map(str, options))}, but has shape {M}"
            )

    def standard(self, arrays: Sequence[Array]) -> Matrices:
        """With zeros for what is absent, and M symmetric. Autograd can trace it."""
        A, B, C, M = (
            np.zeros(shape) if 0 in x.shape else anp.reshape(x, shape)
            for x, shape in zip(arrays, self.shapes)
        )
        return Matrices(A, B, C, (M + anp.swapaxes(M, 1, 2)) / 2)

    def direction(self, arrays: Sequence[Array]) -> Matrices:
        """The same for a change of the model. An absent part does not change."""
        for name, x, given, shape in zip("ABCM", arrays, self._given, self.shapes):
            if 0 not in x.shape and (0 in given or not _fits(x.shape, shape)):
                wanted = "be None" if 0 in given else f"have shape {given}"
                raise ValueError(f"d{name} must {wanted}, like {name}, but has shape {x.shape}")
        return self.standard(arrays)

    def as_given(self, derivative: Matrices) -> tuple[Array, ...]:
        return tuple(
            np.zeros(shape) if 0 in shape else x.reshape(shape)
            for x, shape in zip(derivative, self._given)
        )


def _fits(shape: Shape, wanted: Shape) -> bool:
    """Axes of length 1 may be left out."""
    squeezed, expected = ([n for n in x if n != 1] for x in (shape, wanted))
    return shape == wanted or (len(shape) < len(wanted) and squeezed == expected)
