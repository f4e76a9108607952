"""The cost of a whole `Tracker.update` on one core: beside NanoTrack, by stage and by size."""

import functools
import itertools
import os
import subprocess
import sys
import tempfile

import cv2
import jax
import numpy as np
import psutil
from harness import parser, pin_to_one_core, sequences, time_updates, timed

from sparse_tracking import Box, Tracker
from sparse_tracking.evaluation.peers import Peer
from sparse_tracking.models.guided import colours, correlation, dictionary, proposal, step, window
from sparse_tracking.models.guided.model import Guided
from sparse_tracking.models.guided.motion import independent_motion
from sparse_tracking.models.guided.settings import GuidedSettings
from sparse_tracking.runtime import compile_for
from sparse_tracking.scene.terrain import clouds

_START = """
import time
began = time.perf_counter()
import jax, numpy as np
print(time.perf_counter() - began)
from sparse_tracking import Tracker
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


def stages(_):
    """Time each stage. Those inside the step are compiled alone, less the cost of a call."""
    (frame, *_), box = swaying((512, 640), (48, 32))
    settings, tracker = GuidedSettings(), Tracker()
    tracker.init(frame, box)
    model = Guided(settings, "cpu")
    state = model.init(frame, box, 0)
    known, cut = state.known, functools.partial(window.cut_window, frame, box, state.extent)
    planes, pose = cut(), np.zeros(4, np.float32)
    half = step.halve(planes)
    moving = independent_motion(known.last_picture, half[0], known.extent / 2)
    response = correlation.respond(correlation.correlate(known.trained, known.spectrum))

    def colour(half, known):
        bins, size = colours.bins_of(half), known.extent / 2
        return colours.respond(known.histograms, bins, size), colours.histograms(bins, pose, size)

    def propose(grey, half, moving, trained):
        spectrum = proposal.spectrum_of(grey, half, moving)
        return correlation.respond(correlation.correlate(trained, spectrum))

    inside = {
        "call": (lambda pose: pose + 1, pose),
        "motion": (independent_motion, known.last_picture, half[0], known.extent / 2),
        "colours": (colour, half, known),
        "features and response": (propose, planes.grey, half, moving, known.trained),
        "particles and their solves": (
            lambda *given: step.estimate(settings, *given, pose[:2]),
            *(np.int32(0), known, planes.grey, response),
        ),
        "new templates": (dictionary.cut_templates, planes.grey, known.extent, pose),
        "training the filter": (correlation.train, known.spectrum, known.extent / 4),
    }
    calls = {
        name: functools.partial(compile_for("cpu", *parts), *jax.device_put(parts[1:]))
        for name, parts in inside.items()
    }
    turns = itertools.cycle([state, model.step(state, frame)[0]])
    calls |= {"window": cut, "model": lambda: model.step(next(turns), frame)}
    calls["update"] = lambda: tracker.update(frame)
    rounds = [[timed(call) for call in calls.values()] for _ in range(500)]
    pairs = np.reshape(rounds, (-1, 2, len(calls))).mean(axis=1)
    times = dict(zip(calls, np.median(pairs, axis=0), strict=True))
    shares = {name: times[name] - times["call"] for name in list(inside)[1:]}
    for name in ("new templates", "training the filter"):
        shares[name] /= 2  # They take turns.
    shares["window on the host"] = times["window"]
    shares["dispatch, copies, the rest of the step"] = times["model"] - sum(shares.values())
    shares["checks, confidence, result"] = times["update"] - times["model"]
    for name, taken in (shares | {"update": times["update"]}).items():
        print(f"{name:40}{taken:6.2f} ms{taken / times['update']:6.0%}")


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
    parts = {part.__name__: part for part in (memory, peer, stages, sizes, particles, start)}
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = options.parse_args()
    pin_to_one_core()
    for name in arguments.only:
        parts[name](arguments.data)
        print(flush=True)


if __name__ == "__main__":
    main()
