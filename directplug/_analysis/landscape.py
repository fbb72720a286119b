"""A kriging model of a run's history, to look at the function between its samples."""

from __future__ import annotations

import numpy as np

from directplug._analysis.history import ranked, scaled, thin
from directplug._result import History
from directplug._surrogates.kriging import Kriging
from directplug._typing import Array, Indices, Mask

_MOST_ROWS = 300
_CELL = 0.005  # closer points tell a picture nothing new, and bias the fitted lengths
_KNEES = (1e6, 3.0, 0.1)  # in units of the median excess over the least value


class Landscape:
    """Models of f and of the constraints, in the user's units."""

    def __init__(self, history: History) -> None:
        self._history = history
        rows = _training_rows(history)
        U, f = scaled(history, history.x[rows]), history.f[rows]
        self._least = f.min()
        excess = f - self._least
        typical = np.median(excess) or excess.max() or 1.0
        fits = [_fit_above_knee(U, excess, knee * typical) for knee in _KNEES]
        _, self._knee, self._model = max(fits, key=lambda fit: fit[0])
        self._limits = [
            Kriging(trend=1, nugget="fit", rescale=False).fit(U, np.arcsinh(g / _size(g)))
            for g in history.g[rows].T - history.constraint_tol
            if g.max() > 0
        ]

    def predict(self, X: Array) -> Array:
        """Return the lower end of a 95% band, the prediction and the upper end, shape (3, k)."""
        mean, std = self._model.predict_with_std(scaled(self._history, X))
        logs = mean + np.outer([-1.96, 0, 1.96], std)
        return self._least + self._knee * np.expm1(np.minimum(logs, 200))

    def infeasible(self, X: Array) -> Mask:
        """Tell where the models expect a constraint to be broken."""
        U = scaled(self._history, X)
        return np.any([np.zeros(len(X), bool), *(g.predict(U) > 0 for g in self._limits)], axis=0)


def _training_rows(history: History) -> Indices:
    """Return successful rows: the best ones, and the others evenly by rank."""
    rows = ranked(history)[: np.isfinite(history.violation).sum()]
    if len(rows) < 2:
        raise ValueError(f"A model needs 2 successful evaluations, and the run has {len(rows)}.")
    cell = _CELL
    while len(places := thin(scaled(history, history.x[rows]), cell)) > _MOST_ROWS and cell < 0.1:
        cell *= 2
    return rows[places[np.linspace(0, len(places) - 1, min(len(places), _MOST_ROWS), dtype=int)]]


def _fit_above_knee(U: Array, excess: Array, knee: float) -> tuple[float, float, Kriging]:
    """Model log(1 + excess / knee), and return the likelihood of the untransformed values first."""
    model = Kriging(nugget="fit", rescale=False).fit(U, np.log1p(excess / knee))
    return model.log_likelihood_ - np.log(knee + excess).sum(), knee, model


def _size(g: Array) -> float:
    return float(np.median(abs(g)) or abs(g).max())
