"""What the default model's accuracy rests on.

`ablation`: the AUC with one part taken out at a time.
`absences`: the same for targets that go and come back.
`formats`: the AUC of the same grey footage as different cameras would give it.
`confidence`: how well confidence tells frames on the target from frames off it.
"""

import contextlib
from unittest import mock

import cv2
import jax.numpy as jnp
import numpy as np
from absence import judge, report, with_detector
from harness import parser, sequences
from scipy.stats import mannwhitneyu

from sparse_tracking import Tracker, compile_cache
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.sparse.models.guided import proposal, step
from sparse_tracking.tools.evaluation.metrics import score
from sparse_tracking.tools.evaluation.peers import Peer
from sparse_tracking.tracking.single import tracker as tracker_module

_DRAW = proposal.draw


def _one_peak(noise, response, extent, coasted, count):
    return _DRAW(noise, response, extent, None, count)


def _on_the_prior(noise, response, extent, coasted, count):
    """Draw the particles as the papers do: widely, about the predicted place."""
    poses = _one_peak(noise, response, extent, coasted, count)
    offsets = poses - poses.mean(axis=0)
    centre = jnp.zeros(2) if coasted is None else coasted
    return jnp.pad(centre, (0, 2)) + offsets * np.array([16, 16, 1, 1], np.float32)


# Each has its changes to the settings, and the constants or functions that it replaces.
ABLATIONS = {
    "everything": ({}, []),
    "no proposal": (
        {},
        [
            (proposal, "with_prior", lambda response, *_: 0 * response),
            (proposal, "draw", _on_the_prior),
            (step, "_RESIDUAL_WEIGHT", 5.0),
        ],
    ),
    "no solves": (
        {"guided.scale_gain": 0, "guided.aspect_gain": 0},
        [(step, "_SHIFT_GAIN", 0), (step, "_RESIDUAL_WEIGHT", 0), (step, "_OCCLUDED_EXCESS", 1e9)],
    ),
    "no weighting by residual": ({}, [(step, "_RESIDUAL_WEIGHT", 0)]),
    "no occlusion mask": ({}, [(step, "_OCCLUDED_EXCESS", 1e9)]),
    "one peak only": ({}, [(proposal, "draw", _one_peak)]),
    "no prior on the course": ({}, [(proposal, "_JUMP_COST", 0)]),
    "no motion": ({"guided.motion_weight": 0}, []),
    "no colours": ({"guided.colour_weight": 0}, []),
    "no first-frame anchor": ({"guided.anchor": 0}, []),
    "no steering while unseen": ({"confidence.steer": 1}, []),
}

FORMATS = {
    "8-bit": lambda grey, _: grey,
    "16-bit, 7000-7400": lambda grey, _: np.rint(7000 + grey * (400 / 255)).astype(np.uint16),
    "float kelvin": lambda grey, _: (280 + grey * 0.1).astype(np.float32),
    "black-hot": lambda grey, _: 255 - grey,
    "gain and offset step": lambda grey, late: np.uint16(grey) * (1 + 2 * late) + 900 * late,
}


def follow(tracker, frames, box):
    """Return the result for each frame."""
    frames = iter(frames)
    return [tracker.init(next(frames), box), *map(tracker.update, frames)]


def print_aucs(data, seeds, runs):
    """Print each run's mean AUC by group. A run gives results from frames, a box and a seed."""
    aucs = {(name, group): [] for name in runs for group in ("thermal", "visible")}
    for group, _, frames, truth in sequences(data):
        for name, run in runs.items():
            for seed in range(seeds):
                boxes = [result.box for result in run(frames, truth[0], seed)]
                aucs[name, group].append(score(boxes, truth).auc)
    print(f"{'':28}thermal  visible")
    for name in runs:
        print(f"{name:26}", *(f"{np.mean(aucs[name, g]):8.3f}" for g in ("thermal", "visible")))


# A stored executable would not see the replacements.
@mock.patch.object(compile_cache, "stored", lambda _, build: build(False))
def without(settings, replacements, seeds):
    """Return a tracker for each seed, with one part taken out."""
    tracker_module._compiled_model.cache_clear()
    with contextlib.ExitStack() as stack:
        for replacement in replacements:
            stack.enter_context(mock.patch.object(*replacement))
        trackers = [Tracker(seed=seed, settings=settings) for seed in range(seeds)]
    tracker_module._compiled_model.cache_clear()
    return trackers


def ablation(data, seeds):
    """Take out one part at a time."""

    def run_of(trackers):
        return lambda frames, box, seed: follow(trackers[seed], frames, box)

    runs = {name: run_of(without(*changes, seeds)) for name, changes in ABLATIONS.items()}
    print_aucs(data, seeds, runs)


def absences(data, seeds):
    """Do the same on the real absences, with the detector on."""
    clips = list(sequences(data, ("absence",)))
    for name, changes in ABLATIONS.items():
        outcomes = [
            judge(with_detector(tracker, frames, truth[0]), truth)
            for tracker in without(*changes, seeds)
            for _, _, frames, truth in clips
        ]
        report(name, outcomes)


def formats(data, seeds):
    """Store the footage in each way. The step in gain comes half-way."""

    def stored_as(convert):
        def run(frames, box, seed):
            greys = (cv2.cvtColor(f, cv2.COLOR_BGR2GRAY) if f.ndim == 3 else f for f in frames)
            stored = (convert(grey, 2 * at > len(frames)) for at, grey in enumerate(greys))
            return follow(Tracker(seed=seed), stored, box)

        return run

    print_aucs(data, seeds, {name: stored_as(convert) for name, convert in FORMATS.items()})


def confidence(data, seeds):
    """Pool the frames of all sequences. One in which the target is absent has no overlap."""
    pooled = {"tracker alone": [], "with the detector": [], "NanoTrack": []}
    for _, _, frames, truth in sequences(data, ("thermal", "visible", "absence")):
        runs = [("NanoTrack", follow(Peer("nanotrack", data / "peers"), frames, truth[0]))]
        for seed in range(seeds):
            helped = list(with_detector(Tracker(seed=seed), frames, truth[0]))
            alone = follow(Tracker(seed=seed), frames, truth[0])
            runs += [("with the detector", helped), ("tracker alone", alone)]
        for name, results in runs:
            overlaps = overlap([result.box for result in results], truth)
            pooled[name] += zip(overlaps, (result.confidence for result in results), strict=True)
    for name, rows in pooled.items():
        overlaps, scores = np.transpose(rows)
        on, off = scores[overlaps > 0.5], scores[overlaps < 0.1]
        auroc = mannwhitneyu(on, off).statistic / len(on) / len(off)
        print(f"{name:18} AUROC {auroc:.3f} over {len(on)} frames on the target and {len(off)} off")


def main():
    """Print the figures."""
    parts = {part.__name__: part for part in (ablation, absences, formats, confidence)}
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options.add_argument("--seeds", type=int, default=3)
    arguments = options.parse_args()
    cv2.setNumThreads(1)
    for name in arguments.only:
        parts[name](arguments.data, arguments.seeds)
        print(flush=True)


if __name__ == "__main__":
    main()
