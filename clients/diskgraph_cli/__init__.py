"""The `diskgraph` command. Internal: the command line is the interface."""
