"""Rows to disks: centres and radii in the units of the surface, and the checks on them."""
