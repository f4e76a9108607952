"""The detection networks: their accuracy in each polarity, and their time.

`accuracy`: AP at an overlap of 0.5 for vehicles of 256 square pixels or more, on the thermal stills
and clips, and on a grey copy of a colour clip. `auto` sees the stills in order, as one clip.
`traffic`: the same on each traffic clip, from plain whole frames, beside its `det.txt`.
`band`: that and the CPU time of YOLOX-nano on every 4th frame, without and with `net.zoom`.
`speed`: the CPU time of each network on one 640x512 frame, in turns.
"""

import functools
import itertools
import time
from typing import NamedTuple

import cv2
import harness
import numpy as np

from sparse_tracking.detection.network import NetworkSettings, open_network
from sparse_tracking.detection.network.polarity import Polarity
from sparse_tracking.detection.recorded import read_detections
from sparse_tracking.imaging.boxes import intersection, overlap
from sparse_tracking.io.sources.opening import open_source

SMALLEST = 256
COCO_VEHICLES = (2, 5, 7)
GREY_CLIPS = ("flir_SCiK", "flir_t3f7", "kitti_0095")
FILES = {"yolox": "yolox_nano.onnx", "yolox416": "yolox_nano_416.onnx"}
EVERY = {"yolox": 1, "yolox416": 1, "detr": 12}


class Truth(NamedTuple):
    """A frame's boxes: those to find, those that do not count, and regions that do not."""

    wanted: np.ndarray
    ignored: np.ndarray
    regions: np.ndarray


def average_precision(found, truths):
    """Return the area under the interpolated precision-recall curve, over all frames."""
    marks = []
    for detections, truth in zip(found, truths, strict=True):
        free = np.ones(len(truth.wanted), bool)
        for box, score, _, label in sorted(detections, key=lambda one: -one.score):
            overlaps = overlap(box, truth.wanted) * free
            area = box.w * box.h
            if label == "motorcycle":
                continue  # Some of the footage leaves two-wheelers unlabelled.
            if overlaps.max(initial=0) >= 0.5:
                free[overlaps.argmax()] = False
                marks.append((score, 1))
            elif not (
                area < SMALLEST
                or overlap(box, truth.ignored).max(initial=0) >= 0.5
                or intersection(box, truth.regions).max(initial=0) > area / 2
            ):
                marks.append((score, 0))
    hits = np.array([hit for _, hit in sorted(marks, key=lambda mark: -mark[0])])
    precision = np.cumsum(hits) / np.arange(1, len(hits) + 1)
    envelope = np.maximum.accumulate(precision[::-1])[::-1]
    return float(envelope @ hits / sum(len(truth.wanted) for truth in truths))


def stills(data):
    """Yield each still and its truth."""
    for path in sorted((data / "stills" / "images").iterdir()):
        image = cv2.imread(str(path))
        text = (data / "stills" / "labels" / f"{path.stem}.txt").read_text()
        rows = np.array(text.split(), float).reshape(-1, 5)
        boxes = rows[np.isin(rows[:, 0], COCO_VEHICLES), 1:] * np.tile(image.shape[1::-1], 2)
        boxes[:, :2] -= boxes[:, 2:] / 2
        large = boxes[:, 2] * boxes[:, 3] >= SMALLEST
        yield image, Truth(boxes[large], boxes[~large], boxes[:0])


def clip_truth(folder):
    """Return a function from a frame's index to its truth."""
    table = np.loadtxt(folder / "gt" / "gt.txt", delimiter=",")

    def at(index):
        rows = table[table[:, 0] == index + 1]
        boxes, region, counts = rows[:, 2:6] - (1, 1, 0, 0), rows[:, 1] < 0, rows[:, 6] > 0
        return Truth(boxes[counts], boxes[~counts & ~region], boxes[region])

    return at


def grey_clip(folder, every):
    """Yield frames of a thermal clip as they are, or of another in grey, each with its truth."""
    truth = clip_truth(folder)
    for frame in open_source(folder):
        if frame.index % every == 0:
            thermal = folder.name.startswith("flir")
            grey = frame.image if thermal else cv2.cvtColor(frame.image, cv2.COLOR_BGR2GRAY)
            yield grey, truth(frame.index)


