"""The cost of a whole `Tracker.update` on one core: beside NanoTrack, by stage and by size."""

import contextlib
import itertools
import os
import subprocess
import sys
import tempfile
import time
from unittest import mock

import cv2
import jax
import numpy as np
import psutil
from harness import parser, pin_to_one_core, sequences, time_updates, timed

from sparse_tracking import Box, Tracker
from sparse_tracking.scene.terrain import clouds
from sparse_tracking.sparse.models.guided import model
from sparse_tracking.sparse.models.guided.settings import GuidedSettings
from sparse_tracking.tools.evaluation.peers import Peer
from sparse_tracking.tracking.camera.change import signature_of
from sparse_tracking.tracking.multi.predicted import PredictedTracker

_START = """
import time
began = time.perf_counter()
import jax, numpy as np
print(time.perf_counter() - began)
from sparse_tracking import Tracker
from sparse_tracking.tracking.camera.change import signature_of
from sparse_tracking.tracking.multi.predicted import PredictedTracker
frame, tracker = np.random.default_rng(0).random((512, 640)), Tracker()
tracker.init(frame, (300, 200, 60, 40))
tracker.update(frame)
print(time.perf_counter() - began)
"""


def swaying(shape, size, length=40):
    """Return one period of 16-bit frames that sway, and a box of `size` at their centre."""
    grains = [size[0] * share for share in (1, 0.3, 0.1)]
    ground = 28_000 + 100 * clouds(np.random.default_rng(0), shape, *grains)
    turns = np.arange(length) * 2 * np.pi / length
    frames = [np.roll(ground, round(0.2 * size[0] * np.sin(turn)), 1) for turn in turns]
    box = Box.around(shape[1] / 2, shape[0] / 2, *size)
    return [frame.astype(np.uint16) for frame in frames], box


def medians(cases, rounds=10):
    """Return the median update of each named `(tracker, frames, box)`. They take turns."""
    times = {name: [] for name in cases}
    for _, (name, (tracker, frames, box)) in itertools.product(range(rounds), cases.items()):
        times[name] += time_updates({name: tracker}, frames, box)[name]
    return {name: np.median(taken) for name, taken in times.items()}


def peer(data):
    """Time the first 200 frames of every sequence."""
    trackers = {"guided": Tracker(), "NanoTrack": Peer("nanotrack", data / "peers")}
    times = {name: [] for name in trackers}
    for sequence in sequences(data, length=200):
        for name, taken in time_updates(trackers, sequence.frames, sequence.truth[0]).items():
            times[name] += taken
    for name, taken in times.items():
        median, slow = np.percentile(taken, (50, 99))
        print(
            f"{name:10} mean {np.mean(taken):.2f} ms, "
            f"{np.mean(taken) / np.mean(times['NanoTrack']):.2f} of NanoTrack's; "
            f"median {median:.2f}, p99 {slow:.2f} ({slow / median:.2f} times the median)"
        )


def kinds(_):
    """Time a start, an update around a predicted box, and one of a lost target."""
    frames, box = swaying((512, 640), (48, 32))
    away = [
        np.random.default_rng(n).permutation(frame.T).T.copy() for n, frame in enumerate(frames)
    ]
    tracker, lost = Tracker(), Tracker()
    predicted = PredictedTracker(tracker)
    lost.init(frames[0], box)
    for frame in [np.zeros_like(frames[0])] * 100:
        lost.update(frame)
    times = {name: [] for name in ("update", "init", "externally predicted", "lost")}
    for _ in range(10):
        times["update"] += time_updates({"": tracker}, frames, box)[""]
        times["init"].append(timed(tracker.init, frames[0], box))
        predicted.init(frames[0], box)
        times["externally predicted"] += [
            timed(predicted.update, frame, None, box, signature_of(frame)) for frame in frames[1:]
        ]
        times["lost"] += [timed(lost.update, frame) for frame in away]
    _print_ratios({name: np.mean(taken) for name, taken in times.items()})


