"""The time and peak memory of a command, run as a child process."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass

# A child's peak starts from its parent's size, so a bare interpreter stands between us and the command.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:]).pid, 0)
with open(sys.argv[1], "w") as file:
    print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=file)
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Usage:
    """What a command took. ``peak_bytes`` is the resident size of its largest process."""

    seconds: float
    cpu_seconds: float
    peak_bytes: int
    output: str


def measure(command: Sequence[object]) -> Usage:
    """Run ``command`` to its end, on Linux or macOS. A failure raises, with the command's messages."""
    with tempfile.TemporaryDirectory() as folder:
        record = os.path.join(folder, "usage")
        call = [sys.executable, "-I", "-S", "-c", _LAUNCHER, record, *map(str, command)]
        done = subprocess.run(call, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{command} ended with status {done.returncode}:\n{done.stderr}")
        with open(record) as file:
            seconds, cpu_seconds, peak = map(float, file.read().split())
    return Usage(seconds, cpu_seconds, int(peak) * (1 if sys.platform == "darwin" else 1024), done.stdout)


def measure_cspdenoise(*arguments: object) -> Usage:
    """`measure` the real command."""
    return measure([sys.executable, "-m", "cspdenoise", *arguments])
