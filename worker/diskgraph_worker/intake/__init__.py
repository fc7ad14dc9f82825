"""From the bytes of a queued job to checked arguments."""
