"""The client of a diskgraph service, which knows exactly which disks are connected.

A disk is a centre and a radius, in a plane or on a sphere. Two disks are connected if a chain of
touching disks leads from one to the other, and a component is a disk with all that are connected to
it. A tenant is one named set of disks. Start a service with `diskgraph serve`, set DISKGRAPH_URL to
the URL that it prints, and then:

    >>> from diskgraph import Client
    >>> with Client() as client:
    ...     masts = client.tenant("masts")
    ...     masts.drop(missing_ok=True)  # so that this can be run again
    ...     _ = masts.insert_many(["a", "b", "c"], xs=[0, 4, 2], ys=[0, 0, 0], rs=1)
    ...     print(masts.connected("a", "b"))
    ...     _ = masts.remove("c")
    ...     print(masts.connected("a", "b"))
    ...     print([event.kind for event in masts.events()])
    True
    False
    ['merge', 'split']

For a dataframe, `label` needs no service at all.

`help(Tenant)` lists the calls, and `AsyncClient` is the same for asyncio. What this module exports
is the whole public interface.
"""

from diskgraph._answers import (
    Alert,
    BoxPage,
    BulkInsertion,
    BulkPut,
    Component,
    Disk,
    Insertion,
    Link,
    MembersPage,
    Nearest,
    Neighbors,
    Page,
    Put,
    Raster,
    Removal,
    Stats,
    Step,
    Viewport,
)
from diskgraph._async_client import AsyncBatch, AsyncClient, AsyncTenant
from diskgraph._calls.forms import AsyncJob, Job
from diskgraph._client import Batch, Client, Tenant
from diskgraph._loading import Loaded
from diskgraph.frames.analysis import critical, hops, least_gap, links, pairs
from diskgraph.frames.calls import export, label, load, outlines, plot, summarize
from diskgraph.frames.keywords import TableWarning
from diskgraph.frames.tracks import Tracks, track
from diskgraph_protocol.changes import Change
from diskgraph_protocol.degrees import DegreesWarning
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
from diskgraph_protocol.events import Event, Part, PartsEvent
from diskgraph_tables.errors import TableError

__version__ = "1.2.0"

__all__ = [
    "Alert",
    "AsyncBatch",
    "AsyncClient",
    "AsyncJob",
    "AsyncTenant",
    "Batch",
    "BoxPage",
    "BulkInsertion",
    "BulkPut",
    "Change",
    "Client",
    "Component",
    "ConflictError",
    "DegreesWarning",
    "Disk",
    "DiskGraphError",
    "Event",
    "EventsLostError",
    "Insertion",
    "InvalidRequestError",
    "Job",
    "JobError",
    "JobTimeoutError",
    "Link",
    "Loaded",
    "MembersPage",
    "Nearest",
    "Neighbors",
    "Page",
    "Part",
    "PartsEvent",
    "Put",
    "QuotaError",
    "Raster",
    "Removal",
    "ServerError",
    "Stats",
    "Step",
    "StoredDataError",
    "TableError",
    "TableWarning",
    "Tenant",
    "Tracks",
    "UnknownDiskError",
    "UnknownTenantError",
    "Viewport",
    "critical",
    "export",
    "hops",
    "label",
    "least_gap",
    "links",
    "load",
    "outlines",
    "pairs",
    "plot",
    "summarize",
    "track",
]
