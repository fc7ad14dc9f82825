"""Disks and boxes in the plane, in space and on the sphere, and whether they touch."""
