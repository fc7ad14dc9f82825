"""Alert when a vehicle loses its radio link to base, and when it regains it.

Each vehicle is a disk with half its radio's range, so two that touch can talk, and vehicles relay
for each other. That is right only because all the radios have the same range: diskgraph joins disks
that overlap, and does not ask that each radio reach the other.

Every report expires, so a vehicle that falls silent drops out by itself, and cuts off those that
relied on it. The server is the one in DISKGRAPH_URL.

    python fleet.py watch TENANT &
    python fleet.py drive TENANT
"""

import argparse
import time
from datetime import UTC, datetime

from diskgraph import Alert, Client, Tenant

BASE = "base"
RADIUS = 5.0  # km

# Each vehicle's distance from base, round by round. One that is left out sends no report.
ROUNDS = [
    {"truck": 8, "scout": 16},  # the truck relays for the scout
    {"truck": 8, "scout": 24},  # the scout drives out of range
    {"truck": 9, "scout": 18},  # and comes back
    *[{"scout": 18}] * 4,  # the truck's radio fails
    {"truck": 9, "scout": 18},  # and is mended
]


def drive(tenant: Tenant, interval: float) -> None:
    """The producer. The reports of one round are one step, so they are judged together."""
    tenant.put(BASE, 0, 0, RADIUS)
    for positions in ROUNDS:
        ids, xs, ys = list(positions), list(positions.values()), [0] * len(positions)
        tenant.step(ids, xs, ys, RADIUS, at=datetime.now(UTC), expires_in=2.5 * interval)
        time.sleep(interval)


def watch(tenant: Tenant) -> None:
    """The subscriber. Its place is kept in a file, so it misses nothing while it is stopped."""
    tenant.create(changes=True)
    tenant.put(BASE, 0, 0, RADIUS)
    state, lost = f"{tenant.name}.alerts", set()

    def announce(alert: Alert) -> None:
        for vehicle in alert.ids:
            if alert.kind == "lost":
                lost.add(vehicle)
                print(f"ALERT: {vehicle} lost its link to base", flush=True)
            else:
                verb = "regained its" if vehicle in lost else "has a"
                route = " - ".join(route_to_base(tenant, vehicle))
                print(f"{vehicle} {verb} link to base: {route}", flush=True)

    for alert in tenant.alerts([BASE], state=state, follow=False):  # those since the last run
        announce(alert)
    print(f"Watching {tenant.name}", flush=True)
    for alert in tenant.alerts([BASE], state=state):
        announce(alert)


def route_to_base(tenant: Tenant, vehicle: str) -> list[str]:
    try:
        return tenant.path(vehicle, BASE) or []
    except LookupError:  # its report has expired since
        return []


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("role", choices=["drive", "watch"])
    parser.add_argument("tenant")
    parser.add_argument("--interval", type=float, default=1.0, help="seconds between reports")
    arguments = parser.parse_args()
    with Client() as client:
        tenant = client.tenant(arguments.tenant)
        if arguments.role == "drive":
            drive(tenant, arguments.interval)
        else:
            watch(tenant)


if __name__ == "__main__":
    main()
