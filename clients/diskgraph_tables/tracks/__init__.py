"""Recorded tracks: from timed fixes to steps, and from the steps to stays and meetings."""
