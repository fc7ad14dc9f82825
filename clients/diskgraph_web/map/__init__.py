"""The live map: a read-only web server for one tenant, and the page that it serves."""
