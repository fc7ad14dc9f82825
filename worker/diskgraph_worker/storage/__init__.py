"""A tenant in Redis: its formats, its commits, its snapshots and its recovery."""
