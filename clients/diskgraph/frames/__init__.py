"""The calls for dataframes. They import their libraries, and the engine, when first used."""
