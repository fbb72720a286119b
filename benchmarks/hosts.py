"""Show that a host costs S.A. DIRECT no quality, and time the Optuna sampler.

    python -m benchmarks.hosts [--suite NAME] [--repeat 3] [--cases N]

The exit status is 1 if a run raises an error or a figure misses its limit.
"""

from __future__ import annotations

import argparse
import functools
import itertools
import sys
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import optuna
from threadpoolctl import threadpool_limits

from benchmarks.compare import play
from benchmarks.host_calls import HOSTS, SAMPLERS, Job, native, through_optuna
from benchmarks.peers import Peer
from benchmarks.suites import SUITES, Case, Evaluate
from directplug import problems

MOST_DIGITS_LOST = 0.4
MOST_MS_PER_TRIAL = 20
N_TRIALS, N_LAST = 200, 50


def solve(call: Callable[[Job], object], case: Case, evaluate: Evaluate) -> None:
    fun = evaluate if case.n_constraints else lambda x: evaluate(x)[0]
    bounds = case.bounds.tolist()
    call(Job("sa_direct", fun, bounds, case.budget, case.n_constraints, seed=case.seed))


def compare_hosts(suite: str, cases: list[Case]) -> bool:
    """Print a row for each host that can express the suite, and tell whether all keep up."""
    calls = {"native": native, **HOSTS}
    if cases[0].n_constraints:
        del calls["skopt"]
    digits, passed = {}, True
    for host, call in calls.items():
        runs = [play(Peer(functools.partial(solve, call)), case) for case in cases]
        digits[host] = np.mean([run["digits"][-1] for run in runs])
        gain, errors = digits[host] - digits["native"], sum(bool(run["error"]) for run in runs)
        ms = np.median([run["ms"] for run in runs])
        cells = f"{digits[host]:.2f} | {gain:+.2f} | {ms:.1f} | {errors}"
        print(f"| {suite} | {host} | {len(runs)} | {cells} |", flush=True)
        passed &= gain >= -MOST_DIGITS_LOST and not errors
    return passed


def ms_per_trial(method: str, seed: int) -> np.ndarray:
    """Return the CPU time from each call of Hartman 6 to the next, Optuna's own share included."""
    problem, stamps = problems.get("H6"), [time.process_time()]

    def fun(x: np.ndarray) -> float:
        stamps.append(time.process_time())
        return problem.fun(x)

    through_optuna(Job(method, fun, problem.bounds, N_TRIALS, seed=seed))
    return 1e3 * np.diff(stamps)


def time_samplers(repeat: int) -> bool:
    """Print each sampler's mean time per trial, and tell whether all are within the limit."""
    print(f"\n| sampler | ms per trial, all {N_TRIALS} | last {N_LAST} |\n|---|---|---|")
    passed = True
    for method, sampler in SAMPLERS.items():
        ms = np.array([ms_per_trial(method, seed) for seed in range(repeat)])
        overall, last = ms.mean(), ms[:, -N_LAST:].mean()
        print(f"| {sampler.__name__} | {overall:.1f} | {last:.1f} |", flush=True)
        passed &= max(overall, last) <= MOST_MS_PER_TRIAL
    return passed


def main() -> None:
    suites = ["classic", "constrained"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", action="append", choices=suites)
    parser.add_argument("--repeat", type=int, default=1, help="seeds per problem")
    parser.add_argument("--cases", type=int, help="only the first N problems of each suite")
    args = parser.parse_args()
    if args.repeat < 1 or (args.cases is not None and args.cases < 1):
        parser.error("--repeat and --cases must be at least 1")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    print("| suite | host | runs | digits | against native | ms | errors |\n" + "|---" * 7 + "|")
    passed = True
    with threadpool_limits(1):
        for suite in args.suite or suites:
            first = list(itertools.islice(SUITES[suite](), args.cases))
            cases = [replace(c, seed=c.seed + 100 * k) for k in range(args.repeat) for c in first]
            passed &= compare_hosts(suite, cases)
        passed &= time_samplers(args.repeat)
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