def opened(data, name, **settings):
    """Return a network by its short name."""
    path = str(data / "peers" / FILES[name]) if name in FILES else name
    return open_network(path, NetworkSettings(**{"mirror": False, "zoom": 1.0, **settings}))


def accuracy(data, names):
    """Compare the polarity that is found with each fixed one."""
    for name in names:
        fixed = [opened(data, name, polarity=polarity) for polarity in ("normal", "inverted")]
        clips = {clip: grey_clip(data / "traffic" / clip, EVERY[name]) for clip in GREY_CLIPS}
        for title, footage in {"stills": stills(data), **clips}.items():
            polarity, rows, truths, runs = Polarity(), [], [], []
            for image, truth in footage:
                both = [network.find(image, 0) for network in fixed]
                rows.append((*both, polarity.look(image, functools.partial(replay, both, runs))))
                truths.append(truth)
            normal, inverted, auto = (average_precision(f, truths) for f in zip(*rows, strict=True))
            print(
                f"{name}, {title}: normal {normal:.3f}, inverted {inverted:.3f}, auto {auto:.3f} "
                f"at {len(runs) / len(rows):.2f} runs a frame",
                flush=True,
            )


def replay(both, runs, inverted):
    """Give what a network has found in one polarity, and count the run."""
    runs.append(inverted)
    return both[inverted]


def traffic(data, names):
    """Run each network in the polarity that it chooses."""
    for name in names:
        for folder in sorted((data / "traffic").iterdir()):
            source, truth, network = open_source(folder), clip_truth(folder), opened(data, name)
            recorded = read_detections(folder / "det" / "det.txt", source)
            rows = [
                (network.find(image, index), recorded.find(image, index), truth(index))
                for index, _, image in source
                if index % EVERY[name] == 0
            ]
            ours, theirs, truths = zip(*rows, strict=True)
            print(
                f"{name}, {folder.name}: {average_precision(ours, truths):.3f}; "
                f"det.txt {average_precision(theirs, truths):.3f}",
                flush=True,
            )


def band(data, _):
    """Give each frame to both in turn."""
    for folder in sorted((data / "traffic").iterdir()):
        networks = [opened(data, "yolox", zoom=zoom) for zoom in (1.0, NetworkSettings.zoom)]
        truth, truths, found, seconds = clip_truth(folder), [], ([], []), [0.0, 0.0]
        for index, _, image in itertools.islice(open_source(folder), 0, None, 4):
            truths.append(truth(index))
            for number, network in enumerate(networks):
                start = time.process_time()
                found[number].append(network.find(image, index))
                seconds[number] += time.process_time() - start
        without, enlarged = (average_precision(rows, truths) for rows in found)
        ratio = seconds[1] / seconds[0]
        print(f"{folder.name}: {without:.3f}, with the band {enlarged:.3f} in {ratio:.2f} the time")


def speed(data, names):
    """Time the networks, each after a run that has warmed the caches."""
    image = next(stills(data))[0]
    networks = {name: opened(data, name, polarity="inverted") for name in names}
    times = {name: [] for name in names}
    for _ in range(10):
        for name, network in networks.items():
            network.find(image, 0)
            start = time.process_time()
            network.find(image, 0)
            times[name].append(1e3 * (time.process_time() - start))
    for name, own in times.items():
        ratio = np.median(np.divide(own, times[names[0]]))
        print(f"{name}: {np.median(own):.0f} ms, {ratio:.1f} times {names[0]}")


def main():
    """Run the chosen protocols."""
    protocols = {f.__name__: f for f in (accuracy, traffic, band, speed)}
    parser = harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=protocols, default=list(protocols))
    parser.add_argument("--networks", nargs="+", choices=EVERY, default=["yolox", "detr"])
    arguments = parser.parse_args()
    harness.pin_to_one_core()
    for name in arguments.only:
        protocols[name](arguments.data, arguments.networks)


if __name__ == "__main__":
    main()
