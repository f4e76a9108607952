"""Tracking with no first box: accuracy, identities, false tracks, and the time for eight."""

import collections
import itertools
import time

import numpy as np
from harness import parser, pin_to_one_core
from traffic import Tally, labelled_video

from sparse_tracking import Tracker
from sparse_tracking.detection.detector import Detector
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.scene.world import crossing_scene, demo_scene, traffic_scene
from sparse_tracking.sources.opening import open_source
from sparse_tracking.tracks.keeper import TrackKeeper, hints
from sparse_tracking.tracks.pipeline import Pipeline
from sparse_tracking.truth.matching import sequence_truth


def seen(tracks):
    """Return the tracks whose targets are in sight."""
    return [track for track in tracks if track.result.state == "tracking"]


def accuracy(data):
    """Print the F1 of the tracks' boxes on each labelled video."""
    for folder in sorted((data / "detection").iterdir()):
        pipeline, tally, ids = Pipeline(Tracker), Tally(), set()
        for stamp, (image, boxes) in enumerate(labelled_video(folder)):
            tracks = seen(pipeline.process(image, stamp))
            tally.add([track.result.box for track in tracks], boxes)
            ids.update(track.id for track in tracks)
        print(f"{folder.name}: {tally}, {len(ids)} tracks")


def identities(_, seeds=5):
    """Print how many generated vehicles had one id of their own from start to end."""
    for make_scene in (crossing_scene, demo_scene):
        kept = vehicles = started = 0
        for scene in map(make_scene, range(seeds)):
            pipeline, ids, pairs, every = Pipeline(Tracker), set(), set(), set()
            for frame in scene:
                for track in seen(pipeline.process(frame.image, frame.stamp)):
                    ids.add(track.id)
                    for truth in scene.truth(frame.index):
                        every.add(truth.id)
                        if truth.visible > 0.9 and overlap(track.result.box, truth.box) > 0.5:
                            pairs.add((truth.id, track.id))
            per_vehicle, per_track = map(collections.Counter, zip(*pairs, strict=True))
            kept += sum(per_vehicle[v] == per_track[t] == 1 for v, t in pairs)
            vehicles, started = vehicles + len(every), started + len(ids)
        print(f"{make_scene.__name__}: {kept} of {vehicles} vehicles kept one id; {started} tracks")


def driving(data):
    """Print the tracks a minute that never lie on the labelled target of a driving clip.

    Each clip labels one target, so a track on another road user counts too: an upper bound.
    """
    folders = sorted((data / "thermal").glob("flir_*"))
    for video, clips in itertools.groupby(folders, lambda folder: folder.name.split("_")[1]):
        folder = max(clips, key=lambda clip: len(sequence_truth(clip)))
        truth, pipeline, ids, true_ids = sequence_truth(folder), Pipeline(Tracker), set(), set()
        for frame in open_source(folder):
            for track in seen(pipeline.process(frame.image, frame.stamp)):
                ids.add(track.id)
                if overlap(track.result.box, truth[frame.index]) > 0.3:
                    true_ids.add(track.id)
        rate = len(ids - true_ids) / (len(truth) / 30 / 60)
        print(f"{video}, {len(truth)} frames: at most {rate:.0f} false tracks a minute")


def speed(_):
    """Print each part's time in the frames with eight tracks. Here they share one core."""
    pin_to_one_core()
    keeper, detector, known, times = TrackKeeper(Tracker), Detector(), [], []
    for frame in traffic_scene(8, length=900):
        start = time.perf_counter()
        tracks = keeper.update(frame.image, frame.stamp)
        middle = time.perf_counter()
        keeper.add_detections(frame.stamp, detector.detect(frame.image, frame.stamp, known))
        if len(tracks) >= 8:
            times.append((middle - start, time.perf_counter() - middle))
        known = hints(tracks)
    print(
        f"640x512, {len(times)} frames with 8 tracks or more; a 30 Hz camera allows 33.3 ms a core"
    )
    for name, part in zip(("tracks", "detector"), 1e3 * np.array(times).T, strict=True):
        print(f"  {name:9}{part.mean():5.1f} ms, p99 {np.percentile(part, 99):.1f}")


def main():
    """Print the figures."""
    parts = {part.__name__: part for part in (accuracy, identities, driving, speed)}
    options = parser(__doc__)
    options.add_argument("--only", choices=parts, action="append")
    arguments = options.parse_args()
    for name in arguments.only or parts:
        parts[name](arguments.data)


if __name__ == "__main__":
    main()
