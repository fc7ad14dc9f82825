"""Talking to Redis, blocking or with asyncio, and finding a tenant's server."""
