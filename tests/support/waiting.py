"""Waiting on a condition."""

import time


def wait_for(condition, seconds=60.0):
    """Return the first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            code = condition.__code__
            raise TimeoutError(f"still false: {code.co_filename}:{code.co_firstlineno}")
        time.sleep(0.005)
    return value
