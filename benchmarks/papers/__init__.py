"""Our figures beside those of the papers: ``python -m benchmarks.papers``."""
