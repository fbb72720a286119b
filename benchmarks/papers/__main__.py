"""Print the published tables beside our figures, as Markdown."""

import argparse
import importlib

PAPERS = ("finkel", "mps", "thesis")  # each a module of this package, with a main()

parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
parser.add_argument("paper", nargs="?", choices=PAPERS, help="all three by default")
chosen = parser.parse_args().paper
for name in [chosen] if chosen else PAPERS:
    importlib.import_module(f"benchmarks.papers.{name}").main()
