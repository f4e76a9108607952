"""From publishing a 640x512 mono16 image, best effort, to receiving its tracks.

The tracker and the detector are real processes, on generated traffic. Beside them stands the bare
transport: a node that answers at once. Run it with `scripts/run python benchmarks/latency.py`.
"""

import argparse
import gc
import itertools
import sys
import time

import live
import numpy as np
import psutil

from sparse_tracking.nodes.graph import LocalGraph
from sparse_tracking.scene.world import traffic_scene

RATE = 60
CLIP_FRAMES = 600


def footage(vehicles):
    """Return frames without end: a clip that is rendered beforehand, played to and fro."""
    clip = [live.message_of(f.image) for f in traffic_scene(vehicles, length=CLIP_FRAMES)]
    return itertools.cycle(clip + clip[-2:0:-1])


def measure(name, programs, frames, rates, seconds):
    """Print a row for each rate."""
    with LocalGraph() as graph:
        camera = live.Camera(graph)
        children = [graph.start(program) for program in programs]
        children = children or [graph.run("echo", [sys.executable, live.__file__])]
        processes = [psutil.Process(child.pid) for child in children]
        camera.connect(next(frames), len(children))
        camera.play(itertools.islice(frames, RATE), RATE)
        gc.collect()
        gc.freeze()  # The stopwatch must not pause.
        for rate in rates:
            before, began = [sum(p.cpu_times()[:2]) for p in processes], time.monotonic()
            sent, lags = camera.play(itertools.islice(frames, round(rate * seconds)), rate)
            spent = [sum(p.cpu_times()[:2]) - b for p, b in zip(processes, before, strict=True)]
            first, _, last = map(np.median, np.array_split(lags, 3))
            print(
                f"{name:<22}{sent / (time.monotonic() - began - 0.2):6.0f}"
                f"{np.mean(camera.counts):8.1f}{len(lags) / sent:10.1%}"
                f"{np.median(lags):8.1f}{np.percentile(lags, 99):8.1f}{max(lags):8.1f}"
                f"{first:9.1f} ->{last:5.1f}{camera.stolen:8.0%}   "
                + " + ".join(f"{1e3 * cpu / len(lags):.1f}" for cpu in spent),
                flush=True,
            )


def main():
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="of each row (default 20)")
    parser.add_argument("--vehicles", type=int, nargs="+", default=[1, 8], help="(default 1 8)")
    arguments = parser.parse_args()
    print("Times are in ms. `drift` is the median of the first third, and that of the last.")
    print("`CPU` is each process's, for each frame answered: the tracker's + the detector's.")
    print(f"{'':22}    Hz  tracks  answered  median     p99     max        drift    stolen   CPU")
    for index, vehicles in enumerate(arguments.vehicles):
        frames, rates = footage(vehicles), [RATE]
        if index == 0:
            measure("bare transport", [], frames, rates, arguments.seconds)
            rates.append(10 * RATE)
        nodes = ["tracker_node", "detector_node"]
        measure(f"nodes, {vehicles} vehicle(s)", nodes, frames, rates, arguments.seconds)


if __name__ == "__main__":
    main()
