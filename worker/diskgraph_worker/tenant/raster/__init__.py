"""The `raster` and `viewport` jobs, which paint a tenant's disks into pixels."""
