"""Time an update of every model, and of L1-APG, against NanoTrack on one core.

With --accuracy, print their success AUC over the thermal and visible sequences instead.
--models also takes each paper's tracker without the part that makes its claim, as `l1-update`.
"""

import numpy as np
from harness import parser, pin_to_one_core, sequences, time_updates

from sparse_tracking import Tracker
from sparse_tracking.sparse.models.registry import MODEL_NAMES
from sparse_tracking.tools.evaluation.metrics import score
from sparse_tracking.tools.evaluation.peers import Peer

L1_APG = {"l1.trivial_ridge": 5.0, "l1.occlusion_limit": 0.3}
VARIANTS = {name: (name, {}) for name in MODEL_NAMES} | {"l1_apg": ("l1", L1_APG)}
WITHOUT = {
    "l1-update": ("l1", {"l1.anchors": 10}),
    "msam-parts": ("msam", {"msam.part_rows": 1, "msam.part_columns": 1, "msam.part_side": 24}),
    "elgs-graph": ("elgs", {"elgs.smoothness": 0.0}),
    "elgs-rejection": ("elgs", {"elgs.reject_outliers": False}),
    "kpca-subspace": ("kpca", {"kpca.residual_variance": 10.0}),
}
TIMED_FRAMES = 41


def speed(trackers, data):
    """Print the mean time of an update, and its share of NanoTrack's."""
    trackers = trackers | {"nanotrack": Peer("nanotrack", data / "peers")}
    times = {name: [] for name in trackers}
    for sequence in sequences(data, length=TIMED_FRAMES):
        for name, taken in time_updates(trackers, sequence.frames, sequence.truth[0]).items():
            times[name].append(np.median(taken))
    print(f"{'':10} {'ms':>6} {'of NanoTrack':>13}")
    for name, medians in times.items():
        print(f"{name:10} {np.mean(medians):6.2f} {sum(medians) / sum(times['nanotrack']):13.2f}")


def accuracy(runs, data, length):
    """Print each sequence's mean overlap, then the AUC of each group and its range over the seeds.

    `runs` has a list of trackers, one for each seed, under each name.
    """
    scores = []
    print(f"{'mean overlap':26}", *(f"{name:>19}" for name in runs))
    for group, name, frames, truth in sequences(data, length=length):
        row = [[follow(tracker, frames, truth) for tracker in seeds] for seeds in runs.values()]
        overlaps = np.mean([[scored.overlap for scored in seeds] for seeds in row], axis=1)
        print(f"{name:26}", *(f"{mean:19.3f}" for mean in overlaps), flush=True)
        scores.append((group, [[scored.auc for scored in seeds] for seeds in row]))
    for groups in (["thermal"], ["visible"], ["thermal", "visible"]):
        means = np.mean([row for group, row in scores if group in groups], axis=0)
        cells = (f"{seeds.mean():.3f} ({seeds.min():.3f}-{seeds.max():.3f})" for seeds in means)
        print(f"{'AUC ' + ' and '.join(groups):26}", *cells)


def follow(tracker, frames, truth):
    """Return the scores of one run from the first true box."""
    results = [tracker.init(frames[0], truth[0]), *map(tracker.update, frames[1:])]
    return score([result.box for result in results], truth)


def main():
    """Run the benchmark."""
    options = parser(__doc__)
    options.add_argument("--accuracy", action="store_true")
    options.add_argument("--models", nargs="+", choices=VARIANTS | WITHOUT, default=list(VARIANTS))
    options.add_argument("--preset", choices=("default", "paper"), default="default")
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--seeds", type=int, default=1, help="how many, from --seed on")
    options.add_argument("--frames", type=int, help="score only so many of each sequence")
    arguments = options.parse_args()
    pin_to_one_core()
    runs, seeds = {}, range(arguments.seed, arguments.seed + arguments.seeds)
    for name in arguments.models:
        model, changes = (VARIANTS | WITHOUT)[name]
        settings = {"preset": "default" if model == "guided" else arguments.preset, **changes}
        runs[name] = [Tracker(model, seed, settings=settings) for seed in seeds]
    if arguments.accuracy:
        accuracy(runs, arguments.data, arguments.frames)
    else:
        speed({name: trackers[0] for name, trackers in runs.items()}, arguments.data)


if __name__ == "__main__":
    main()
