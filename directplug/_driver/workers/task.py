"""An evaluation as a task: it brings its exceptions back with it, through any pool."""

from __future__ import annotations

import os
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import cloudpickle
import numpy as np

from directplug._driver.objective import Results, summarize
from directplug._driver.run import Run
from directplug._typing import Array

Evaluate = Callable[[Array], Results]
DIED = "The worker died"


@dataclass
class Task:
    """Evaluates and never raises, so that no pool drops the other results or hangs."""

    evaluate: Evaluate
    home: int = field(default_factory=os.getpid)

    def __call__(self, X: Array) -> Results:
        """Evaluate one point, or the rows of `X`."""
        X = np.atleast_2d(X)
        try:
            results = self.evaluate(X)
        except BaseException as error:
            error.add_note(f"Raised at x = {np.squeeze(X).tolist()}.")
            results = Results(X[:0], np.empty(0), None, np.empty(0), raised=error)
        if results.raised is None or os.getpid() == self.home:
            return results
        return results._replace(raised=portable(results.raised))


def portable(error: BaseException) -> BaseException:
    """Return an exception that survives pickling, with its traceback as a note."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    try:
        cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = RuntimeError(summarize(error))
    error.add_note(f"Traceback in the worker:\n{frames.rstrip()}")
    return error


def deliver(run: Run, results: Results) -> None:
    """Tell the run what a task brought back, or raise the exception that came instead."""
    if not len(results.X) and results.raised is not None:
        raise results.raised
    run.tell(results)
    if results.error and results.error.startswith(DIED):
        where = np.squeeze(results.X).tolist()
        warnings.warn(f"{results.error} The evaluation at x = {where} failed.", stacklevel=2)
