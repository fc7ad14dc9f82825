"""One tenant in memory, and what jobs do to it. No Redis."""
