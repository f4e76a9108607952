"""The cost of several cameras, and the check of whether a camera can see."""

import itertools
import subprocess
import sys
import time

import harness
import numpy as np

from sparse_tracking import FusionTracker, InputError, open_source
from sparse_tracking.tracking.camera.sight import Sight

DRIVE, FRAMES, EVERY = "calibrated/kitti_0003", 100, 2


def cost(data):
    """Print the time and memory of 1, 2 and 4 cameras, at the same total rate of passes."""
    for count in (1, 2, 4):
        script = (
            f"import cameras, pathlib; cameras.run({count}, pathlib.Path({str(data.resolve())!r}))"
        )
        subprocess.run([sys.executable, "-c", script], cwd=sys.path[0], check=True)


def run(count, data):
    """Track the drive with so many cameras, which each see all of it."""
    harness.parser("")
    drive = data / DRIVE
    own = {"camera": drive / "camera.yaml", "camera_height": 1.65, "poses": drive / "poses.txt"}
    names = {str(number): {} for number in range(count)}
    network = data / "peers/yolox_nano.onnx"
    tracker, seconds = FusionTracker(network, cameras=names, detect_every=EVERY * count, **own), 0.0
    for frame in itertools.islice(open_source(drive), FRAMES):
        start = time.process_time()
        for name in names:
            tracker.update(frame, camera=name)
        seconds += (time.process_time() - start) * (frame.index >= 10)
    peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]  # noqa: PTH123, SIM115
    print(f"{count}: {1e3 * seconds / (FRAMES - 10):.1f} ms a stamp, {int(peak) / 1024:.0f} MiB")


def sight(data):
    """Print each clip on which a camera is said not to see, and the time of the check."""
    times, clips = [], 0
    for folder in sorted(data.glob("*/*")):
        watch, last, faults = Sight(), None, set()
        try:
            for frame in itertools.islice(open_source(folder), 300):
                repeats, last, start = (
                    np.array_equal(frame.image, last),
                    frame.image,
                    time.process_time(),
                )
                watch.look(frame.image, frame.stamp, repeats=repeats)
                times.append(time.process_time() - start)
                faults.add(watch.fault)
        except InputError:
            continue
        clips += 1
        if any(faults):
            print(folder, *filter(None, faults))
    print(f"{clips} clips; {1e3 * np.mean(times):.3f} ms a frame")


if __name__ == "__main__":
    harness.run_parts(__doc__, cost, sight)
