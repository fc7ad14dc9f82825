"""What an operator does to a tenant. None of it needs a worker, or loads the engine."""
