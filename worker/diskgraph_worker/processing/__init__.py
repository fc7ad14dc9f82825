"""Running the jobs of the tenants that this worker owns, in turns."""
