"""A weighted sum of models, with weights from Dempster-Shafer theory (Mueller's guide, 7.3)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from directplug._surrogates.base import Surrogate, check_rows
from directplug._surrogates.kriging import Kriging
from directplug._typing import Array

_FOLDS = 10
_LEAST_BELIEF = 1e-12  # keeps one piece of evidence from ruling out every model


class Mixture:
    """Models weighted by how well each predicts rows that it has not seen.

    Attributes
    ----------
    weights_ : ndarray, shape (len(members),)
        They are not negative and sum to 1.
    """

    def __init__(self, members: Sequence[Surrogate]) -> None:
        if not members:
            raise ValueError("A mixture needs at least one model.")
        self.members = list(members)

    def fit(self, X: Array, y: Array, *, warm: bool = False, tune: bool = True) -> Self:
        """Fit to X (k, dim) and y (k,); `warm` and `tune` are as in `Kriging.fit`."""
        check_rows("A mixture", X)
        if not (warm and hasattr(self, "weights_")):
            self.weights_ = np.full(len(self.members), 1 / len(self.members))
        weigh = tune and len(y) > 2 and np.ptp(y) > 0
        held_out = []
        for member in self.members:
            closed_form = getattr(member, "leave_one_out", None)
            if weigh and not closed_form:
                held_out.append(_cross_validate(member, X, y))
            refit(member, X, y, warm=warm, tune=tune)
            if weigh and closed_form:
                held_out.append(closed_form())
        if weigh:
            self.weights_ = dempster_weights(np.array(held_out), y)
        return self

    def predict(self, X: Array) -> Array:
        """Return the weighted sum of the members at each row."""
        pairs = zip(self.weights_, self.members, strict=True)
        return np.sum([weight * member.predict(X) for weight, member in pairs if weight], axis=0)


def refit(model: Surrogate, X: Array, y: Array, *, warm: bool, tune: bool) -> None:
    """Fit any model, passing `warm` and `tune` to those that have parameters to keep."""
    if isinstance(model, Kriging | Mixture):
        model.fit(X, y, warm=warm, tune=tune)
    else:
        model.fit(X, y)


def dempster_weights(held_out: Array, y: Array) -> Array:
    """Return a weight per model, from its cross-validated predictions (models, k) of `y`.

    The correlation and three inverse errors are each scaled into a belief over the models. All
    belief lies on single models, so Dempster's rule reduces to a normalised product.
    """
    sound = np.isfinite(held_out).all(axis=1)
    if not sound.any():
        return np.full(len(held_out), 1 / len(held_out))
    truth = (y - y.mean()) / np.ptp(y)
    guess = np.clip(held_out[sound] - y.mean(), -1e6 * np.ptp(y), 1e6 * np.ptp(y)) / np.ptp(y)
    miss = abs(guess - truth)
    errors = np.array([np.sqrt((miss**2).mean(axis=1)), miss.max(axis=1), np.median(miss, axis=1)])
    guess -= guess.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(guess, axis=1) * np.linalg.norm(truth)
    correlation = np.maximum(guess @ truth / np.maximum(lengths, _LEAST_BELIEF), _LEAST_BELIEF)
    evidence = np.vstack([correlation, 1 / np.maximum(errors, _LEAST_BELIEF)])
    weights = np.zeros(len(held_out))
    weights[sound] = (evidence / evidence.sum(axis=1, keepdims=True)).prod(axis=0)
    return weights / weights.sum()


def _cross_validate(model: Surrogate, X: Array, y: Array) -> Array:
    """Return each value as predicted without its fold. Repeats of a row share a fold."""
    folds = np.unique(X, axis=0, return_inverse=True)[1].ravel() % _FOLDS
    held_out = np.full(len(y), np.nan)
    for fold in range(folds.max() + 1):
        out = folds == fold
        if (~out).sum() > 1:
            held_out[out] = model.fit(X[~out], y[~out]).predict(X[out])
    return held_out
