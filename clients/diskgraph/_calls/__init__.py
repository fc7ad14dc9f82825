"""The calls that a tenant takes: their arguments, answers and documentation."""