def stages(_):
    """Time the parts of an update, as they are called in it."""
    (frames, box), tracker = swaying((512, 640), (48, 32)), Tracker()
    parts = {
        "the window, on the host": (model, "cut_window"),
        "finding on the fast path: proposal and solves": (tracker._parts.model, "_find_fast"),
        "finding any other": (tracker._parts.model, "_find"),
        "learning": (tracker._parts.model, "_learn"),
    }
    totals = dict.fromkeys(parts, 0.0)

    def clocked(name, function):
        def call(*arguments):
            began = time.process_time()
            result = jax.block_until_ready(function(*arguments))
            totals[name] += 1e3 * (time.process_time() - began)
            return result

        return call

    with contextlib.ExitStack() as stack:
        for name, (owner, member) in parts.items():
            timer = clocked(name, getattr(owner, member))
            stack.enter_context(mock.patch.object(owner, member, timer))
        times = time_updates({"update": tracker}, 25 * frames, box)["update"]
    totals["the rest: the whole picture, confidence, the result"] = sum(times) - sum(
        totals.values()
    )
    for name, taken in totals.items():
        print(f"{name:52}{taken / len(times):6.2f} ms{taken / sum(times):6.0%}")


def sizes(_):
    """Time a larger frame and a larger target, in 16-bit grey and in BGR."""
    shapes = {
        "640x512, 48x32 target": ((512, 640), (48, 32)),
        "1920x1080, 48x32 target": ((1080, 1920), (48, 32)),
        "1920x1080, 480x320 target": ((1080, 1920), (480, 320)),
    }
    grey = {name: (Tracker(), *swaying(*shape)) for name, shape in shapes.items()}
    colour = {
        name: (tracker, [cv2.applyColorMap(_bytes(frame), 1) for frame in frames], box)
        for name, (tracker, frames, box) in grey.items()
    }
    for kind, cases in (("mono16", grey), ("bgr8", colour)):
        _print_ratios({f"{kind} {name}": taken for name, taken in medians(cases).items()})


def particles(_):
    """Time up to ten times as many particles."""
    clip, default = swaying((512, 640), (48, 32)), GuidedSettings().particles
    counts = [factor * default for factor in (1, 2, 5, 10)]
    trackers = {f"{n} particles": Tracker(settings={"guided.particles": n}) for n in counts}
    _print_ratios(medians({name: (tracker, *clip) for name, tracker in trackers.items()}))


def memory(_):
    """Print the resident memory over 50,000 frames."""
    (frames, box), tracker = swaying((512, 640), (48, 32)), Tracker()
    tracker.init(frames[0], box)
    for count, frame in zip(range(1, 50_001), itertools.cycle(frames), strict=False):
        result = tracker.update(frame)
        if count in (1_000, 10_000, 25_000, 50_000):
            megabytes = psutil.Process().memory_info().rss / 1e6
            print(f"{count:6} frames: {megabytes:.1f} MB, {result.state}", flush=True)


def start(_):
    """Time a new process from its first import to its first result."""
    with tempfile.TemporaryDirectory() as cache:
        variables = {**os.environ, "XDG_CACHE_HOME": cache}
        for name in ("first", "second", "third"):
            output = subprocess.check_output([sys.executable, "-c", _START], env=variables)
            importing, seconds = map(float, output.split())
            print(f"{name} start: {seconds:.2f} s, of which {importing:.2f} s to import JAX")


def _bytes(frame):
    return cv2.normalize(frame, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)


def _print_ratios(times):
    for name, taken in times.items():
        print(f"{name:34}{taken:6.2f} ms {taken / next(iter(times.values())):5.2f}x")


def main():
    """Print the figures. Memory comes first, while the process holds nothing else."""
    parts = {part.__name__: part for part in (memory, peer, kinds, stages, sizes, particles, start)}
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = options.parse_args()
    pin_to_one_core()
    for name in arguments.only:
        parts[name](arguments.data)
        print(flush=True)


if __name__ == "__main__":
    main()
