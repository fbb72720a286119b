"""The gap statistic of Ward's tree: how many clusters a set of points has.

Finkel (2005), section 4.2. W_k is the mean squared distance from a point to the centre of its
cluster when the tree is cut into k.
"""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import ward

from directplug._typing import Array

_REFERENCES = 20
_REFERENCE_SIZE = 500  # W_k is a mean, so a larger sample would only cost more


def count_clusters(U: Array, tree: Array, most: int, blur: float) -> int:
    """Return the fewest clusters whose gap is within one standard error of the largest.

    Structure finer than `blur` earns nothing; without that floor on W_k, points that close in on
    an optimum would be clusters within clusters at every scale.
    """
    most = min(most, len(U))
    centred = U - U.mean(axis=0)
    # The reference box lies along the principal axes, so one slanting valley is one cluster.
    sides = np.ptp(centred @ np.linalg.svd(centred, full_matrices=False)[2].T, axis=0)
    size = int(np.clip(len(U), 5 * most, _REFERENCE_SIZE))
    rng = np.random.default_rng(0)
    trees = [ward(sides * rng.random((size, len(sides)))) for _ in range(_REFERENCES)]
    expected = np.array([_log_spread(reference, most, blur) for reference in trees])
    gap = expected.mean(axis=0) - _log_spread(tree, most, blur)
    error = expected[:, gap.argmax()].std() * np.sqrt(1 + 1 / _REFERENCES)
    return 1 + int(np.argmax(gap >= gap.max() - error))


def _log_spread(tree: Array, most: int, blur: float) -> Array:
    """Return log W_k for k = 1 to `most`: a merge at height d adds d^2 / 2 to the squares."""
    squares = np.r_[0.0, np.cumsum(tree[:, 2] ** 2 / 2)]
    return np.log(squares[::-1][:most] / len(squares) + blur**2)
