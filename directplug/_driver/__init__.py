"""Evaluation, budget, workers and the journal: all that happens between ask and tell."""
