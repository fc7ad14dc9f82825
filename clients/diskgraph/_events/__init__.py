"""Reading a tenant's events, alone or in a consumer group."""
