"""The HTTP gateway: jobs in as JSON, and events and changes out as server-sent events."""
