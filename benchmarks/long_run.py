"""S.A. DIRECT's own time and memory as a run in 10 variables grows to 2,000 evaluations.

    python -m benchmarks.long_run [--maxfev 2000]

The peak memory is that of the whole process, and needs Linux.
"""

import argparse
import resource
import time

import numpy as np

import directplug as dp
from directplug import problems

N, LAST = 10, 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--maxfev", type=int, default=2000)
    maxfev = parser.parse_args().maxfev
    print(f"| function | mean ms a step | in the last {LAST} | slowest step | peak MB |")
    print("|---" * 5 + "|")
    # The first never runs out of minima to follow; the second has one, which is soon found.
    for name, fun in {
        "Rastrigin": problems.get("rastrigin", N).fun,
        "sphere": lambda x: x @ x,
    }.items():
        optimizer, stamps = dp.SADirect([(-4, 6)] * N, rng=0), []
        for _ in range(maxfev):
            (x,) = optimizer.ask()
            optimizer.tell(x, fun(x))
            stamps.append(time.process_time())
        ms, peak = 1e3 * np.diff(stamps), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        figures = ms.mean(), ms[-LAST:].mean(), ms.max(), peak
        print(f"| {name} |", *(f"{figure:.0f} |" for figure in figures), flush=True)


if __name__ == "__main__":
    main()
