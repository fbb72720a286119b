"""Every named model, on plain and on degenerate data; and the user's own models."""

import itertools
import subprocess
import sys
import threading

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from directplug._surrogates.names import MODELS, make_surrogate

SHAPES = ["exp", "gexp", "gauss", "lin", "spline", "sphere", "cub"]
GUIDE = [
    *["RBFcub", "RBFtps", "RBFlin", "MARS"],
    *(f"KRIG{shape}{trend}" for shape, trend in itertools.product(SHAPES, "012")),
    *["POLYlin", "POLYquad", "POLYquadr", "POLYcub", "POLYcubr"],
    *(f"MIX_{m}" for m in ["RcKg", "RcM", "RcPc", "KgM", "KgPc", "KgPqr", "KgPcr", "RcKgM"]),
]
X, TEST = np.split(np.random.default_rng(0).random((80, 3)), [30])
every_model = pytest.mark.parametrize("name", MODELS)


def smooth(X):
    return 3 * X[:, 0] + np.sin(2 * X[:, 1]) + X[:, 2] ** 2


def test_the_guides_names_resolve_in_any_case_to_different_models():
    assert len(set(GUIDE)) == 38
    y = np.sin(5 * X).prod(axis=1) + X[:, 0]
    fits = {make_surrogate(name.swapcase()).fit(X, y).predict(TEST).tobytes() for name in GUIDE}
    assert len(fits) == 38


@every_model
def test_a_smooth_function_is_learnt_in_any_units(name):
    scale, shift = np.array([1e-9, 1e9, 1]), np.array([0, 0, 1e5])
    model = make_surrogate(name).fit(X * scale + shift, 1e12 * smooth(X))
    error = model.predict(TEST * scale + shift) / 1e12 - smooth(TEST)
    assert np.sqrt(np.mean(error**2)) < 0.2 * smooth(TEST).std()


@every_model
def test_repeated_rows_and_constant_or_copied_columns_do_no_harm(name):
    def pad(X):
        return np.column_stack([X, np.full(len(X), 0.1), X[:, 0]])

    rows = np.vstack([X, X[:8]])
    error = make_surrogate(name).fit(pad(rows), smooth(rows)).predict(pad(TEST)) - smooth(TEST)
    assert np.sqrt(np.mean(error**2)) < 0.25 * smooth(TEST).std()


@every_model
def test_a_row_with_two_values_is_predicted_between_them(name):
    rows, y = np.vstack([X, X[:1]]), np.r_[smooth(X), smooth(X)[0] + 0.4]
    y[0] -= 0.4
    model = make_surrogate(name).fit(rows, y)
    assert y[0] < model.predict(X[:1])[0] < y[-1]
    assert np.abs(model.predict(TEST) - smooth(TEST)).mean() < 0.4 * smooth(TEST).std()


@every_model
def test_a_constant_is_reproduced(name):
    for k in (1, 30):
        np.testing.assert_allclose(
            make_surrogate(name).fit(X[:k], np.full(k, 0.1)).predict(TEST), 0.1
        )


@every_model
def test_fewer_rows_than_terms_give_a_moderate_model(name):
    for rows in (X[:2], X[:3], X[:6], X[[0, 0, 0]]):
        y = np.arange(len(rows)) % 3.0
        predicted = make_surrogate(name).fit(rows, y).predict(rows + 0.01)
        assert predicted.shape == y.shape and abs(predicted - 1).max() < 2


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'KRIGgauss1'"):
        make_surrogate("KRIGgaus1")


@pytest.mark.parametrize("name", ["POLYcub", "MIX_RcPc", ["MARS", "POLYquad"]])
def test_too_many_terms_are_refused_before_a_fit(name):
    with pytest.raises(ValueError, match="limit is 6,000"):
        make_surrogate(name, 500)


class Mean:
    """As bare as a model can be: fit returns nothing, predict a column, and both overwrite."""

    def fit(self, X, y):
        self.mean = y.mean()
        X[:], y[:] = 0, 0

    def predict(self, X):
        X[:] = 0
        return [[self.mean]] * len(X)


def test_a_users_model_is_copied_and_given_our_interface():
    own, rows, y = Mean(), X.copy(), smooth(X)
    model = make_surrogate(own).fit(rows, y)
    np.testing.assert_array_equal(model.predict(rows), np.full(30, smooth(X).mean()))
    np.testing.assert_array_equal(rows, X)
    assert not vars(own) and not hasattr(model, "predict_with_std")


def test_a_standard_deviation_is_offered_only_where_there_is_one():
    own = make_pipeline(StandardScaler(), GaussianProcessRegressor(optimizer=None))
    ours = make_surrogate(own).fit(X, smooth(X)).predict_with_std(TEST)
    np.testing.assert_allclose(ours, own.fit(X, smooth(X)).predict(TEST, return_std=True))
    plain = make_pipeline(StandardScaler(), LinearRegression())
    assert not hasattr(make_surrogate(plain), "predict_with_std")


def test_what_is_no_model_is_named():
    locked = Mean()
    locked.lock = threading.Lock()
    for bad, advice in [(3, "fit"), (Mean, r"Mean\(\)"), ([], "at least one"), (locked, "copied")]:
        with pytest.raises(ValueError, match=advice):
            make_surrogate(bad)


def test_the_models_load_no_scikit_learn():
    code = "import sys, directplug._surrogates.names; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
