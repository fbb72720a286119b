"""The boxes that wait to be divided, ranked within each size."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from heapq import heappop, heappush

import numpy as np

from directplug._optimizers.direct.partition import Partition
from directplug._optimizers.direct.shapes import Measure
from directplug._optimizers.samples import grown
from directplug._typing import Array, Indices, Mask

Heaps = defaultdict[int, list[tuple[float, int]]]

_TIE = 1e-13  # the gap within which Jones's and Finkel's programs take values as equal
_RELATIVE_TIE = 1e-9  # narrows that gap near 0, where it would make every value a tie
_MOST_NUMBERS = 20_000_000  # ties may not add more coordinates than this to one iteration


class Pool:
    """A heap of (value, box) for each grade of size, so that an iteration need not see every box.

    Only a feasible box has a lasting value. The others are *loose*: they are valued afresh for
    each iteration, through `rate`.

    Attributes
    ----------
    grade : ndarray, shape (capacity,)
        Each box's index into `sizes`, or -1 if it is not in the pool.
    best : int or None
        The feasible box of least value, even if it has left the pool.
    merit, penalty : ndarray, shape (len(loose),)
        The value of each loose box, and the part of it that Jones's rule sees as violation.
    """

    def __init__(self, partition: Partition, measure: Measure) -> None:
        self.partition, self.measure, self.sizes = partition, measure, measure.sizes
        self.grade = np.full(1, -1)
        self.best: int | None = None
        self.loose: Indices = np.empty(0, np.intp)
        self.merit = self.penalty = np.empty(0)
        self._count = 0
        self._heaps: Heaps = defaultdict(list)
        self._rated: Heaps = defaultdict(list)

    @property
    def is_empty(self) -> bool:
        """Whether no box is left to divide."""
        return not self._count

    def add(self, boxes: Indices, feasible: Mask | None) -> None:
        """Take in boxes that are new or have shrunk; `feasible` is None if all of them are."""
        partition = self.partition
        grades = self.measure.grades(partition.cuts.take(boxes, 0))
        self.grade = grown(self.grade, partition.count, -1)
        self.grade[boxes] = grades = np.where(grades < len(self.sizes), grades, -1)
        self._count += np.count_nonzero(grades >= 0)
        if feasible is not None:
            self.loose = np.concatenate([self.loose, boxes[~feasible & (grades >= 0)]])
            boxes, grades = boxes[feasible], grades[feasible]
        if len(boxes):
            f = partition.f[boxes]
            if self.best is None or f.min() < partition.f[self.best]:
                self.best = int(boxes[f.argmin()])
            _push(self._heaps, grades, f, boxes)

    def rate(self, merit: Array, penalty: Array) -> None:
        """Set the values of the loose boxes for this iteration."""
        self.merit, self.penalty = merit, penalty
        grades = self.grade[self.loose]
        least = np.full(grades.max() + 1, np.inf)
        np.minimum.at(least, grades, merit)
        leads = merit <= least[grades] + _TIE
        _push(self._rated, grades[leads], merit[leads], self.loose[leads])

    def leaders(self, *, feasible_only: bool = False) -> tuple[list[int], list[float]]:
        """Return the grades that have a box, largest size first, and the least value of each."""
        least = {}
        grade_of = self.grade.item
        for grade, heap in self._heaps.items():
            while heap and grade_of(heap[0][1]) != grade:  # it was taken by name
                heappop(heap)
            if heap:
                least[grade] = heap[0][0]
        for grade, heap in () if feasible_only else self._rated.items():
            least[grade] = min(heap[0][0], least.get(grade, math.inf))
        grades = sorted(least)
        return grades, [least[grade] for grade in grades]

    def pop(
        self, grade: int, value: float, *, ties: bool, feasible_only: bool = False
    ) -> list[int]:
        """Return the oldest box of a grade with its least `value`, or all that tie with it."""
        ceiling = value + min(_TIE, _RELATIVE_TIE * abs(value)) if ties else value
        most = 1 + ties * _MOST_NUMBERS // (2 * self.partition.space.dim**2)
        boxes: list[int] = []
        for heap in self._heaps.get(grade), None if feasible_only else self._rated.get(grade):
            while heap and heap[0][0] <= ceiling and len(boxes) < most:
                if self.grade.item(box := heappop(heap)[1]) == grade:
                    boxes.append(box)
        return boxes

    def remove(self, boxes: Iterable[int]) -> Indices:
        """End an iteration's selection by taking `boxes` out; return each of them once."""
        chosen = np.fromiter(dict.fromkeys(boxes), np.intp)
        self.grade[chosen] = -1
        self._count -= len(chosen)
        if len(self.loose):
            self.loose = self.loose[self.grade[self.loose] >= 0]
            self.merit = self.penalty = np.empty(0)
            self._rated.clear()
        return chosen


def _push(heaps: Heaps, grades: Indices, values: Array, boxes: Indices) -> None:
    for grade, entry in zip(
        grades.tolist(), zip(values.tolist(), boxes.tolist(), strict=True), strict=True
    ):
        if grade >= 0:
            heappush(heaps[grade], entry)
