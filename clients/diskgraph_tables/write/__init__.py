"""Labelled rows, written in each file format."""
