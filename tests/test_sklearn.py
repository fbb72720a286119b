"""The regressors, as scikit-learn's users meet them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_friedman1
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import check_estimator

from directplug_sklearn import (
    KrigingRegressor,
    MARSRegressor,
    MixtureRegressor,
    PolynomialRegressor,
    RBFRegressor,
)

FLEXIBLE = [KrigingRegressor, RBFRegressor, MARSRegressor, MixtureRegressor]
X, Y = make_friedman1(700, n_features=5, random_state=0)
FRAME = pd.DataFrame(X[:80], columns=list("abcde"))


@pytest.mark.parametrize("regressor", [*FLEXIBLE, PolynomialRegressor])
def test_every_estimator_check_passes(regressor):
    outcomes = check_estimator(regressor(), on_skip=None)
    unmet = {o["check_name"] for o in outcomes if o["status"] != "passed"}
    assert len(outcomes) > 40 and unmet <= {"check_array_api_input"}  # needs SCIPY_ARRAY_API


@pytest.mark.parametrize("regressor", FLEXIBLE)
def test_friedmans_function_is_learnt_from_200_rows(regressor):
    assert regressor().fit(X[:200], Y[:200]).score(X[200:], Y[200:]) >= 0.93


@pytest.mark.parametrize(
    ("regressor", "option", "poor", "good"),
    [
        (KrigingRegressor, "correlation", "matern12", "gaussian"),
        (RBFRegressor, "smoothing", 1e4, 0.0),
        (PolynomialRegressor, "degree", 1, 2),
        (MARSRegressor, "max_terms", 3, 21),
        (MixtureRegressor, "models", ("POLYlin", DecisionTreeRegressor(max_depth=1)), "MIX_RcKg"),
    ],
)
def test_a_grid_search_over_a_pipeline_of_data_frames(regressor, option, poor, good):
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), regressor())
    key = f"{regressor.__name__.lower()}__{option}"
    search = GridSearchCV(pipeline, {key: [poor, good]}, cv=4, error_score="raise")
    fitted = pickle.loads(pickle.dumps(search.fit(FRAME, Y[:80]))).best_estimator_
    assert search.best_params_ == {key: good}
    assert list(fitted[-1].feature_names_in_) == list("abcde")
    np.testing.assert_array_equal(fitted.predict(FRAME), search.predict(FRAME))


def test_kriging_interpolates_exact_data_and_knows_its_error():
    model = make_pipeline(StandardScaler(), KrigingRegressor()).fit(X[:80], Y[:80])
    mean, std = model.predict(X, return_std=True)
    np.testing.assert_allclose(mean[:80], Y[:80], atol=1e-3)
    assert std[:80].max() < 0.01
    assert 0.3 < np.std((mean - Y)[80:] / std[80:]) < 2


@pytest.mark.parametrize("k", [120, 300])
def test_kriging_measures_noise(k):
    noisy = Y[:k] + np.random.default_rng(0).normal(0, 0.5, k)
    model = KrigingRegressor().fit(X[:k], noisy)
    assert model.noise_ == pytest.approx(0.5, rel=0.3)
    assert np.std(model.predict(X[:k]) - Y[:k]) < 0.4


def test_kriging_tunes_on_a_subset_but_fits_every_row():
    x = np.linspace(0, 1, 1050)[:, None]
    y = np.random.default_rng(0).normal(size=1050).cumsum()
    model = KrigingRegressor("exponential", nugget=0).fit(x, y)
    np.testing.assert_allclose(model.predict(x), y, atol=1e-6)


def test_a_fitted_mars_prints_its_basis_functions():
    model = MARSRegressor()
    assert str(model) == "MARSRegressor()"
    model.fit(FRAME - 1, 2 + 3 * np.maximum(FRAME["d"] - 0.5, 0))
    lines = [line.split(maxsplit=1) for line in str(model).splitlines()[2:]]
    assert lines == [["2", "1"], ["3", "max(0, d + 0.5)"]]


def test_the_printed_formulas_are_the_model():
    model = MARSRegressor().fit(FRAME, Y[:80])
    row = dict(FRAME.iloc[0])
    values = [eval(formula, row) for formula in model.basis_functions_]
    assert model.coef_ @ values == pytest.approx(model.predict(FRAME)[0], rel=1e-4)


def test_a_fitted_mixture_shows_its_weights():
    tree = DecisionTreeRegressor(random_state=0)
    model = MixtureRegressor(["RBFcub", tree]).fit(X[:80], Y[:80])
    shown = {name: float(w) for w, name in map(str.split, str(model).splitlines()[-2:])}
    assert shown == pytest.approx(dict(zip(model.names_, model.weights_, strict=True)), rel=1e-5)
    assert shown["RBFcub"] > shown["DecisionTreeRegressor"] and not hasattr(tree, "tree_")
    assert MixtureRegressor("mix_kgpqr").fit(X[:30], Y[:30]).names_ == ["KRIGgauss1", "POLYquadr"]


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (KrigingRegressor("gausian"), "Did you mean 'gaussian'"),
        (KrigingRegressor(trend=3), "trend"),
        (KrigingRegressor(nugget=-1), "nugget"),
        (KrigingRegressor(nugget="fitted"), "nugget"),
        (KrigingRegressor(theta=[1, 2]), "each of the 5"),
        (KrigingRegressor(theta=0), "positive"),
        (RBFRegressor("quintic"), "thin_plate_spline"),
        (RBFRegressor(smoothing=-1), "smoothing"),
        (PolynomialRegressor(0), "degree"),
        (PolynomialRegressor(30), "limit"),
        (MARSRegressor(penalty=-1), "penalty"),
        (MixtureRegressor(["RBFcub", "MRAS"]), "Did you mean 'MARS'"),
    ],
)
def test_a_bad_parameter_is_named_and_leaves_the_model_unfitted(model, advice):
    with pytest.raises(ValueError, match=advice):
        model.fit(X[:20], Y[:20])
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.parametrize("regressor", [KrigingRegressor, RBFRegressor, MixtureRegressor])
def test_too_many_rows_are_refused(regressor):
    with pytest.raises(ValueError, match="at most 10,000 rows"):
        regressor().fit(np.arange(10_001)[:, None], np.arange(10_001))
