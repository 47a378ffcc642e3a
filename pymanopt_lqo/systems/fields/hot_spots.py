"""The separate peaks of a field on a mesh."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from ..._common import Array
from ..._matrices import with_short_indices

# A peak is a spot of its own if every path to a higher one dips below this share of it.
# A higher share lists the ripples along one edge as several spots.
_DIP = 0.8
# At most so many spots are listed, and none below this share of the worst.
_MOST, _LOWEST = 5, 0.1


def hot_spots(values: Array, joints: csr_array) -> Array:
    """The highest point of each spot, worst first. See ``StressField.joints``.

    The highest point not yet seen spreads over its neighbours that lie above its dip. If that
    region reaches one seen before, the point is only the flank of a higher spot.
    """
    spots: list[int] = []
    is_seen = np.zeros(len(values), bool)
    while len(spots) < _MOST and not is_seen.all():
        peak = int(np.where(is_seen, -1, values).argmax())
        if spots and values[peak] <= _LOWEST * values[spots[0]]:
            break
        high = np.flatnonzero(values >= _DIP * values[peak])
        region = high[_connected(joints[high], int(np.searchsorted(high, peak)))]
        if not is_seen[region].any():
            spots.append(peak)
        is_seen[region] = True
    return np.array(spots)


def _connected(joints: csr_array, start: int) -> Array:
    """The rows that a chain of shared columns leads to from this row."""
    points, columns = joints.shape
    ends = np.pad(joints.indptr, (0, columns), "edge")
    graph = csr_array((np.ones(joints.nnz), joints.indices + points, ends), (points + columns,) * 2)
    reached = breadth_first_order(with_short_indices(graph), start, directed=False)[0]
    return reached[reached < points]
