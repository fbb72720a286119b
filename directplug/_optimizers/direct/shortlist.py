"""The best few boxes of each size, so that an iteration need not look at them all."""

from __future__ import annotations

import math

import numpy as np

from directplug._optimizers.direct.partition import Partition
from directplug._optimizers.samples import grown
from directplug._typing import Array, Indices, Mask

TIE = 1e-13  # the gap within which Finkel's program takes two values as equal


class Shortlist:
    """Lists, for each grade of size, every box whose value is at most the grade's cutoff.

    It does the work of one heap per grade, in whole-array operations. A grade that runs out is
    filled again from the whole table, and one that grows long is cut back.

    Attributes
    ----------
    boxes, grades, values : ndarray
        The list, in no order.
    """

    def __init__(self, partition: Partition, n_grades: int) -> None:
        self.partition = partition
        self.boxes: Indices = np.empty(0, np.intp)
        self.grades: Indices = np.empty(0, np.intp)
        self.values: Array = np.empty(0)
        self._cutoff = np.full(n_grades, np.inf)
        self._member = np.full(1, -1, np.min_scalar_type(-n_grades))  # each box's grade, or -1
        self._too_long = 1000

    def add(self, boxes: Indices, grades: Indices, values: Array) -> None:
        """Take in boxes."""
        self._member = grown(self._member, self.partition.count, -1)
        self._member[boxes] = grades
        listed = (values <= self._cutoff[grades]).nonzero()[0]
        self._extend(boxes[listed], grades[listed], values[listed])
        if len(self.boxes) > self._too_long:
            for grade in np.flatnonzero(np.bincount(self.grades) > 4 * self._length()):
                self._relist(grade, self.boxes[self.grades == grade], self._length())
            self._too_long = 3 * len(self.boxes) // 2 + 500

    def remove(self, boxes: Indices) -> None:
        """Let go of boxes, listed or not."""
        self._member[boxes] = -1
        self._keep(self._member.take(self.boxes) >= 0)

    def least(self) -> Array:
        """Return the least value of each grade, having listed all boxes that tie with it."""
        least = np.full(len(self._cutoff), np.inf)
        np.minimum.at(least, self.grades, self.values)
        for grade in (least + TIE > self._cutoff).nonzero()[0].tolist():
            self._cutoff[grade] = np.inf
            members = self._member[: self.partition.count] == grade
            least[grade] = self._relist(grade, members.nonzero()[0], 3 * self._length())
        return least

    def _length(self) -> int:
        """Return how many boxes to list for a grade: it balances long lists against refills."""
        return 16 + math.isqrt(self.partition.count) // 12

    def _relist(self, grade: int, boxes: Indices, length: int) -> float:
        """List the best of `boxes` in place of the grade's entries; return the least value."""
        values = self.partition.f.take(boxes)
        least = float(values.min(initial=np.inf))
        length += 3 * np.count_nonzero(values <= least + TIE)  # ties leave together
        if len(boxes) > length:
            cutoff = max(np.partition(values, length)[length], least + TIE)
            self._cutoff[grade] = min(cutoff, self._cutoff[grade])
        listed = (values <= self._cutoff[grade]).nonzero()[0]
        self._keep(self.grades != grade)
        self._extend(boxes[listed], np.full(len(listed), grade), values[listed])
        return least

    def _keep(self, kept: Mask) -> None:
        self.boxes, self.grades, self.values = (
            self.boxes[kept],
            self.grades[kept],
            self.values[kept],
        )

    def _extend(self, boxes: Indices, grades: Indices, values: Array) -> None:
        self.boxes = np.concatenate((self.boxes, boxes))
        self.grades = np.concatenate((self.grades, grades))
        self.values = np.concatenate((self.values, values))
