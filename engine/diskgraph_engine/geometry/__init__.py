"""Disks and boxes in the plane and on the sphere, and whether they touch."""
