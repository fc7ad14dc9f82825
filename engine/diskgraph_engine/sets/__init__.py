"""Which component each site is in, and how it got there."""
