"""The `raster` job, which paints a tenant's disks into pixels."""
