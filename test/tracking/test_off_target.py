"""Extreme pixels, noise, look-alikes and drift: what must not be taken for the target."""

import numpy as np
import pytest
from yard import SHAPE, box_of, car, fit, picture

from sparse_tracking import Box, Tracker, open_source
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.imaging.images import grey_patch
from sparse_tracking.sparse.models.registry import MODEL_NAMES
from sparse_tracking.tools.truth.matching import sequence_truth


def glinting(frame, x, y, level):
    frame[round(y) - 1 : round(y) + 1, round(x) - 1 : round(x) + 2] = level
    return frame


@pytest.mark.parametrize("level", [0, 65535])
def test_extreme_pixels_do_not_decide_a_patch(level):
    frame, box = picture(0, car(0)), box_of(*car(0))
    clean = grey_patch(frame, box, (16, 16))
    spoilt = grey_patch(glinting(frame, *box.centre, level), box, (16, 16))
    assert np.mean(clean * spoilt) > 0.9


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_every_model_holds_a_car_with_saturated_pixels(model):
    tracker = Tracker(model)
    tracker.init(picture(0, car(0)), box_of(*car(0)))
    for index in range(1, 20):
        frame = picture(index, car(index))
        result = tracker.update(glinting(frame, *car(index)[1:], 65535) if index > 5 else frame)
        assert result.state == "tracking" and fit(result.box, car(index)) > 0.6


def test_noise_is_no_target():
    first, *frames = np.random.default_rng(0).integers(0, 256, (20, *SHAPE), np.uint8)
    tracker = Tracker()
    tracker.init(first, (80, 60, 50, 40))
    assert "tracking" not in [tracker.update(frame).state for frame in frames]


def test_a_papers_model_does_not_resume_on_the_vehicle_that_stood_beside_its_own():
    own, other, tracker = ("car", 70, 60), ("car", 160, 120), Tracker("l1")

    def frame(index, *vehicles):
        image = picture(index, *vehicles)
        image[110:122, 146:160] += 900  # A roof box tells the other one apart.
        return image

    tracker.init(frame(0, own, other), box_of(*own))
    for index in range(1, 14):
        result = tracker.update(frame(index, other) if index > 5 else frame(index, own, other))
    assert result.state != "tracking"
    assert tracker.resume(frame(14, other), box_of(*other)) is None
    assert fit(tracker.resume(frame(15, own, other), box_of(*own)).box, own) > 0.7


def test_a_papers_model_is_not_confident_of_the_scenery_that_it_slid_onto(data):
    folder, tracker, wrong = data / "thermal/flir_SCiK_car356", Tracker("l1"), 0
    for frame, true in zip(open_source(folder), sequence_truth(folder)[:50], strict=False):
        result = tracker.update(frame.image) if frame.index else tracker.init(frame.image, true)
        wrong += result.confidence > 0.7 and overlap(result.box, Box(*true)) < 0.2
    assert wrong <= 5
