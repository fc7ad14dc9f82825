"""What is served over HTTP. Each server here is an ordinary client of the service."""
