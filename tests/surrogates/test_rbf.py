"""RBFs against scipy, finite differences and refitting."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.optimize import approx_fprime

from directplug._surrogates.interpolant import Interpolant
from directplug._surrogates.rbf import KERNELS, RBF

X, TEST = np.split(np.random.default_rng(0).random((35, 3)), [25])
Y = np.column_stack([np.sin(3 * X).sum(axis=1), X.prod(axis=1)])
pytestmark = pytest.mark.parametrize("kernel", KERNELS)


@pytest.mark.parametrize("smoothing", [0.0, 0.1])
def test_it_matches_scipy(kernel, smoothing):
    reference = RBFInterpolator(X, Y, kernel=kernel, degree=1, smoothing=smoothing)(TEST)
    for model in (RBF(kernel, smoothing), Interpolant(kernel, smoothing, rescale=False)):
        np.testing.assert_allclose(model.fit(X, Y).predict(TEST), reference, atol=1e-9)


def test_merging_repeats_keeps_their_weight(kernel):
    rows, y = np.vstack([X, X[:5]]), np.r_[Y[:, 0], Y[:5, 0] + 1]
    reference = RBFInterpolator(rows, y, kernel=kernel, degree=1, smoothing=0.1)(TEST)
    model = Interpolant(kernel, 0.1, rescale=False).fit(rows, y)
    np.testing.assert_allclose(model.predict(TEST), reference, atol=1e-9)


@pytest.mark.parametrize("curvature", [0.0, 10.0])
@pytest.mark.parametrize("y", [Y, Y[:, 0]], ids=["two outputs", "one"])
def test_derivatives_match_finite_differences(kernel, curvature, y):
    model, x = RBF(kernel, curvature=curvature).fit(X, y), TEST[0]
    value, gradient = model.linearize(x)
    np.testing.assert_allclose(value, model.predict(x[None])[0], atol=1e-10)
    np.testing.assert_allclose(
        gradient, approx_fprime(x, lambda v: model.predict(v[None])[0]), atol=1e-4
    )
    bends = approx_fprime(x, lambda v: model.linearize(v)[1].ravel())
    np.testing.assert_allclose(model.hessian(x).reshape(-1, 3), bends, atol=1e-4)
    assert np.isfinite(model.gradient(X)).all()


def test_the_gradient_is_in_the_users_units(kernel):
    scale = np.array([0.1, 1, 30])
    model, x = Interpolant(kernel).fit(X * scale, Y[:, 0]), TEST[0] * scale
    slopes = approx_fprime(x, lambda v: model.predict(v[None])[0])
    np.testing.assert_allclose(model.gradient(x[None])[0], slopes, atol=1e-4)


@pytest.mark.parametrize("smoothing", [0.0, 0.1])
def test_leave_one_out_matches_refitting(kernel, smoothing):
    model = Interpolant(kernel, smoothing, rescale=False)
    refitted = [
        model.fit(np.delete(X, i, 0), np.delete(Y, i, 0)).predict(X[[i]])[0] for i in range(len(X))
    ]
    np.testing.assert_allclose(model.fit(X, Y).leave_one_out(), refitted, atol=1e-8)


def test_power_is_the_inverse_weight_of_a_new_point(kernel):
    """Gutmann's definition: the new centre's coefficient in the interpolant of (0, ..., 0, 1)."""
    rows = np.vstack([X, TEST[:1]])
    radial = KERNELS[kernel].value(np.linalg.norm(rows[:, None] - rows, axis=2) + 1e-100)
    tail = np.column_stack([np.ones(len(rows)), rows])
    weight = np.linalg.inv(np.block([[radial, tail], [tail.T, np.zeros((4, 4))]]))[25, 25]
    model = RBF(kernel).fit(X, Y)
    assert model.power(TEST[:1])[0] == pytest.approx(1 / weight)
    np.testing.assert_allclose(model.power(X), 0, atol=1e-10)
