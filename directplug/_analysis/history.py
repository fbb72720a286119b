"""A result's history, as the analyses and the plots read it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from directplug._problem.values import describe
from directplug._result import History
from directplug._typing import Array, Indices

_COARSEST = 0.2


def read_history(result: Any) -> History:
    """Return the history of a result that has evaluations, or say what is wrong."""
    history = getattr(result, "history", None)
    if not isinstance(history, History):
        raise ValueError(
            f"Expected a directplug result, which has a history, not {describe(result)}."
        )
    if not len(history):
        raise ValueError("The result holds no evaluation yet.")
    return replace(history, f=tame(history.f), g=tame(history.g))


def tame(values: Array) -> Array:
    """Leave room for arithmetic, as the largest float is a common penalty."""
    return values.clip(-1e300, 1e300)


def ranked(history: History) -> Indices:
    """Return all rows, best first: feasible by f, infeasible by violation, then failed."""
    return np.lexsort((history.f, np.where(history.feasible, 0.0, history.violation)))


def scaled(history: History, X: Array) -> Array:
    """Map points so that each variable's bounds become 0 and 1; a fixed variable is 0."""
    lower, upper = history.bounds.T
    return (X - lower) / np.where(upper > lower, upper - lower, 1.0)


def thin(U: Array, cell: float, most: float = np.inf) -> Indices:
    """Return up to `most` rows of `U`, in order: the first in each cell of a grid.

    The grid coarsens as needed, so bunches lose rows before a lone point does.
    """
    rows = np.arange(len(U))
    while True:
        rows = rows[np.sort(np.unique(np.rint(U[rows] / cell), axis=0, return_index=True)[1])]
        if len(rows) <= most:
            return rows
        if cell > _COARSEST:  # in many variables even a coarse grid has a cell for each point
            return rows[np.linspace(0, len(rows) - 1, int(most), dtype=int)]
        cell *= 1.5
