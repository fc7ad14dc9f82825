"""Labelled rows, outlines and plots out. Importing this package loads no NumPy."""
