"""Recognition accuracy: on crops, on true boxes, and on the tracker's own boxes.

`classes`: balanced accuracy on each `test` folder from a gallery of its `train` folder.
`identity`: each FLIR vehicle is a class. 36 evenly spaced true boxes from the first half of its
sequence are the gallery, and every third frame of the second half is a probe.
`unknown`: `identity` with each vehicle left out of the gallery in turn.
`tracks`: the class that each FLIR track ends with, by the gallery of `classes/flir`.
`simultaneous`: `identity` with model `l1`, coding with its dynamic templates and without.
"""

import functools
from typing import NamedTuple

import cv2
import harness
import numpy as np

from sparse_tracking import Box, Tracker
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.cli.crops import folder_examples
from sparse_tracking.tools.cli.gallery_views import confusion_table
from sparse_tracking.tools.truth.matching import sequence_truth
from sparse_tracking.tracking.recognition.building import select_gallery
from sparse_tracking.tracking.recognition.classifier import Classifier
from sparse_tracking.tracking.recognition.gallery import Example
from sparse_tracking.tracking.recognition.recogniser import RecognitionSettings
from sparse_tracking.tracking.recognition.validation import balanced_accuracy, confusion
from sparse_tracking.tracking.recognition.views import view_in

CLASSIFIERS = ("sparse", "ppca")
UNSCORED = {"motorcycle"}  # It has five test crops. It stays in the gallery, as a wrong answer.


class Clip(NamedTuple):
    """A FLIR sequence, in grey."""

    name: str
    frames: list
    truth: list

    @property
    def half(self):
        """The first frame of the second half."""
        return len(self.frames) // 2

    @property
    def probes(self):
        """The frames that are classified."""
        return range(self.half, len(self.frames), 3)


@functools.cache
def flir_clips(data):
    """Return the FLIR sequences."""
    return [
        Clip(
            folder.name.removeprefix("flir_"),
            [cv2.cvtColor(f.image, cv2.COLOR_BGR2GRAY) for f in open_source(folder)],
            [Box(*box) for box in sequence_truth(folder)],
        )
        for folder in sorted((data / "thermal").glob("flir_*"))
    ]


def vehicles(data):
    """Return the sequences of `identity`."""
    return [clip for clip in flir_clips(data) if "person" not in clip.name]


def identity_gallery(clips):
    """Return the gallery of the first halves."""
    return select_gallery(
        Example(clip.name, view_in(clip.frames[index], clip.truth[index]), clip.name)
        for clip in clips
        for index in np.linspace(0, clip.half - 1, 36).round().astype(int)
    )


def calibration_error(confidences, right):
    """Return the expected calibration error, over ten bins of equal width."""
    bins = np.minimum((confidences * 10).astype(int), 9)
    return np.abs(np.bincount(bins, confidences - right)).sum() / len(right)


def report(title, gallery, classifier, examples, matrix=False):
    """Print how well single views are classified."""
    truth = np.array([gallery.labels.index(example.label) for example in examples])
    odds = np.array([classifier.read(example.view).probabilities for example in examples])
    counts = confusion(truth, odds.argmax(axis=1), len(gallery.labels))
    error = calibration_error(odds.max(axis=1), odds.argmax(axis=1) == truth)
    print(f"{title}: balanced accuracy {balanced_accuracy(counts):.3f}, calibration {error:.3f}")
    if matrix:
        print(confusion_table(gallery.labels, counts), end="\n\n")


def follow(tracker, clip, first):
    """Start on the true box of frame `first`, and return the results by frame."""
    results = {first: tracker.init(clip.frames[first], clip.truth[first])}
    for index in range(first + 1, len(clip.frames)):
        results[index] = tracker.update(clip.frames[index])
    return results


def report_tracks(title, clips, runs):
    """Print how often the published label is right: over the probes, and at the end."""
    right = [
        [run[index].vehicle_class.label == clip.name for index in clip.probes]
        for clip, run in zip(clips, runs, strict=True)
    ]
    ends = [run[max(run)].vehicle_class for run in runs]
    wrong = [
        f"{c.name} as {e.label}" for c, e in zip(clips, ends, strict=True) if e.label != c.name
    ]
    print(
        f"{title}: published label right in {np.mean([np.mean(r) for r in right]):.3f} of frames; "
        f"{len(clips) - len(wrong)} of {len(clips)} right at the end",
        *wrong,
        sep="; ",
    )


