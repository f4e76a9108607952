"""A target that goes and comes back, followed from its first box with the detector on.

Besides the real absences, each other sequence gets the made ones of `returns.py`.
"""

import copy
import functools
import itertools
from typing import NamedTuple

import numpy as np
from harness import parser
from returns import ABSENCES, LONGEST, with_absence

from sparse_tracking import Tracker
from sparse_tracking.api.pipeline import Pipeline
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.evaluation.metrics import score
from sparse_tracking.tools.evaluation.peers import Peer
from sparse_tracking.tools.truth.matching import sequence_truth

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
        other, _ = load(others[place % len(others)], LONGEST)
        frames, truth = load(folder, LONGEST)
        for kind, absence in ABSENCES.items():
            run(kind, folder.name, *with_absence(absence, frames, truth, other), 1)
    for name, runs in outcomes.items():
        report(name, runs)


if __name__ == "__main__":
    main()
