"""Follows the README as a new user would: python follow_readme.py README.md

Each example runs in its own process, with no server set up, using whatever is installed.
"""

import re
import subprocess
import sys
from pathlib import Path


def follow(readme):
    blocks = re.findall(r"^```(python|console)\n(.*?)^```", readme.read_text("utf-8"), re.M | re.S)
    assert {language for language, _ in blocks} == {"python", "console"}
    for language, block in blocks:
        if language == "python":
            subprocess.run([sys.executable, "-c", block], check=True)
            continue
        for step in re.split(r"^\$ ", block, flags=re.M)[1:]:
            command, _, shown = step.partition("\n")
            printed = subprocess.check_output(command, shell=True, text=True)
            assert printed == shown, (command, printed)


if __name__ == "__main__":
    follow(Path(sys.argv[1]))
