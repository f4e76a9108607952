"""What a gallery of six classes adds to an update, against the same tracker without one."""

import time

import harness
import numpy as np

from sparse_tracking import Tracker
from sparse_tracking.tools.cli.crops import folder_examples
from sparse_tracking.tracking.recognition.building import select_gallery

CLASSIFIERS = ("sparse", "ppca")


def main():
    """Print the mean time and the slow updates, with each classifier and without."""
    data = harness.parser(__doc__).parse_args().data
    harness.pin_to_one_core()
    gallery = select_gallery(folder_examples(data / "classes" / "flir" / "train")[0])
    trackers = {"no gallery": Tracker()}
    for kind in CLASSIFIERS:
        start = time.perf_counter()
        trackers[kind] = Tracker(gallery=gallery, settings={"recognition.classifier": kind})
        print(f"{kind}: fitted to {gallery} in {time.perf_counter() - start:.1f} s")
    times = {name: [] for name in trackers}
    for sequence in harness.sequences(data, ("thermal",), length=150):
        # The faster of two runs, frame by frame, leaves out what the machine did meanwhile.
        runs = [
            harness.time_updates(trackers, sequence.frames, sequence.truth[0]) for _ in range(2)
        ]
        for name in trackers:
            times[name] += np.min([run[name] for run in runs], axis=0).tolist()
    plain = np.mean(times["no gallery"])
    for name, own in times.items():
        slow = np.percentile(own, (99, 100)) / np.median(own)
        print(
            f"{name:10}  mean {np.mean(own):.2f} ms ({np.mean(own) / plain - 1:+.0%})  "
            f"99th percentile {slow[0]:.2f} and slowest {slow[1]:.2f} times the median"
        )


if __name__ == "__main__":
    main()
