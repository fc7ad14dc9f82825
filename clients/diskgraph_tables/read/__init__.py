"""Each file format, read into `Rows`."""
