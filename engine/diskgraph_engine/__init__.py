"""Exact, incremental connectivity of disks in the plane and on the sphere."""

from diskgraph_engine.graph import DiskGraph
from diskgraph_engine.results import Component, Insertion, Merges, Nearest
from diskgraph_engine.validation import InvalidDiskError

__all__ = ["Component", "DiskGraph", "Insertion", "InvalidDiskError", "Merges", "Nearest"]
