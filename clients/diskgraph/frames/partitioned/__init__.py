"""`label` and `summarize` for Dask dataframes. No task, and no client, holds the whole table."""
