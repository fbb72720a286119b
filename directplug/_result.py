"""What a run hands back: its history, its boxes and why it ended."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from directplug._typing import Array, Mask


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """Every evaluation of a run, in order of completion.

    Attributes
    ----------
    x : ndarray, shape (k, n)
    f : ndarray, shape (k,)
        NaN where the evaluation failed.
    g : ndarray, shape (k, m)
        Feasible is ``g <= 0``. First the values that `fun` returned, then the costly
        constraints, then the cheap ones. Each finite side is a column, so an equality is two.
    seconds : ndarray, shape (k,)
        How long each evaluation took; NaN for results that were told.
    violation : ndarray, shape (k,)
        The largest of ``g`` and 0; infinite where the evaluation failed.
    bounds : ndarray, shape (n, 2)
    integrality : ndarray of bool, shape (n,)
    constraint_tol : float
    """

    x: Array
    f: Array
    g: Array
    seconds: Array
    violation: Array
    bounds: Array
    integrality: Mask
    constraint_tol: float

    @property
    def feasible(self) -> Mask:
        """Which evaluations succeeded and meet the constraints."""
        return self.violation <= self.constraint_tol

    def __len__(self) -> int:
        return len(self.f)

    def __repr__(self) -> str:
        return f"<History of {len(self)} evaluations: x, f, g, seconds>"


@dataclass(frozen=True, eq=False, repr=False)
class Boxes:
    """A partition of the space.

    Attributes
    ----------
    lower, upper : ndarray, shape (k, dim)
        The corners, with each variable that is not fixed scaled to [0, 1].
    f : ndarray, shape (k,)
        The value at each box's sample; NaN if it has none.
    """

    lower: Array
    upper: Array
    f: Array

    def __repr__(self) -> str:
        return f"<{len(self.f)} boxes: lower, upper, f>"


class Stop(Enum):
    """Why a run ended, as (status, message). From `NO_FEASIBLE` on, it is no success."""

    MAXFEV = 0, "The evaluation budget is spent."
    TARGET = 1, "f_target is reached."
    MAXTIME = 2, "The time budget is spent."
    MAXITER = 3, "The iteration budget is spent."
    EXHAUSTED = 4, "No point is left to evaluate."
    CONVERGED = 5, "The method's convergence test is met."
    BOX_SIZE = 6, "The best box is smaller than len_tol."
    BOX_VOLUME = 7, "The volume of the best box is below vol_tol."
    BOX_DEPTH = 8, "The best box has reached the greatest depth allowed."
    STAGNATION = 9, "The best value has stopped improving."
    UNFINISHED = 10, "This is the best point so far."
    NO_FEASIBLE = 90, "No feasible point was found."
    ALL_FAILED = 91, "Every evaluation failed."
    NO_EVALUATIONS = 92, "Nothing has been evaluated."
    INTERRUPTED = 98, "An exception interrupted the run."
    CALLBACK = 99, "`callback` raised `StopIteration`."

    def __init__(self, status: int, message: str) -> None:
        self.status, self.message = status, message

    @property
    def success(self) -> bool:
        """Whether this is a normal end."""
        return self.status < Stop.NO_FEASIBLE.status
