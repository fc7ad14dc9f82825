"""Reading a tenant's two streams: its events, and its change feed, from which alerts are made."""
