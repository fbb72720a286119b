"""A result's history, as the analyses and the plots read it."""

from __future__ import annotations

from typing import Any

import numpy as np

from directplug._problem.values import describe
from directplug._result import History
from directplug._typing import Array, Indices


def read_history(result: Any) -> History:
    """Return the history of a result that has evaluations, or say what is wrong."""
    history = getattr(result, "history", None)
    if not isinstance(history, History):
        raise ValueError(
            f"Expected a directplug result, which has a history, not {describe(result)}."
        )
    if not len(history):
        raise ValueError("The result holds no evaluation yet.")
    return history


def ranked(history: History) -> Indices:
    """Return all rows, best first: feasible by f, infeasible by violation, then failed."""
    return np.lexsort((history.f, np.where(history.feasible, 0.0, history.violation)))


def scaled(history: History, X: Array) -> Array:
    """Map points so that each variable's bounds become 0 and 1; a fixed variable is 0."""
    lower, upper = history.bounds.T
    return (X - lower) / np.where(upper > lower, upper - lower, 1.0)


def thin(U: Array, cell: float) -> Indices:
    """Return the first row of `U` in each cell of a grid, in their order."""
    return np.sort(np.unique(np.rint(U / cell), axis=0, return_index=True)[1])
