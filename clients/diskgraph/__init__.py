"""The client of a diskgraph service. What this module exports is the whole public interface."""

from diskgraph._answers import (
    BulkInsertion,
    Component,
    Insertion,
    Link,
    MembersPage,
    Nearest,
    Page,
    Stats,
)
from diskgraph._async_client import AsyncBatch, AsyncClient, AsyncTenant
from diskgraph._client import Batch, Client, Tenant
from diskgraph._jobs.handles import AsyncJob, Job
from diskgraph_protocol.errors import (
    ConflictError,
    DiskGraphError,
    EventsLostError,
    InvalidRequestError,
    JobError,
    JobTimeoutError,
    QuotaError,
    ServerError,
    StoredDataError,
    UnknownDiskError,
    UnknownTenantError,
)
from diskgraph_protocol.events import Event

__version__ = "1.0.0"

__all__ = [
    "AsyncBatch",
    "AsyncClient",
    "AsyncJob",
    "AsyncTenant",
    "Batch",
    "BulkInsertion",
    "Client",
    "Component",
    "ConflictError",
    "DiskGraphError",
    "Event",
    "EventsLostError",
    "Insertion",
    "InvalidRequestError",
    "Job",
    "JobError",
    "JobTimeoutError",
    "Link",
    "MembersPage",
    "Nearest",
    "Page",
    "QuotaError",
    "ServerError",
    "Stats",
    "StoredDataError",
    "Tenant",
    "UnknownDiskError",
    "UnknownTenantError",
]
