"""The evaluations that DIRECT and DIRECT-l are published to need on Jones's nine problems."""

import numpy as np
import pytest

import directplug as dp
from directplug import problems

# (evaluations, iterations) to an error of 0.01%: Finkel (2005), Table 1.5
PUBLISHED = {
    "S5": [(155, 15), (147, 15)],
    "S7": [(145, 15), (141, 15)],
    "S10": [(145, 15), (139, 15)],
    "H3": [(199, 14), (111, 14)],
    "H6": [(571, 21), (295, 21)],
    "BR": [(195, 15), (159, 17)],
    "GP": [(191, 14), (115, 14)],
    "C6": [(285, 13), (191, 20)],
    "SHU": [(2967, 135), (2043, 280)],
}


@pytest.mark.parametrize("locally_biased", [False, True])
@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_counts(name, locally_biased):
    problem, (nfev, nit) = problems.get(name), PUBLISHED[name][locally_biased]
    enough, short = (
        dp.minimize(
            problem.fun,
            problem.bounds,
            "direct",
            locally_biased=locally_biased,
            maxiter=maxiter,
            maxfev=9999,
            vectorized=True,
        )
        for maxiter in (nit, nit - 1)
    )
    assert (enough.nfev, enough.nit) == (nfev, nit)
    assert enough.fun < problem.f_min + 1e-4 * abs(problem.f_min) <= short.fun


def test_the_goldstein_price_history():
    problem = problems.get("GP")
    runs = [dp.minimize(problem.fun, problem.bounds, "direct", maxiter=k) for k in range(1, 15)]
    nfev = [5, 7, 13, 21, 27, 37, 49, 61, 79, 101, 123, 145, 163, 191]
    assert [run.nfev for run in runs] == nfev
    best = np.repeat([200.5487, 8.9248, 3.6474, 3.0650, 3.0074, 3.0008, 3.0001], [3, *[2] * 5, 1])
    np.testing.assert_allclose([run.fun for run in runs], best, atol=5e-5)


def test_a_target_ends_the_run_within_an_iteration():
    problem = problems.get("S5")
    target = problem.f_min * (1 - 1e-4)
    result = dp.minimize(problem.fun, problem.bounds, "direct", f_target=target)
    assert result.nfev < 155 and result.nit == 14
    assert result.history.f[-1] <= target < result.history.f[:-1].min()


def test_one_point_at_a_time_is_the_same_run():
    problem = problems.get("S5")
    optimizer = dp.Direct(problem.bounds)
    for _ in range(155):
        (x,) = optimizer.ask()
        optimizer.tell(x, problem.fun(x))
    whole = dp.minimize(problem.fun, problem.bounds, "direct", maxiter=15)
    np.testing.assert_array_equal(optimizer.result().history.x, whole.history.x)
    assert optimizer.result().nit == 15
