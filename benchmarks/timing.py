"""Shared ways to measure."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"
VAXPOLICY = (sys.executable, "-m", "vaxpolicy")


# A child inherits its parent's peak memory, so a small go-between starts it.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def process(command: Sequence[object]) -> tuple[float, float]:
    """Seconds, and the peak megabytes of the largest single process."""
    ran = subprocess.run([sys.executable, "-c", MEASURE, *map(str, command)], capture_output=True, text=True)
    if ran.returncode:
        raise SystemExit(ran.stderr)
    seconds, megabytes = map(float, ran.stdout.split())
    return seconds, megabytes


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least seconds over the repeats, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result
