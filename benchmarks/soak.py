"""The nodes' memory and latency over a long run, with classified vehicles coming and going.

Run it with `scripts/run python benchmarks/soak.py --minutes 20`. With `--network` and `--clip`, a
network finds the vehicles in real footage, which is played to and fro.
"""

import argparse
import itertools
from pathlib import Path

import live
import numpy as np
import psutil

from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.nodes.graph import LocalGraph
from sparse_tracking.scene.world import gallery_crops, traffic_scene
from sparse_tracking.tracking.recognition.building import build_gallery

RATE = 30
PERIODS = 10


def main():
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20, help="(default 20)")
    parser.add_argument("--vehicles", type=int, default=4, help="at any time (default 4)")
    parser.add_argument("--network", default="", help="an ONNX file, or detr")
    parser.add_argument("--clip", type=Path, help="footage, in place of the generated traffic")
    arguments = parser.parse_args()
    frames = (live.message_of(frame.image) for frame in traffic_scene(arguments.vehicles))
    if arguments.clip:
        clip = [live.message_of(live.as_mono16(f.image)) for f in open_source(arguments.clip)]
        frames = itertools.cycle(clip + clip[-2:0:-1])
    period = max(round(arguments.minutes * 60 * RATE / PERIODS), 1)
    rows = []
    with LocalGraph() as graph:
        build_gallery(gallery_crops()).save(gallery := graph.folder / "gallery.npz")
        children = live.start_nodes(graph, gallery=gallery, network=arguments.network)
        camera = live.Camera(graph)
        camera.connect(next(frames), len(children))
        print(
            "minute  tracks so far  looks  answered  median ms  p99 ms  tracker MiB  detector MiB",
            " stolen",
        )
        for index in range(1, PERIODS + 1):
            sent, lags = camera.play(itertools.islice(frames, period), RATE)
            graph.wait(lambda: camera.lags, "tracks", 1)
            memory = [psutil.Process(child.pid).memory_info().rss / 2**20 for child in children]
            rows.append([np.median(lags), np.percentile(lags, 99), *memory])
            print(
                f"{index * arguments.minutes / PERIODS:6.1f}{camera.newest_id:15}"
                f"{len(camera.looks):7}"
                "{:10.1%}{:11.1f}{:8.1f}{:13.1f}{:14.1f}".format(len(lags) / sent, *rows[-1]),
                f"{camera.stolen:7.0%}",
                flush=True,
            )
        faults = sum(child.log.count("Traceback") for child in children)
    # The first period fills the history, the caches and the shared memory.
    median, _, tracker, detector = np.mean(rows[-3:], axis=0) - np.mean(rows[1:4], axis=0)
    print(
        f"From periods 2-4 to the last three: median {median:+.1f} ms, "
        f"tracker {tracker:+.1f} MiB, detector {detector:+.1f} MiB. Faults logged: {faults}."
    )


if __name__ == "__main__":
    main()
