"""What asking for several points at a time costs in digits, at the same budget.

    python -m benchmarks.batches [METHOD ...] [--size 4] [--repeat 1]

The problems are the classic suite. Each batch is finished before the next is asked for, so the
figures do not depend on timing.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

import directplug as dp
from benchmarks.suites import Case, Scorer, classic


@dataclass
class BatchMap:
    max_workers: int

    def __call__(self, task: Callable, points: list) -> Iterator:
        return map(task, points)


def digits(method: str, case: Case, size: int) -> np.ndarray:
    """Return the score at a quarter, half and all of the budget."""
    scorer = Scorer(case)
    dp.minimize(
        lambda x: scorer(x)[0],
        case.bounds,
        method,
        maxfev=case.budget,
        rng=case.seed,
        workers=1 if size == 1 else BatchMap(size),
    )
    return scorer.digits()[[case.budget // 4 - 1, case.budget // 2 - 1, -1]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", default=["sa_direct"])
    parser.add_argument("--size", type=int, default=4)
    parser.add_argument("--repeat", type=int, default=1, help="seeds per problem")
    options = parser.parse_args()
    cases = [replace(c, seed=c.seed + 100 * k) for k in range(options.repeat) for c in classic()]
    print("| method | points at a time | 25% | 50% | 100% of the budget |")
    print("|---" * 5 + "|")
    for method in options.methods:
        serial, batched = (
            np.mean([digits(method, case, size) for case in cases], axis=0)
            for size in (1, options.size)
        )
        print(f"| {method} | 1 |", *(f"{d:.2f} |" for d in serial))
        shares = (f"{d:.2f} ({d / whole:.0%}) |" for d, whole in zip(batched, serial, strict=True))
        print(f"| {method} | {options.size} |", *shares, flush=True)


if __name__ == "__main__":
    main()
