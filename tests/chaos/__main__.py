"""The long chaos run: python -m tests.chaos --faults 500 --seed 1"""

import argparse
import tempfile
from pathlib import Path

from tests.chaos.driver import run_chaos
from tests.chaos.verifier import verify
from tests.support.servers import RedisServer

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="diskgraph-chaos-"))
    print(f"journals and the workers' log: {folder}", flush=True)
    with RedisServer(durable=True) as server:
        for fault, count in run_chaos(server, folder, arguments.faults, arguments.seed).items():
            print(f"{count:5} {fault}")
        print(f"nothing lost, repeated or reordered: {verify(server.url, folder)}")
