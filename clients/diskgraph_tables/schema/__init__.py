"""What the names and cells of a table mean: columns, numbers, units and coordinate systems."""
