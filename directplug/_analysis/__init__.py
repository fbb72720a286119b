"""Making sense of a finished run."""
