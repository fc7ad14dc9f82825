"""The worker that owns tenants. Internal: it is run by `diskgraph worker` and `diskgraph serve`."""
