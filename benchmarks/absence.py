"""A target that goes and comes back, followed from its first box with the detector on.

Besides the real absences, each other sequence gets three made ones: a pasted occluder, a pan
that loses the target, and a cut to another sequence.
"""

import copy
import functools
import itertools
from typing import NamedTuple

import cv2
import numpy as np
from harness import parser

from sparse_tracking import Tracker
from sparse_tracking.api.pipeline import Pipeline
from sparse_tracking.imaging.boxes import Box, overlap, share_inside
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.evaluation.metrics import score
from sparse_tracking.tools.evaluation.peers import Peer
from sparse_tracking.tools.truth.matching import sequence_truth

GOES, RETURNS, LENGTH = 25, 55, 80
RAMP = 6
PATIENCE = 10


class Outcome(NamedTuple):
    """One run. `delays` has the frames from each return until the target was held again."""

    long_term_f: float
    absent: int
    absent_claimed: int
    delays: list
    elsewhere: int


def with_detector(tracker, frames, box):
    """Yield the result for each frame, from a copy of `tracker` that the detector helps."""
    pipeline = Pipeline(functools.partial(copy.copy, tracker), box)
    for stamp, image in enumerate(frames):
        yield pipeline.process(image, stamp)[0].result


def nanotrack(frames, box, weights):
    """Yield NanoTrack's result for each frame."""
    peer = Peer("nanotrack", weights)
    yield peer.init(frames[0], box)
    yield from map(peer.update, frames[1:])


def judge(results, truth):
    """Score one run."""
    results = list(results)
    boxes = np.array([result.box for result in results])
    claimed = np.array([result.state == "tracking" for result in results])
    absent, overlaps = np.isnan(truth[:, 0]), overlap(boxes, truth)
    held = np.flatnonzero(claimed & (overlaps > 0.5))
    returns = np.flatnonzero(absent[:-1] & ~absent[1:]) + 1
    delays = [float(np.append(held[held >= start] - start, np.inf)[0]) for start in returns]
    elsewhere = int((claimed & ~absent & (overlaps < 0.1)).sum())
    long_term_f = score(boxes, truth, claimed).long_term_f
    return Outcome(long_term_f, int(absent.sum()), int((claimed & absent).sum()), delays, elsewhere)


def depth(index):
    """Return how far the disturbance has come: 0 outside the absence and 1 in its middle."""
    return float(np.clip(min(index - GOES + 1, RETURNS - index) / RAMP, 0, 1))


def occluder(index, image, box, other):
    """Slide a piece of another sequence over the target and off its far side."""
    x, y, w, h = box
    left = x - 0.2 * w + 1.4 * w * (1 - depth(index)) * (-1 if index < GOES + RAMP else 1)
    patch = cv2.resize(other[0], (max(round(2.8 * w), 2), max(round(2.8 * h), 2)))
    piece = patch[round(0.7 * h) : round(2.1 * h), round(0.7 * w) : round(2.1 * w)]
    image = image.copy()
    if depth(index):
        shift = np.array([[1, 0, round(left)], [0, 1, round(y - 0.2 * h)]], float)
        cv2.warpAffine(piece, shift, image.shape[1::-1], image, 0, cv2.BORDER_TRANSPARENT)
    hidden = share_inside(Box(x - left, 0, w, h), (h, 1.4 * w))
    return image, box if hidden < 0.5 else np.nan


def pan(index, image, box, _):
    """Swing the view until the target is beyond the nearer side, and back."""
    x, y, w, h = box
    width = image.shape[1]
    by = depth(index) * (-x - 1.2 * w if x + w / 2 < width / 2 else width - x + 0.2 * w)
    shift = np.array([[1, 0, by], [0, 1, 0]], float)
    image = cv2.warpAffine(image, shift, image.shape[1::-1], borderMode=cv2.BORDER_REPLICATE)
    moved = Box(x + by, y, w, h)
    return image, moved if share_inside(moved, image.shape) > 0.5 else np.nan


def cut(index, image, box, other):
    """Show another sequence."""
    if depth(index):
        return cv2.resize(other[index], image.shape[1::-1]), np.nan
    return image, box


def with_absence(disturb, frames, truth, other):
    """Return the frames and the truth after `disturb`."""
    if other[0].ndim != frames[0].ndim:
        code = cv2.COLOR_BGR2GRAY if frames[0].ndim == 2 else cv2.COLOR_GRAY2BGR
        other = [cv2.cvtColor(image, code) for image in other]
    images, boxes = [], truth.copy()
    for index, image in enumerate(frames):
        image, boxes[index] = disturb(index, image, truth[index], other)
        images.append(image)
    return images, boxes


def load(folder, length=None):
    """Return a sequence's first frames and their truth."""
    frames = [frame.image for frame in itertools.islice(open_source(folder), length)]
    return frames, sequence_truth(folder)[:length]


def report(name, outcomes):
    """Print the sum of some runs."""
    delays = [delay for outcome in outcomes for delay in outcome.delays]
    absent, claimed = np.sum([(o.absent, o.absent_claimed) for o in outcomes], axis=0)
    print(
        f"{name:32} F {np.mean([outcome.long_term_f for outcome in outcomes]):.3f}"
        f"  absent and not tracking {1 - claimed / absent:6.1%}"
        f"  regained in {PATIENCE} frames {sum(d <= PATIENCE for d in delays)}/{len(delays)}"
        f"  runs that held something else {sum(o.elsewhere > 3 for o in outcomes)}/{len(outcomes)}",
        flush=True,
    )


def main():
    """Print the figures."""
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=3, help="runs of each real absence")
    options.add_argument("--each", action="store_true", help="print every run")
    arguments = options.parse_args()
    data, outcomes = arguments.data, {}

    def run(kind, name, frames, truth, seeds):
        runs = [("ours", with_detector(Tracker(seed=s), frames, truth[0])) for s in range(seeds)]
        for method, results in [*runs, ("NanoTrack", nanotrack(frames, truth[0], data / "peers"))]:
            outcome = judge(results, truth)
            outcomes.setdefault(f"{kind}, {method}", []).append(outcome)
            if arguments.each:
                print(kind, name, method, outcome)

    for folder in sorted((data / "absence").iterdir()):
        run("real", folder.name, *load(folder), arguments.seeds)
    thermal, visible = (sorted((data / group).iterdir()) for group in ("thermal", "visible"))
    for place, folder in enumerate(thermal + visible):
        # From the other group, since several thermal sequences share a video.
        others = visible if folder in thermal else thermal
        other, _ = load(others[place % len(others)], LENGTH)
        frames, truth = load(folder, LENGTH)
        for disturb in (occluder, pan, cut):
            run(disturb.__name__, folder.name, *with_absence(disturb, frames, truth, other), 1)
    for name, runs in outcomes.items():
        report(name, runs)


if __name__ == "__main__":
    main()
