"""Evaluating in this process, one call after another."""

from __future__ import annotations

from directplug._driver.objective import Objective
from directplug._driver.run import Run
from directplug._result import Stop


def run_serially(run: Run, objective: Objective) -> Stop:
    """Evaluate until the run has a reason to stop, and return it."""
    while not (stop := run.stop()):
        X = run.ask()
        for points in [X] if objective.vectorized and len(X) else X[:, None]:
            run.tell(objective(points))
            if run.interruption():
                break
    return stop
