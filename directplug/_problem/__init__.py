"""The problem, tidied once: variables, constraints and their encodings."""
