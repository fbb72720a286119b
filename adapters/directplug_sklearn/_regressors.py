"""The regressors. Each checks its input as scikit-learn does, and leaves the rest to the core."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from directplug._surrogates.base import in_chunks
from directplug._surrogates.interpolant import Interpolant
from directplug._surrogates.mars import MARS
from directplug._surrogates.mixture import Mixture
from directplug._surrogates.names import make_surrogate, member_list
from directplug._surrogates.polynomial import Polynomial
from directplug._surrogates.thorough_kriging import fit_kriging
from directplug._typing import Array


class _Regressor(RegressorMixin, BaseEstimator):
    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like, shape (n_samples, n_features)
        y : array_like, shape (n_samples,)

        Returns
        -------
        self
        """
        rows, values = validate_data(self, X, y, y_numeric=True, dtype=np.float64, order="C")
        self._n_rows = len(rows)
        self.model_ = self._fit_model(rows, values.astype(np.float64))
        return self

    def predict(self, X: ArrayLike) -> Any:
        """Predict the target.

        Parameters
        ----------
        X : array_like, shape (n_samples, n_features)

        Returns
        -------
        ndarray, shape (n_samples,)
        """
        rows = self._read(X)
        return in_chunks(self.model_.predict, rows, min(self._n_rows, 1000))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")  # a refused fit has already set n_features_in_

    def _fit_model(self, X: Array, y: Array) -> Any:
        raise NotImplementedError

    def _read(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, dtype=np.float64, order="C")


