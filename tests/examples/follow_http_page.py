"""Runs the `curl` lines of the manual, and compares what they print with their comments.

Usage: follow_http_page.py PAGE GATEWAY_ADDRESS
"""

import re
import subprocess
import sys
from pathlib import Path


def main(page, address):
    script = "".join(re.findall(r"^```sh\n(.*?)^```", Path(page).read_text("utf-8"), re.M | re.S))
    script = script.replace("http://127.0.0.1:8643", address)
    printed = subprocess.check_output(["sh", "-ec", script], text=True, timeout=200)
    lines, shown = list(filter(None, printed.splitlines())), re.findall("^# (.*)", script, re.M)
    assert shown
    for line, expected in zip(lines, shown, strict=True):
        assert re.fullmatch(re.escape(expected).replace(r"\.\.\.", ".*"), line), (line, expected)


if __name__ == "__main__":
    main(*sys.argv[1:])
