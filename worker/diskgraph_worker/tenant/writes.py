"""Creating and inserting: the arguments of these jobs, and what each job is told."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import numpy as np

from diskgraph_engine import DiskGraph
from diskgraph_protocol.errors import Code, error, invalid, short_repr
from diskgraph_protocol.limits import MAX_CRS_BYTES
from diskgraph_worker.intake.arguments import Disks, array, disks_from_columns, flag, number
from diskgraph_worker.tenant.packing import id_texts
from diskgraph_worker.tenant.state import Inserted, TenantState, disks_after

_FEW_ROWS = 100  # columns this short cost less as rows of a group than alone


def create(
    name: str, tenant: TenantState | None, changes: object = False, **settings: object
) -> TenantState:
    """A new tenant, or `tenant` if it has these settings. With `changes`, its feed is on."""
    if not flag(changes, "changes"):
        return _with_settings(name, tenant, **settings)
    own = {"sphere": tenant.graph.sphere, "gap": tenant.graph.gap} if tenant else {}
    tenant = _with_settings(name, tenant, **own | settings)
    tenant.start_feed()
    return tenant


def _with_settings(
    name: str,
    tenant: TenantState | None,
    sphere: object = None,
    gap: object = 0.0,
    crs: object = None,
) -> TenantState:
    if sphere is not None and type(sphere) is not str:
        sphere = number(sphere, "sphere")
    gap = number(gap, "gap")
    _new_graph("gap", gap=gap)
    graph = _new_graph("sphere", sphere=sphere, gap=gap)
    if crs is not None and not (isinstance(crs, str) and 0 < len(crs.encode()) <= MAX_CRS_BYTES):
        raise invalid("crs", f"must be text of 1 to {MAX_CRS_BYTES:,} bytes, got {short_repr(crs)}")
    if tenant is None:
        return TenantState(graph, crs=crs)
    if crs not in (None, tenant.crs):
        raise error(
            Code.SETTINGS_CONFLICT,
            f"tenant {name!r} exists with crs={short_repr(tenant.crs)}, which cannot change; "
            "use another name, or drop it first",
        )
    known = tenant.graph
    if (known.sphere, known.gap) != (graph.sphere, graph.gap):
        raise error(
            Code.SETTINGS_CONFLICT,
            f"tenant {name!r} exists with sphere={short_repr(known.sphere)} and "
            f"gap={known.gap}, which cannot change; use another name, or drop it first",
        )
    return tenant


def _new_graph(field_at_fault: str, **settings: Any) -> DiskGraph:
    try:
        return DiskGraph(**settings)
    except ValueError as bad:
        raise invalid(field_at_fault, str(bad)[:300]) from None


def given_disks(arguments: dict[str, Any]) -> Disks | list[Any]:
    """A job's disks: as checked columns if they are many, else as rows to join with others'."""
    if len(arguments) == 1 and "disks" in arguments:
        return array(arguments["disks"], "disks")
    if arguments.keys() != {"ids", "xs", "ys", "rs"}:
        raise invalid("disks", "give either disks, or all of ids, xs, ys and rs")
    disks = disks_from_columns(**arguments)
    if len(disks.xs) > _FEW_ROWS:
        return disks
    columns = (column.tolist() for column in disks[1:])
    return list(map(list, zip(arguments["ids"], *columns, strict=True)))


def can_report(tenant: TenantState | None, sizes: list[int], disks: Disks) -> bool:
    """Whether inserts of these sizes can go to the engine as one, and each still be told right.

    A lone disk that is a repeat is told its component at that moment, which takes the history.
    """
    if tenant is None or tenant.has_history or len(sizes) == 1 or 1 not in sizes:
        return True
    return tenant.ids.are_new(disks.ids)


def insert_reports(
    tenant: TenantState, inserted: Inserted, sizes: list[int]
) -> Iterator[dict[str, Any]]:
    """What each job of a group would have been told had it been applied alone."""
    first, sites, merges = inserted
    starts = [0, *accumulate(sizes)]
    disks = disks_after(sites, first)[starts].tolist()
    merged = np.searchsorted(merges.site, disks).tolist()
    if 1 in sizes:
        joined = id_texts(tenant.ids, merges.joined)
        absorbed, offsets = id_texts(tenant.ids, merges.absorbed), merges.offsets.tolist()
    for job, size in enumerate(sizes):
        added, since, until = disks[job + 1] - disks[job], merged[job], merged[job + 1]
        report = {"added": added, "repeated": size - added, "merges": until - since}
        report["revision"] = tenant.revision - (disks[-1] - disks[job + 1])
        if size == 1:
            report["absorbed"] = absorbed[offsets[since] : offsets[until]]
            if added:
                report["component"] = joined[disks[job] - first]
            else:
                site = int(sites[starts[job]])
                is_present = disks[job] == disks[-1]
                as_of = None if is_present else disks[job]
                report["component"] = tenant.ids[
                    tenant.graph.labels(site, site + 1, as_of=as_of)[0]
                ]
        yield report
