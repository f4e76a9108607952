"""What the benchmarks share: arguments, footage and fair timing."""

import argparse
import itertools
import os
import time
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.io.sources.opening import open_source, truth_file_in
from sparse_tracking.runtime import claim_process
from sparse_tracking.tools.truth.matching import TruthFile, sequence_truth
from sparse_tracking.tools.truth.options import TruthOptions

# What the street clips leave unlabelled.
STREET_TRUTH = TruthOptions(unlabelled=("person", "bicycle", "motorcycle"), min_area=256)


class Sequence(NamedTuple):
    """Decoded frames and their true boxes."""

    group: str
    name: str
    frames: list
    truth: np.ndarray


def parser(description):
    """Return a parser that takes the data folder, and set JAX up as our executables do."""
    claim_process()
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_ERROR)  # NanoTrack is noisy.
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--data", type=Path, default=Path("../shared/data"))
    return result


def run_parts(description, *parts):
    """Call those of `parts` that `--only` names, or else all, with the data folder."""
    named, options = {part.__name__: part for part in parts}, parser(description)
    options.add_argument("--only", choices=named, action="append")
    arguments = options.parse_args()
    for name in arguments.only or named:
        named[name](arguments.data)


def street_truth(folder):
    """Return the true tracks of a street clip."""
    return TruthFile(truth_file_in(folder), open_source(folder), STREET_TRUTH).many()


def sequences(data, groups=("thermal", "visible"), length=None):
    """Yield the sequences of `groups`, one in memory at a time, cut to `length` frames."""
    for group in groups:
        for folder in sorted((data / group).iterdir()):
            frames = [frame.image for frame in itertools.islice(open_source(folder), length)]
            yield Sequence(group, folder.name, frames, sequence_truth(folder)[:length])


def pin_to_one_core():
    """Keep this process on one core. Call it before a tracker is built."""
    core = max(os.sched_getaffinity(0))
    for thread in Path("/proc/self/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})
    cv2.setNumThreads(1)


def time_updates(trackers, frames, box):
    """Return each named tracker's milliseconds for each update.

    The trackers take turns of twenty frames, so that whatever else the machine does slows all.
    """
    times = {name: [] for name in trackers}
    for tracker in trackers.values():
        tracker.init(frames[0], box)
    for first in range(1, len(frames), 20):
        for name, tracker in trackers.items():
            times[name] += [timed(tracker.update, frame) for frame in frames[first : first + 20]]
    return times


def timed(function, *arguments):
    """Return the milliseconds that one call takes."""
    start = time.perf_counter()
    function(*arguments)
    return 1e3 * (time.perf_counter() - start)
