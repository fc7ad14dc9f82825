"""Imported once by the fork server, so that each forked worker starts in milliseconds."""

from diskgraph_worker import worker
from diskgraph_worker.tenant.warm_up import warm_up

warm_up(lambda: None)
worker.warm_up = lambda on_compile: None  # its insertions would set off planted faults
