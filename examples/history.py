"""Keep a SQLite table of which disk was in which group, from when to when.

Times are Unix seconds, and `end` is NULL while a stay lasts. The tenant needs its change feed, from
`diskgraph create --changes`. The server is the one in DISKGRAPH_URL.
"""

import argparse
import sqlite3
import sys
from contextlib import closing

from diskgraph import Change, Client, EventsLostError, Tenant

SCHEMA = """
CREATE TABLE IF NOT EXISTS stays (id TEXT, "group" INTEGER, start REAL, "end" REAL);
CREATE UNIQUE INDEX IF NOT EXISTS open_stays ON stays (id) WHERE "end" IS NULL;
CREATE TABLE IF NOT EXISTS place (cursor TEXT);
"""
END_ALL = 'UPDATE stays SET "end" = ? WHERE "end" IS NULL'


def apply(database: sqlite3.Connection, change: Change) -> None:
    """One transaction, so that the table and the cursor always agree."""
    rows = list(zip(change.ids, change.before, change.after, strict=True))
    with database:
        if change.cause == "snapshot":  # group numbers from before it may mean something else
            database.execute(END_ALL, (change.at,))
        left = [(change.at, id) for id, before, _ in rows if before is not None]
        database.executemany(f"{END_ALL} AND id = ?", left)
        joined = [(id, after, change.at) for id, _, after in rows if after is not None]
        database.executemany("INSERT INTO stays VALUES (?, ?, ?, NULL)", joined)
        database.execute("REPLACE INTO place (rowid, cursor) VALUES (1, ?)", (change.cursor,))


def record(tenant: Tenant, database: sqlite3.Connection, follow: bool) -> None:
    database.executescript(SCHEMA)
    (cursor,) = database.execute("SELECT max(cursor) FROM place").fetchone()
    while True:
        try:
            for change in tenant.changes(after=cursor, follow=follow):
                apply(database, change)
            return
        except EventsLostError as loss:
            print(f"The history has a gap here: {loss}", file=sys.stderr)
            cursor = None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tenant")
    parser.add_argument("database")
    parser.add_argument("--follow", action="store_true", help="go on until it is stopped")
    arguments = parser.parse_args()
    with Client() as client, closing(sqlite3.connect(arguments.database)) as database:
        record(client.tenant(arguments.tenant), database, arguments.follow)


if __name__ == "__main__":
    main()
