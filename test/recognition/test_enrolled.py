"""Single vehicles in a gallery, beside a detector."""

import numpy as np
import pytest
from yard import box_of, picture

from sparse_tracking import Box, Detections, MultiTracker
from sparse_tracking.tools.cli.crops import folder_examples
from sparse_tracking.tracking.multi.visual import VisualTracker
from sparse_tracking.tracking.recognition.building import select_gallery
from sparse_tracking.tracking.recognition.classifier import Classifier
from sparse_tracking.tracking.recognition.gallery import Example, Gallery
from sparse_tracking.tracking.recognition.matching import Matcher
from sparse_tracking.tracking.recognition.recogniser import (
    Recogniser,
    RecognitionSettings,
    Sighting,
)
from sparse_tracking.tracking.recognition.views import view_in

OURS, OTHER = ("truck", 70, 50), ("bus", 160, 130)


def enrol(**boxes):
    frames = [picture(index, OURS, OTHER) for index in range(6)]
    return Gallery.of([Example(n, view_in(f, box)) for n, box in boxes.items() for f in frames])


def verdicts(gallery, boxes):
    recogniser = Recogniser(gallery, RecognitionSettings(), "cpu")
    evidence, found = recogniser.start(), []
    for index, box in enumerate(boxes):
        sighting = Sighting(evidence, box, frames=4)
        (evidence,) = recogniser.observe(picture(index % 3, OURS, OTHER), [sighting])
        found.append(evidence.verdict)
    return found


@pytest.mark.parametrize(
    "framing", [(0.08, 0, 1, 1), (-0.08, -0.08, 1.16, 1.16), (0, 0.1, 1, 0.85), (0.45, 0, 0.55, 1)]
)
def test_a_vehicle_is_known_whoever_drew_its_box(framing):
    x, y, w, h = own = box_of(*OURS)
    gallery = enrol(ours=Box(*np.add(np.multiply(framing, (w, h, w, h)), (x, y, 0, 0))))
    assert verdicts(gallery, [own] * 3)[-1].label == "ours"
    assert verdicts(gallery, [box_of(*OTHER)] * 3)[-1].label == "unknown"


@pytest.mark.parametrize("neighbour", ["other", "unknown"])
def test_a_name_falls_when_the_track_moves_to_another_vehicle(neighbour):
    boxes = {"ours": box_of(*OURS), neighbour: box_of(*OTHER)}
    gallery = enrol(**{name: box for name, box in boxes.items() if name != "unknown"})
    found = verdicts(gallery, [box_of(*OURS)] * 100 + [box_of(*OTHER)] * 15)
    assert found[99].label == "ours" and found[99].probability > 0.99
    assert found[-1].label == neighbour


def test_detected_tracks_are_named_with_no_more_steps_and_ever_fewer_views(tmp_path, monkeypatch):
    enrol(ours=box_of(*OURS)).save(path := tmp_path / "g.npz")
    corners = [box_of(*vehicle).corners[::2].ravel() for vehicle in (OURS, OTHER)]
    steps, batches, step, read_all = [], [], VisualTracker.step, Classifier.read_all
    monkeypatch.setattr(VisualTracker, "step", lambda *a: (steps.append(1), step(*a)))
    monkeypatch.setattr(Classifier, "read_all", lambda *a: batches.append(a[1]) or read_all(*a))
    counts = []
    for gallery in (None, path):
        tracker = MultiTracker(gallery=gallery, settings={"detector.motion": "off"})
        for index in range(120):
            found = Detections.from_xyxy(corners, [0.9, 0.9], ["car", "car"])
            ours, other = tracker.update(picture(index % 3, OURS, OTHER), found)
        counts.append(len(steps))
    assert counts[1] == 2 * counts[0]
    assert sum(map(len, batches)) < 25 and len(batches[0]) == 2
    assert (ours.label, other.label) == ("ours", "car")
    assert other.probabilities[other.labels.index("ours")] < 0.01 < 0.9 < other.label_probability


def test_real_kinds_are_not_taken_for_enrolled_vehicles(data):
    for name in ("flir", "hit_uav"):
        examples, _ = folder_examples(data / "classes" / name / "train")
        for count in (10, 300):
            assert not Matcher(select_gallery(examples, count), "cpu").enrolled