def classes(data):
    """Classify crops from other videos and days."""
    for name in ("flir", "hit_uav"):
        gallery = select_gallery(folder_examples(data / "classes" / name / "train")[0])
        probes, _ = folder_examples(data / "classes" / name / "test")
        probes = [probe for probe in probes if probe.label not in UNSCORED]
        for kind in CLASSIFIERS:
            classifier = Classifier(gallery, RecognitionSettings(classifier=kind), "cpu")
            report(f"{name}, {kind}", gallery, classifier, probes, matrix=True)


def identity(data):
    """Tell the vehicles apart, on true boxes and on the tracker's."""
    clips = vehicles(data)
    gallery = identity_gallery(clips)
    boxes = {"true boxes": [clip.truth for clip in clips]}
    for start, whole in (("half-way", False), ("the first frame", True)):
        runs = [follow(Tracker(gallery=gallery), c, 0 if whole else c.half) for c in clips]
        overlaps = [
            np.mean([overlap(run[index].box, clip.truth[index]) for index in clip.probes])
            for clip, run in zip(clips, runs, strict=True)
        ]
        title = f"tracked from {start} (overlap {np.mean(overlaps):.2f})"
        report_tracks(f"identity, {title}", clips, runs)
        boxes[title] = [{index: result.box for index, result in run.items()} for run in runs]
    for kind in CLASSIFIERS:
        classifier = Classifier(gallery, RecognitionSettings(classifier=kind), "cpu")
        for title, found in boxes.items():
            probes = [
                Example(clip.name, view_in(clip.frames[index], own[index]))
                for clip, own in zip(clips, found, strict=True)
                for index in clip.probes
            ]
            report(f"identity, {kind}, single frames, {title}", gallery, classifier, probes)


def unknown(data):
    """Track each vehicle with a gallery of the eight others."""
    clips, count = vehicles(data), 0
    for clip in clips:
        gallery = identity_gallery([other for other in clips if other is not clip])
        end = follow(Tracker(gallery=gallery), clip, clip.half)[len(clip.frames) - 1].vehicle_class
        count += end.label == "unknown"
        print(f"without {clip.name}: {end.label} {end.probability:.2f}")
    print(f"left out and unknown at the end: {count} of {len(clips)}")


def tracks(data):
    """Name each FLIR track's class, by crops from other videos."""
    gallery = select_gallery(folder_examples(data / "classes" / "flir" / "train")[0])
    for clip in flir_clips(data):
        end = follow(Tracker(gallery=gallery), clip, 0)[len(clip.frames) - 1].vehicle_class
        print(f"{clip.name}: {end.label} {end.probability:.2f}")


def simultaneous(data):
    """Compare Algorithm 2 with classifying the tracked box afterwards."""
    clips = vehicles(data)
    gallery = identity_gallery(clips)
    ways = {
        "the classifier on the tracked box": {},
        "eq. 18 over the gallery alone": {"recognition.simultaneous": True},
        "eq. 18 beside the dynamic templates": {
            "recognition.simultaneous": True,
            "l1.gallery_alone": False,
        },
    }
    for title, settings in ways.items():
        # `unknown` is off, as it does not come from the scores that are compared.
        tracker = Tracker(
            "l1", gallery=gallery, settings={**settings, "recognition.tolerance": 100}
        )
        report_tracks(f"l1, {title}", clips, [follow(tracker, clip, clip.half) for clip in clips])


def main():
    """Run the chosen protocols."""
    protocols = {f.__name__: f for f in (classes, identity, unknown, tracks, simultaneous)}
    parser = harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=protocols, default=list(protocols))
    arguments = parser.parse_args()
    for name in arguments.only:
        protocols[name](arguments.data)
        print(flush=True)


if __name__ == "__main__":
    main()
