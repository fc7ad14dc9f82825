"""Alert when unbroken radio coverage first links two places.

The places are disks of radius 0. The masts come from anyone else, for instance `diskgraph load`.
The server is the one in DISKGRAPH_URL.
"""

import argparse

from diskgraph import Client, ConflictError, Tenant


def add_place(tenant: Tenant, x: float, y: float) -> str:
    # Named by position, so that starting the monitor again inserts nothing new.
    name = f"place({x}, {y})"
    tenant.insert(name, x, y, 0)
    return name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tenant")
    for flag in ("--start", "--end"):
        parser.add_argument(flag, nargs=2, type=float, metavar=("X", "Y"), required=True)
    arguments = parser.parse_args()

    with Client() as client:
        tenant = client.tenant(arguments.tenant)
        start, end = add_place(tenant, *arguments.start), add_place(tenant, *arguments.end)
        print(f"Watching {start} and {end}", flush=True)

        # This follows the events, through outages, and does not poll the worker.
        tenant.wait_connected(start, end)
        try:
            link = tenant.connected_since(start, end)
        except ConflictError:  # once a mast has moved or gone, the tenant no longer knows its past
            link = None
        print(f"ALERT: {link.disk} linked the sites" if link else "ALERT: the sites are linked")


if __name__ == "__main__":
    main()
