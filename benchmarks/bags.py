"""Measure how a command's time and memory grow when a bag is ten times as long."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

import footage

MOST_TIME = 11.0
MOST_MEMORY = 1.05

READ = """
from sparse_tracking.io.sources.opening import open_source
for frame in open_source(sys.argv[1]):
    pass
"""
_COMMAND = """
from sparse_tracking.tools.cli.main import main
assert main(sys.argv[1:]) == 0
"""
# The peak that getrusage gives is never less than the parent's.
_COSTS = """
print(time.process_time(), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def measure(code: str, *arguments: object) -> tuple[float, float]:
    """Run `code` in a new process, and return its CPU seconds and its peak memory in MB."""
    command = [sys.executable, "-c", f"import re, sys, time{code}{_COSTS}", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    seconds, kilobytes = done.stdout.split()[-2:]
    return float(seconds), int(kilobytes) / 1024


def write(folder: Path, kind: str, length: int) -> Path:
    """Write a 640x512 mono16 bag of a target that drives to and fro."""
    small, _ = footage.clip(30, shape=(128, 160))
    frames = [cv2.resize(frame.astype(np.uint16) + 7000, (640, 512)) for frame in small]
    loop = [footage.raw(frame, "mono16") for frame in frames + frames[-2:0:-1]]
    messages = (loop[index % len(loop)] for index in range(length))
    return footage.write_bag(folder / "bag", messages, kind)


def commands(bag: Path, kind: str) -> dict[str, tuple]:
    """Return what to run on a bag. Only reading depends on its kind."""
    chosen = {f"read {kind}": (READ, bag)}
    if kind == "mcap":
        for name, output in (("track", "--out"), ("evaluate", "--report")):
            options = ("--box", "120,160,112,80", output, bag.with_name(name))
            chosen[f"{name} {kind}"] = (_COMMAND, name, bag, *options)
    return chosen


def main() -> int:
    """Print each command's cost on a short bag and on a long one, start-up included."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=300, help="in the short bag")
    frames = parser.parse_args().frames
    costs: dict[str, list[tuple[float, float]]] = {}
    # A first run fills the compilation cache, and is not counted.
    with tempfile.TemporaryDirectory() as folder:
        measure(*commands(write(Path(folder), "mcap", 10), "mcap")["evaluate mcap"])
    for kind in ("mcap", "mcap_chunk_zstd", "sqlite3", "ros1"):
        for length in (frames, 10 * frames):
            with tempfile.TemporaryDirectory() as folder:
                for name, command in commands(write(Path(folder), kind, length), kind).items():
                    costs.setdefault(name, []).append(measure(*command))
    print(f"{frames} and {10 * frames} frames of 640x512 mono16")
    passed = True
    for name, ((short_time, short_memory), (long_time, long_memory)) in costs.items():
        time, memory = long_time / short_time, long_memory / short_memory
        passed &= time <= MOST_TIME and memory <= MOST_MEMORY
        print(
            f"{name:22} CPU {short_time:5.1f} -> {long_time:5.1f} s ({time:4.1f}x)   "
            f"memory {short_memory:4.0f} -> {long_memory:4.0f} MB ({memory:.2f}x)"
        )
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
