"""Prometheus metrics. No label takes a tenant's name or any other text of a user's."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from diskgraph_protocol.events import EVENT_KINDS

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)


class Metrics:
    """The counters, histograms and gauges of one worker."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.jobs = self._counters("jobs", "Jobs committed", "finished", "failed", "skipped")
        self.disks = self._counter("disks", "Disks added")
        self.moves = self._counter("moves", "Disks given a new centre or radius")
        self.removals = self._counter("removals", "Disks removed by jobs")
        self.expiries = self._counter("expiries", "Disks that expired")
        self.events = self._counters("events", "Events published", *EVENT_KINDS, label="kind")
        self.merges = self._counter("merges", "Merge events published")
        self.records = self._counter("change_records", "Records written to change feeds")
        self.changed_rows = self._counter("changed_rows", "Rows in those records")
        self.stale_rows = self._counter("stale_rows", "Rows skipped for their report time")
        self.commits = self._counters("commits", "Commits tried", "committed", "refused")
        self.snapshots = self._counters("snapshots", "Snapshots begun", "published", "abandoned")
        self.recoveries = self._counters(
            "recoveries", "Tenants loaded", "whole", "repaired", "failed"
        )
        self.leases = self._counters(
            "lease_changes", "Tenants that changed hands", "gained", "lost"
        )
        self.redis_errors = self._counter("redis_errors", "Calls to Redis that failed")
        self.commit_seconds = self._histogram("commit_seconds", "Time that a commit took")
        self.recovery_seconds = self._histogram("recovery_seconds", "Time that a recovery took")
        self.queue_depth = self._gauge("queue_depth", "Jobs queued for this worker's tenants")
        self.queue_age = self._gauge("queue_age_seconds", "Age of the oldest of those jobs")
        self.tenants_owned = self._gauge("tenants_owned", "Tenants that this worker owns")
        self.tenants_loaded = self._gauge("tenants_loaded", "Tenants in memory")
        self.tenants_stopped = self._gauge("tenants_stopped", "Tenants that need an operator")
        self.tenant_bytes = self._gauge("tenant_bytes", "Memory of the tenants in memory")

    def total(self, name: str, outcome: str) -> int:
        value = self.registry.get_sample_value(f"diskgraph_{name}_total", {"outcome": outcome})
        return int(value or 0)

    def _counter(self, name: str, text: str) -> Counter:
        return Counter(f"diskgraph_{name}", text, registry=self.registry)

    def _counters(
        self, name: str, text: str, *values: str, label: str = "outcome"
    ) -> dict[str, Counter]:
        family = Counter(f"diskgraph_{name}", text, [label], registry=self.registry)
        return {value: family.labels(value) for value in values}

    def _histogram(self, name: str, text: str) -> Histogram:
        return Histogram(f"diskgraph_{name}", text, buckets=_SECONDS, registry=self.registry)

    def _gauge(self, name: str, text: str) -> Gauge:
        return Gauge(f"diskgraph_{name}", text, registry=self.registry)
