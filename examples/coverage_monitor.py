"""Alert when unbroken radio coverage first links two sites.

The sites are disks of radius 0. The masts come from anyone else, for instance `diskgraph load`.
The server is the one in DISKGRAPH_URL.
"""

import argparse

from diskgraph import Client, Tenant


def add_site(tenant: Tenant, x: float, y: float) -> str:
    # Named by position, so that starting the monitor again inserts nothing new.
    name = f"site({x}, {y})"
    tenant.insert(name, x, y, 0)
    return name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tenant")
    for site in ("--start", "--end"):
        parser.add_argument(site, nargs=2, type=float, metavar=("X", "Y"), required=True)
    arguments = parser.parse_args()

    with Client() as client:
        tenant = client.tenant(arguments.tenant)
        start, end = add_site(tenant, *arguments.start), add_site(tenant, *arguments.end)
        print(f"Watching {start} and {end}", flush=True)

        # This follows the merge events, through outages, and does not poll the worker.
        tenant.wait_connected(start, end)
        link = tenant.connected_since(start, end)
        print(f"ALERT: {link.disk} linked the sites")


if __name__ == "__main__":
    main()
