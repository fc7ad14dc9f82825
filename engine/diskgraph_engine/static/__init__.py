"""Labelling a fixed set of disks in one pass, on every core, with no history."""
