"""Outlines and pictures of disks, grouped by component."""
