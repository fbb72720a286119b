"""The rules for which boxes an iteration divides.

Each takes the pool, the value that a box must be able to reach (infinite while no point is
feasible) and whether to take ties, and returns boxes, largest first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from directplug._optimizers.direct.pool import Pool
from directplug._typing import Array

Selection = Callable[[Pool, float, bool], list[int]]


def hull(pool: Pool, target: float, ties: bool) -> list[int]:
    """Take the boxes that are best for some Lipschitz constant (Jones et al. 1993)."""
    if len(pool.penalty) and pool.penalty.any():
        return _auxiliary(pool, target, ties)
    grades, values = pool.leaders()
    corners = lower_hull([pool.sizes[grade] for grade in grades], values, target)
    return [box for i in corners for box in pool.pop(grades[i], values[i], ties=ties)]


def aggressive(pool: Pool, target: float, ties: bool) -> list[int]:
    """Take the best box of every size (Baker et al., in Finkel 2005, section 1.4.2)."""
    leaders = zip(*pool.leaders(), strict=True)
    return [box for grade, value in leaders for box in pool.pop(grade, value, ties=ties)]


def pareto(pool: Pool, target: float, ties: bool) -> list[int]:
    """Take the fronts of size against value and against distance to the best point (DIRECT-GL)."""
    grades, values = pool.leaders()
    boxes = [box for i in front(values) for box in pool.pop(grades[i], values[i], ties=False)]
    if not boxes:
        return boxes
    waiting = np.flatnonzero(pool.grade >= 0)
    centre, grade = pool.partition.centre, pool.grade[waiting]
    offset = centre.take(waiting, 0) - centre[boxes[-1] if pool.best is None else pool.best]
    distance = np.einsum("ij,ij->i", offset, offset)
    least = np.full(grades[-1] + 1, np.inf)
    np.minimum.at(least, grade, distance)
    leads = distance == least[grade]
    oldest = np.unique(grade[leads], return_index=True)[1]
    return boxes + waiting[leads][oldest][front(least[grades].tolist())].tolist()


def front(values: Sequence[float]) -> list[int]:
    """Return the places of the values that are lower than all before them."""
    places, record = [], math.inf
    for i, value in enumerate(values):
        if value < record:
            places.append(i)
            record = value
    return places


def lower_hull(sizes: Sequence[float], values: Sequence[float], target: float) -> list[int]:
    """Return the places that meet Finkel's (1.3) and (1.4); `sizes` must be decreasing."""
    places: list[int] = []
    slopes: list[float] = []  # the largest constant for which each place is the best
    for i in front(values):
        slope = math.inf
        while places:
            slope = (values[places[-1]] - values[i]) / (sizes[places[-1]] - sizes[i])
            if slope <= slopes[-1]:
                break
            del places[-1], slopes[-1]
        places.append(i)
        slopes.append(slope)
    while places and values[places[-1]] - slopes.pop() * sizes[places[-1]] > target:
        places.pop()
    return places


def _auxiliary(pool: Pool, target: float, ties: bool) -> list[int]:
    """Take the boxes whose auxiliary function needs the gentlest slope to reach 0 (Jones 2001)."""
    grades, values = pool.leaders(feasible_only=True)
    size = np.take(pool.sizes, np.r_[grades, pool.grade[pool.loose]].astype(int))
    penalty = np.r_[np.zeros(len(grades)), pool.penalty]
    with np.errstate(over="ignore", invalid="ignore"):
        if target < math.inf:
            places = envelope(size, np.r_[values, pool.merit] - target, penalty / size)
        else:
            # A failed box has no violation to go by, so it gets its turn by size alone.
            violates = np.flatnonzero(penalty)
            places = [violates[(penalty / size)[violates].argmin()]]
            if size.max() > size[violates].max():
                places.append(size.argmax())
    boxes = []
    for i in reversed(places):
        if i < len(grades):
            boxes += pool.pop(grades[i], values[i], ties=ties, feasible_only=True)
        else:
            boxes.append(int(pool.loose[i - len(grades)]))
    return boxes


def envelope(size: Array, excess: Array, entry: Array) -> list[int]:
    """Return the boxes on the lower envelope of ``max((excess + t) / size, entry)`` for t >= 0.

    That is Finkel's (1.8) with ``f* = target - t``. Read by its height K instead, it is the usual
    hull of ``excess - K size``, except that a box competes only once K reaches its `entry`.
    """
    excess = np.nan_to_num(excess)
    entry = slopes = np.maximum(entry, excess / size)
    rivals, places = np.arange(len(size)), []
    while len(rivals):
        slope = slopes.min()
        level = rivals[slopes == slope]
        best = level[np.lexsort((-size[level], excess[level] - slope * size[level]))[0]]
        places.append(int(best))
        # A larger box overtakes it in the end; any other must be ahead as soon as it competes.
        wider, behind = size[rivals] - size[best], excess[rivals] - excess[best]
        slopes = np.fmax(entry[rivals], behind / np.where(wider > 0, wider, np.inf))
        overtakes = (wider > 0) | ((entry[rivals] > slope) & (behind < entry[rivals] * wider))
        rivals, slopes = rivals[overtakes], slopes[overtakes]
    return places


SELECTIONS: dict[str, Selection] = {"hull": hull, "aggressive": aggressive, "pareto": pareto}