class KrigingRegressor(_Regressor):
    """Kriging: a polynomial trend plus a Gaussian process with a length for each input.

    Parameters
    ----------
    correlation : str, default "matern52"
        Also "matern32", "matern12", "gaussian", "exponential", "generalized_exponential",
        "linear", "spherical", "cubic" or "spline".
    trend : {0, 1, 2}, default 0
        The trend's degree. It is lowered if the rows are too few for it.
    nugget : "auto", "fit" or float, default "auto"
        The noise variance, as a share of the process variance. "auto" fits it if the data show
        noise, and else interpolates.
    theta : float or array_like of shape (n_features,), optional
        Fixed inverse lengths. By default they are fitted by restricted likelihood.
    rescale : bool, default True
        Whether to give each input a range of 1 first. `theta` applies after that.

    Attributes
    ----------
    theta_ : ndarray, shape (n_features,)
        The inverse lengths. One near 0 marks an input that matters little.
    nugget_ : float
    noise_ : float
        The noise's standard deviation, in the units of y.
    """

    def __init__(
        self,
        correlation: str = "matern52",
        *,
        trend: int = 0,
        nugget: str | float = "auto",
        theta: ArrayLike | None = None,
        rescale: bool = True,
    ) -> None:
        self.correlation = correlation
        self.trend = trend
        self.nugget = nugget
        self.theta = theta
        self.rescale = rescale

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict the target.

        Parameters
        ----------
        X : array_like, shape (n_samples, n_features)
        return_std : bool, default False

        Returns
        -------
        mean : ndarray, shape (n_samples,)
        std : ndarray, shape (n_samples,)
            Only if `return_std`: the uncertainty of the mean. A new observation also has `noise_`.
        """
        if not return_std:
            return super().predict(X)
        rows, width = self._read(X), min(self._n_rows, 1000)
        both = in_chunks(
            lambda part: np.column_stack(self.model_.predict_with_std(part)), rows, width
        )
        return tuple(both.T.copy())

    def _fit_model(self, X: Array, y: Array) -> Any:
        model = fit_kriging(
            X,
            y,
            correlation=self.correlation,
            trend=self.trend,
            nugget=self.nugget,
            theta=self.theta,
            rescale=self.rescale,
        )
        self.theta_, self.nugget_, self.noise_ = model.theta_, model.nugget_, model.noise_
        return model


class RBFRegressor(_Regressor):
    """A radial basis function with a linear tail. Repeated rows count as their mean.

    Parameters
    ----------
    kernel : {"cubic", "thin_plate_spline", "linear"}, default "cubic"
    smoothing : float, default 0
        As in `scipy.interpolate.RBFInterpolator`. At 0 the model interpolates.
    rescale : bool, default True
        Whether to give each input a range of 1 first.
    """

    def __init__(
        self, kernel: str = "cubic", *, smoothing: float = 0.0, rescale: bool = True
    ) -> None:
        self.kernel = kernel
        self.smoothing = smoothing
        self.rescale = rescale

    def _fit_model(self, X: Array, y: Array) -> Any:
        return Interpolant(self.kernel, self.smoothing, self.rescale).fit(X, y)


class PolynomialRegressor(_Regressor):
    """A least-squares polynomial. With too few rows, it takes the smallest coefficients that fit.

    Parameters
    ----------
    degree : int, default 2
    interactions : bool, default True
        Whether to include products of different inputs.
    """

    def __init__(self, degree: int = 2, *, interactions: bool = True) -> None:
        self.degree = degree
        self.interactions = interactions

    def _fit_model(self, X: Array, y: Array) -> Any:
        return Polynomial(self.degree, self.interactions).fit(X, y)


class MARSRegressor(_Regressor):
    """Friedman's multivariate adaptive regression splines. Print a fitted one to see its terms.

    Parameters
    ----------
    max_degree : int, default 2
        The most hinges in one term; 1 gives an additive model.
    max_terms : int, optional
        The most terms before pruning. By default 4 per input, but from 41 to 201.
    penalty : float, default 3
        The degrees of freedom that pruning charges for a knot.
    tol : float, default 1e-5
        Growing stops when a pair of hinges explains less than this share of the variance.

    Attributes
    ----------
    basis_functions_ : list of str
        The terms as formulas, "1" first.
    coef_ : ndarray, shape (len(basis_functions_),)
    """

    def __init__(
        self,
        max_degree: int = 2,
        *,
        max_terms: int | None = None,
        penalty: float = 3.0,
        tol: float = 1e-5,
    ) -> None:
        self.max_degree = max_degree
        self.max_terms = max_terms
        self.penalty = penalty
        self.tol = tol

    def __str__(self) -> str:
        if not self.__sklearn_is_fitted__():
            return repr(self)
        return _table(self, "coefficient", self.coef_, "basis function", self.basis_functions_)

    def _fit_model(self, X: Array, y: Array) -> Any:
        model = MARS(self.max_degree, self.max_terms, self.penalty, self.tol).fit(X, y)
        names = getattr(self, "feature_names_in_", [f"x{i}" for i in range(X.shape[1])])
        self.basis_functions_, self.coef_ = model.describe(names), model.coefficients_
        return model


class MixtureRegressor(_Regressor):
    """A sum of models, weighted by Dempster's rule. Print a fitted one to see the weights.

    The evidence is each model's cross-validated correlation with y, and its root-mean-square,
    largest and median error.

    Parameters
    ----------
    models : str or sequence, default "MIX_RcKg"
        One of the toolbox's mixtures, or any of its model names and any regressors.

    Attributes
    ----------
    names_ : list of str
        The members.
    weights_ : ndarray, shape (len(names_),)
        They are not negative and sum to 1.
    """

    def __init__(self, models: Any = "MIX_RcKg") -> None:
        self.models = models

    def __str__(self) -> str:
        if not self.__sklearn_is_fitted__():
            return repr(self)
        return _table(self, "weight", self.weights_, "model", self.names_)

    def _fit_model(self, X: Array, y: Array) -> Any:
        members = member_list(self.models)
        model = Mixture([make_surrogate(member, X.shape[1]) for member in members]).fit(X, y)
        self.names_ = [m if isinstance(m, str) else type(m).__name__ for m in members]
        self.weights_ = model.weights_
        return model


def _table(owner: _Regressor, left: str, numbers: Array, right: str, labels: list[str]) -> str:
    lines = (f"{number:>12.6g}  {label}" for number, label in zip(numbers, labels, strict=True))
    return "\n".join([repr(owner), f"{left:>12}  {right}", *lines])
