"""The methods, as ask/tell objects that never call the objective."""
