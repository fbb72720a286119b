"""Our kriging, with the gradients that skopt asks of a `base_estimator`."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

import directplug_sklearn
from directplug._typing import Array


class KrigingRegressor(directplug_sklearn.KrigingRegressor):
    """A `base_estimator` for `skopt.gp_minimize`, `skopt.Optimizer` and `skopt.BayesSearchCV`.

    The parameters are those of `directplug_sklearn.KrigingRegressor`.

    Attributes
    ----------
    y_train_std_ : float
        The standard deviation of the training values, which `skopt.callbacks.StdStopper` reads.
    """

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        return_mean_grad: bool = False,
        return_std_grad: bool = False,
    ) -> Any:
        """Predict the mean and, in this order, whichever else is asked for.

        Parameters
        ----------
        X : array_like, shape (n_samples, n_features)
            A single row, if a gradient is asked for.
        return_std, return_mean_grad, return_std_grad : bool, default False

        Returns
        -------
        mean, std : ndarray, shape (n_samples,)
        mean_grad, std_grad : ndarray, shape (n_features,)
        """
        if not (return_mean_grad or return_std_grad):
            return super().predict(X, return_std)
        row = self._read(X)
        if len(row) != 1:
            raise ValueError(f"Gradients are given for one row at a time, not {len(row)}.")
        parts = list(self.model_.predict_with_std(row)[: 1 + return_std])
        if return_mean_grad:
            parts.append(self.model_.gradient(row)[0])
        if return_std_grad:
            parts.append(self.model_.std_gradient(row)[0])
        return tuple(parts)

    def _fit_model(self, X: Array, y: Array) -> Any:
        self.y_train_std_ = float(y.std())
        return super()._fit_model(X, y)
