"""The worker process: leases, scheduling and monitoring."""
