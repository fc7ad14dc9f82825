"""Which worker owns which tenant, and noticing that a tenant has jobs."""
