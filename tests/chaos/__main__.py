"""The long chaos run: python -m tests.chaos --faults 1000 --seed 1"""

import argparse
import tempfile
import time
from pathlib import Path

from tests.chaos.deployment import start_server
from tests.chaos.driver import run_chaos
from tests.chaos.verifier import verify

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="diskgraph-chaos-"))
    print(f"journals and logs: {folder}", flush=True)
    with start_server() as first, start_server() as second, start_server() as spare:
        began, servers = time.monotonic(), [first, second]
        struck = run_chaos(servers, spare, folder, arguments.faults, arguments.seed)
        for fault, count in sorted(struck.items()):
            print(f"{count:5} {fault}")
        print(f"struck in {time.monotonic() - began:.0f} s; checking the journals", flush=True)
        print(f"nothing lost, repeated or reordered: {verify(servers, folder)}")
        print(f"{time.monotonic() - began:.0f} s in all")
