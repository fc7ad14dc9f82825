"""Alert when a vehicle loses its radio link to base, and when it regains it.

Each vehicle is a disk with half its radio's range, so two that touch can talk, and vehicles relay
for each other. Every report expires, so a vehicle that falls silent drops out by itself, and cuts
off those that relied on it. The server is the one in DISKGRAPH_URL.

    python fleet.py watch TENANT &
    python fleet.py drive TENANT
"""

import argparse
import time

from diskgraph import Client, Tenant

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
        xs, ys = list(positions.values()), [0] * len(positions)
        tenant.put_many(list(positions), xs, ys, RADIUS, expires_in=2.5 * interval)
        time.sleep(interval)


def watch(tenant: Tenant, interval: float) -> None:
    """The subscriber. It asks who is linked after each event, and after each quiet interval.

    Events alone would not do: there is none for a vehicle's first report, or when the last vehicle
    of a chain falls silent.
    """
    tenant.put(BASE, 0, 0, RADIUS)
    linked, lost = set(tenant.members(BASE)), set()
    print(f"Watching {tenant.name}", flush=True)
    while True:
        # The number first, so that no change can fall between the question and the wait.
        seq = tenant.stats(pin=False).events
        before, linked = linked, set(tenant.members(BASE))
        for vehicle in sorted(before - linked):
            print(f"ALERT: {vehicle} lost its link to base", flush=True)
        for vehicle in sorted(linked - before):
            verb = "regained its" if vehicle in lost else "has a"
            route = " - ".join(route_to_base(tenant, vehicle))
            print(f"{vehicle} {verb} link to base: {route}", flush=True)
        lost = (lost | before) - linked
        next(tenant.events(seq, follow=True, timeout=interval / 2), None)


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
    role = drive if arguments.role == "drive" else watch
    with Client() as client:
        role(client.tenant(arguments.tenant), arguments.interval)


if __name__ == "__main__":
    main()
