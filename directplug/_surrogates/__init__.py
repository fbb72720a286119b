"""Models of evaluated points. They know nothing of optimizers."""
