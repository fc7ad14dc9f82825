"""Getting jobs to the worker and their results back, whatever fails on the way."""
