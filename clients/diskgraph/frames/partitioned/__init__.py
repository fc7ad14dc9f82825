"""`label` and `summarize` for a Dask dataframe, of which no task holds more than a part."""
