"""From a call to its answer: job bodies, their delivery, and their results."""
