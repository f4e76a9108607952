"""`net.tiles` beside none: recall and cost on a 1080p picture of four views of a junction."""

import itertools
import time

import harness
import numpy as np
from harness import street_truth

from sparse_tracking import MultiTracker
from sparse_tracking.detection.network import NetworkSettings, open_network
from sparse_tracking.detection.network.layouts import CONFIDENT
from sparse_tracking.detection.recorded import Recorded
from sparse_tracking.imaging.boxes import overlap, shifted
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.evaluation.mot import best_pairs

STARTS = {0: (0, 0), 60: (960, 0), 120: (0, 540), 180: (960, 540)}
FRAMES, SETTLED = 40, 15
SMALL = 48
"""Pixels: the side of a square as large as the largest small vehicle."""


def crowded(clip):
    """Return the frames, and for each its true boxes."""
    source = open_source(clip)
    truth, frames = street_truth(clip), []
    street = [frame.image for frame in source]
    for index in range(FRAMES):
        a, b, c, d = (street[index + start] for start in STARTS)
        boxes = [
            shifted(label.box, *place)
            for start, place in STARTS.items()
            for label in truth.frames.get(index + start, ())
            if not label.ignored
        ]
        frames.append((np.vstack([np.hstack([a, b]), np.hstack([c, d])]), np.array(boxes)))
    return frames


def recall(found, frames):
    """Say what share of the small and of the other vehicles `found` has, once tracks have begun."""
    hits, small = [], []
    for boxes, (_, true) in itertools.islice(zip(found, frames, strict=True), SETTLED, None):
        pairs = best_pairs(overlap(true[:, None], np.reshape(boxes, (1, -1, 4))))
        hits += np.isin(range(len(true)), [row for row, _ in pairs]).tolist()
        small += (true[:, 2] * true[:, 3] < SMALL**2).tolist()
    hits, small = np.array(hits), np.array(small)
    return f"small {hits[small].mean():.2f}, others {hits[~small].mean():.2f}"


def main():
    """Print a line for each setting."""
    data = harness.parser(__doc__).parse_args().data
    frames, usual = crowded(data / "traffic/detrac_40852"), None
    for changes in ({}, {"tiles": 4}, {"tiles": 9}, {"size": 1152}):
        network = open_network(data / "peers/yolox_nano.onnx", NetworkSettings(**changes))
        began = time.process_time()
        passes = {index: network.find(image, index) for index, (image, _) in enumerate(frames)}
        seconds = time.process_time() - began
        usual = usual or seconds
        tracker, tracked = MultiTracker(Recorded(passes), frame_rate=25), []
        for image, _ in frames:
            results = tracker.update(image)
            tracked.append([one.box for one in results if one.state == "tracking"])
        sure = [[one.box for one in found if one.score >= CONFIDENT] for found in passes.values()]
        print(
            f"{changes or 'none'}: {seconds / usual:.2f} times the network's time; recall of "
            f"tracks: {recall(tracked, frames)}; of one pass: {recall(sure, frames)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
