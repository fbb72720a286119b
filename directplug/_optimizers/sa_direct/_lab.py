"""Settings under trial."""

SETTINGS: dict = {}
P = SETTINGS.get
