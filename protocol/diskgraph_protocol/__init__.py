"""What producers, workers and subscribers agree on. Internal: the wire forms are the interface."""
