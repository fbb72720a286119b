"""Whole runs of ``preset="thesis"``."""

import numpy as np
import pytest

import directplug as dp
from directplug import problems
from tests.every_method import bowl, never, rugged

SQUARE = [(0, 1)] * 2


def run(fun, bounds=SQUARE, **options):
    return dp.minimize(fun, bounds, "sa_direct", preset="thesis", rng=0, **options)


def test_eleven_points_come_first_and_then_siblings_together():
    sizes = []

    def fun(X):
        sizes.append(X.shape[1])
        return [rugged(x) for x in X.T]

    result = run(fun, vectorized=True, maxiter=1)
    assert sizes == [11, 3]
    boxes, children = result.boxes, result.history.x[11:]
    assert ((boxes.lower <= children) & (children <= boxes.upper)).all()
    assert np.array_equal(boxes.f, result.history.f[11:])


def test_a_restart_forgets_the_boxes_and_keeps_the_samples():
    plain, restarted = (run(rugged, maxiter=3, restart_every=every) for every in (None, 2))
    before = run(rugged, maxiter=2)
    assert len(restarted.boxes.f) == 3
    assert len(plain.boxes.f) > len(before.boxes.f) > 3
    assert np.array_equal(restarted.history.x[: before.nfev], before.history.x)
    assert restarted.nfev <= before.nfev + 3


def test_sqp_reaches_a_corner_that_no_centre_can():
    assert run(np.sum, maxfev=14).x == pytest.approx(0, abs=1e-9)


def test_cheap_constraints_hold_at_every_evaluation_and_their_vertex_is_found():
    g6 = problems.get("G6")
    result = run(g6.fun, g6.bounds, constraints=g6.constraints, cheap_constraints=True, maxfev=20)
    assert result.history.g.max() <= 1e-6
    assert result.fun == pytest.approx(g6.f_min, rel=1e-4)


def test_a_costly_constraint_is_modelled():
    result = run(lambda x: (x.sum(), [bowl(x, 0.6) - 0.3**2]), n_constraints=1, maxfev=30)
    assert result.success
    assert result.fun == pytest.approx(1.2 - 0.3 * np.sqrt(2), abs=0.01)


def test_a_model_that_is_exact_gives_the_minimum_at_once():
    assert run(bowl, surrogate="POLYquad", maxfev=12).x == pytest.approx(0.3, abs=1e-3)


def test_a_smooth_correlation_suits_a_smooth_function():
    rough, smooth = (run(bowl, surrogate=name, maxfev=20).fun for name in (None, "matern52"))
    assert smooth < rough


def test_kriging_stands_in_for_a_model_that_fails():
    class Broken:
        def fit(self, X, y):
            raise ArithmeticError("no fit")

        def predict(self, X):
            return np.zeros(len(X))

    with pytest.warns(UserWarning, match="kriging stands in"):
        result = run(bowl, surrogate=Broken(), maxfev=14)
    assert np.array_equal(result.history.x, run(bowl, maxfev=14).history.x)


@pytest.mark.parametrize("option", [{"restart_every": 0}, {"surrogate": "matern72"}])
def test_a_bad_option_is_named_before_any_evaluation(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        run(never, **option)
