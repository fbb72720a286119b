"""Compare our methods with whichever peers are installed, and draw digits against evaluations.

    python -m benchmarks.compare [SOLVER ...] [--suite NAME] [--repeat 3] [--out FOLDER]

Runs are appended to FOLDER/runs.jsonl and never repeated, so delete it after a change.
"""

from __future__ import annotations

import argparse
import functools
import itertools
import json
import time
import warnings
from collections import defaultdict
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import directplug as dp
from benchmarks.peers import PEERS, Peer
from benchmarks.suites import SUITES, Case, Evaluate, Scorer

CPU_LIMIT = 150  # seconds a run; a slower one keeps what it has reached and counts as an error


def ours(method: str, case: Case, evaluate: Evaluate, **options: str) -> None:
    dp.minimize(
        evaluate if case.n_constraints else lambda x: evaluate(x)[0],
        case.bounds,
        method,
        n_constraints=case.n_constraints,
        integrality=case.integrality,
        maxfev=case.budget,
        rng=case.seed,
        **options,
    )


METHODS = ("sa_direct", "surrogate", "mps", "direct")
OURS = {name: functools.partial(ours, name) for name in METHODS}
OURS["thesis"] = functools.partial(ours, "sa_direct", preset="thesis")
SOLVERS = {**{name: Peer(solve, (), True, True) for name, solve in OURS.items()}, **PEERS}


def play(solver: Peer, case: Case) -> dict:
    """Return one run's digits after each evaluation, its CPU time per evaluation, and its error."""
    scorer, error, started = Scorer(case), None, time.process_time()

    def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
        if time.process_time() - started > CPU_LIMIT:
            raise TimeoutError
        return scorer(x)

    try:
        solver.solve(case, evaluate)
    except KeyboardInterrupt:
        raise
    except BaseException as raised:  # compiled solvers turn the budget's end into their own panics
        error = None if len(scorer.true) == case.budget else repr(raised)[:100]
    ms = 1e3 * (time.process_time() - started) / max(len(scorer.true), 1)
    return {"digits": scorer.digits().round(2).tolist(), "ms": ms, "error": error}


def read(path: Path) -> list[dict]:
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def run(solvers: list[str], suites: list[str], repeat: int, path: Path) -> None:
    done = {(r["solver"], r["suite"], r["case"], r["seed"]) for r in read(path)}
    for name, suite, k in itertools.product(solvers, suites, range(repeat)):
        solver = SOLVERS[name]
        for case in (replace(c, seed=c.seed + 100 * k) for c in SUITES[suite]()):
            key = {"solver": name, "suite": suite, "case": case.name, "seed": case.seed}
            able = (solver.takes_constraints or not case.n_constraints) and (
                solver.takes_integers or not case.n_integers
            )
            if able and tuple(key.values()) not in done:
                line = json.dumps({**key, **play(solver, case)})
                with path.open("a") as file:
                    print(line, file=file)


def at_shares(runs: list[dict], shares: np.ndarray) -> np.ndarray:
    """Return each run's digits at these shares of its budget."""
    return np.array(
        [np.array(r["digits"])[(shares * len(r["digits"])).astype(int) - 1] for r in runs]
    )


def tabulate(results: dict[str, dict[str, list[dict]]]) -> None:
    print("| suite | solver | runs | 25% | 50% | 100% | at 2 digits | ms | errors |")
    print("|---" * 9 + "|")
    for suite, by_solver in results.items():
        digits = {
            name: at_shares(runs, np.array([0.25, 0.5, 1])) for name, runs in by_solver.items()
        }
        for name in sorted(digits, key=lambda name: -digits[name][:, -1].mean()):
            runs, d = by_solver[name], digits[name]
            cells = [suite, name, len(runs), *(f"{mean:.2f}" for mean in d.mean(axis=0))]
            cells += [f"{np.mean(d[:, -1] >= 2):.0%}", f"{np.median([r['ms'] for r in runs]):.1f}"]
            cells.append(sum(bool(r["error"]) for r in runs))
            print("|", " | ".join(map(str, cells)), "|")


def draw(results: dict[str, dict[str, list[dict]]], path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 4, figsize=(12, 5.6), layout="constrained")
    shares, lines = np.linspace(0.02, 1, 50), {}
    colors = dict(zip(PEERS, plt.get_cmap("tab10").colors, strict=True))
    dashes = dict(zip(OURS, ("-", "--", "-.", ":", (0, (8, 4))), strict=True))
    for ax, (suite, by_solver) in zip(axes.flat, results.items(), strict=False):
        for name, runs in by_solver.items():
            budget = np.mean([len(r["digits"]) for r in runs])
            style = {"color": colors.get(name, "black"), "ls": dashes.get(name, "-")}
            width = 2.4 if name == "sa_direct" else 1.1
            mean = at_shares(runs, shares).mean(axis=0)
            (lines[name],) = ax.plot(shares * budget, mean, lw=width, **style)
        ax.set(title=suite, xlabel="evaluations", ylabel="correct digits", xlim=0, ylim=0)
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes.flat[len(results) :]:
        ax.axis("off")
    names = [name for name in SOLVERS if name in lines]
    axes.flat[-1].legend([lines[name] for name in names], names, loc="center", frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", help=f"default: those installed of {list(SOLVERS)}")
    parser.add_argument("--suite", action="append", choices=SUITES)
    parser.add_argument("--repeat", type=int, default=1, help="seeds per problem")
    parser.add_argument("--out", type=Path, default=Path("build/compare"))
    args = parser.parse_args()
    if unknown := set(args.solvers) - set(SOLVERS):
        parser.error(f"unknown solvers {sorted(unknown)}; choose from {list(SOLVERS)}")
    installed = [name for name, solver in SOLVERS.items() if all(map(find_spec, solver.needs))]
    suites = args.suite or list(SUITES)
    if not find_spec("ioh"):
        print("Without the ioh package, the bbob, integer and wide suites are left out.")
        suites = [suite for suite in suites if suite not in ("bbob", "integer", "wide")]
    args.out.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        run(args.solvers or installed, suites, args.repeat, args.out / "runs.jsonl")
    results: dict[str, dict[str, list[dict]]] = {suite: defaultdict(list) for suite in suites}
    for row in read(args.out / "runs.jsonl"):
        if row["suite"] in results:
            results[row["suite"]][row["solver"]].append(row)
    tabulate(results)
    draw(results, args.out / "digits.png")


if __name__ == "__main__":
    main()
