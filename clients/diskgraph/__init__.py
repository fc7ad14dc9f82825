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
from diskgraph._async_client import AsyncBatch, AsyncClient, AsyncJob, AsyncTenant
from diskgraph._client import Batch, Client, Job, Tenant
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
