"""DIRECT's own cost, beside scipy.optimize.direct and NLopt's GN_DIRECT on a cheap function.

Run ``python -m benchmarks.direct_speed``. NLopt is left out if it is not installed.
"""

from __future__ import annotations

import argparse
import importlib.util
from collections.abc import Callable
from functools import partial
from time import process_time

import numpy as np
import scipy.optimize

import directplug as dp

N = 6
LOW, HIGH = -4.1, 6.3
SHIFT = np.linspace(0.1, 1.3, N)

Function = Callable[[np.ndarray], np.ndarray]
Solver = Callable[[Function, int], int]


def rastrigin(x: np.ndarray) -> np.ndarray:
    z = x.T - SHIFT
    return (z * z - 10 * np.cos(2 * np.pi * z)).sum(axis=-1) + 10 * N + 1


def sphere(x: np.ndarray) -> np.ndarray:
    return (x * x).sum(axis=0) + 1


def ours(fun: Function, budget: int, *, vectorized: bool = False) -> int:
    bounds = [(LOW, HIGH)] * N
    return dp.minimize(fun, bounds, "direct", maxfev=budget, vectorized=vectorized).nfev


def with_scipy(fun: Function, budget: int) -> int:
    no_stops = {"maxiter": 100_000, "vol_tol": 0, "len_tol": 0}
    bounds = [(LOW, HIGH)] * N
    return scipy.optimize.direct(fun, bounds, maxfun=budget, locally_biased=False, **no_stops).nfev


def with_nlopt(fun: Function, budget: int) -> int:
    import nlopt

    solver = nlopt.opt(nlopt.GN_DIRECT, N)
    solver.set_lower_bounds(LOW)
    solver.set_upper_bounds(HIGH)
    solver.set_min_objective(lambda x, gradient: fun(x))
    solver.set_maxeval(budget)
    solver.optimize(np.zeros(N))
    return solver.get_numevals()


def alone(fun: Function, budget: int) -> int:
    for x in np.random.default_rng(0).uniform(LOW, HIGH, (budget, N)):
        fun(x)
    return budget


def microseconds(solve: Solver, fun: Function, budget: int) -> float:
    """Return the CPU time of a whole run, the function's included, for each evaluation."""
    started = process_time()
    nfev = solve(fun, budget)
    return 1e6 * (process_time() - started) / nfev


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=300_000)
    parser.add_argument("--repeat", type=int, default=3, help="the least time counts")
    options = parser.parse_args()
    own = {"directplug": ours, "directplug, vectorized": partial(ours, vectorized=True)}
    peers = {"scipy": with_scipy}
    if importlib.util.find_spec("nlopt"):
        peers["NLopt"] = with_nlopt

    def best(fun: Function, runs: list[tuple[Solver, int]]) -> np.ndarray:
        """Let the runs take turns, so that a change in the machine's load falls on all."""
        rounds = range(options.repeat)
        return np.min([[microseconds(solve, fun, n) for solve, n in runs] for _ in rounds], axis=0)

    for fun in (rastrigin, sphere):
        print(f"{fun.__name__}, {options.budget:,} evaluations: us each, and against the best peer")
        solvers = peers | own | {"the function alone": alone}
        times = best(fun, [(solve, options.budget) for solve in solvers.values()])
        for name, time in zip(solvers, times, strict=True):
            print(f"  {name:24}{time:7.2f}{time / times[: len(peers)].min():7.2f}")
        print("  us each at 1e4, 1e5 and 1e6 evaluations")
        for name, solve in own.items():
            times = best(fun, [(solve, 10**k) for k in (4, 5, 6)])
            print(f"  {name:24}" + "".join(f"{time:7.2f}" for time in times))


if __name__ == "__main__":
    main()
