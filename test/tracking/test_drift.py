"""Drift, look-alikes and targets that come back, on generated footage and with no network."""

import cv2
import numpy as np
import pytest
from yard import SHAPE, STEP, as_bytes, blend, box_of, car, fit, picture

from sparse_tracking import Box, Tracker
from sparse_tracking.api.pipeline import Pipeline
from sparse_tracking.detection.messages import DOUBTFUL
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.tracking.camera.change import signature_of
from sparse_tracking.tracking.multi.predicted import PredictedTracker
from sparse_tracking.tracking.single import drift

HEIGHT, WIDTH = SHAPE


def settled(*others, frames=26):
    tracker = Tracker()
    tracker.init(picture(0, car(0, 0), *others), box_of(*car(0, 0)))
    for index in range(1, frames):
        tracker.update(picture(index, car(0, 0), *others))
    return tracker


def test_a_slow_change_into_something_else_lowers_the_confidence():
    tracker = settled()
    for index in range(110):
        frames = picture(index, car(0, 0)), picture(index, ground=1)
        result = tracker.update(blend(min(index / 90, 1), *frames))
    assert result.confidence < DOUBTFUL and tracker._wants_proposals


def painted(index, vehicle, paint):
    """Return a colour frame whose brightness does not depend on the vehicle's `paint`."""
    grey = as_bytes(picture(index, vehicle) if vehicle else picture(index))
    planes = np.dstack([60 + grey // 2, *[np.full_like(grey, 128)] * 2])
    if vehicle:
        x, y, w, h = map(round, box_of(*vehicle))
        planes[y : y + h, x : x + w, 1:] = paint
    return cv2.cvtColor(planes, cv2.COLOR_YCrCb2BGR)


RED, BLUE = (170, 110), (105, 160)


def settled_on_red():
    tracker = Tracker()
    tracker.init(painted(0, car(0, 0), RED), box_of(*car(0, 0)))
    for index in range(1, 20):
        tracker.update(painted(index, car(0, 0), RED))
    return tracker


def test_the_same_shape_in_other_colours_is_not_the_target():
    tracker, back = settled_on_red(), ("car", 170, 120)
    for index in range(10):
        tracker.update(painted(index, None, RED))
    assert tracker.resume(painted(30, back, BLUE), box_of(*back)) is None
    assert fit(tracker.resume(painted(30, back, RED), box_of(*back)).box, back) > 0.7


def test_a_box_that_comes_to_hold_other_colours_is_in_doubt_within_a_few_frames():
    tracker = settled_on_red()
    assert tracker.update(painted(20, car(0, 0), RED)).confidence > 0.9
    results = [tracker.update(painted(index, car(0, 0), BLUE)) for index in range(21, 60)]
    assert max(result.confidence for result in results[4:]) < DOUBTFUL


def test_the_next_in_line_is_not_taken_for_a_target_that_has_driven_on():
    def convoy(index):
        return [("car", 85 + 2 * index - behind, 75) for behind in (0, 62)]

    tracker = Tracker()
    tracker.init(picture(0, *convoy(0)), box_of(*convoy(0)[0]))
    for index in range(1, 52):
        tracker.update(picture(index, *convoy(index)) if index < 24 else picture(index))
    frame, (target, follower) = picture(52, *convoy(52)), convoy(52)
    assert tracker.resume(frame, box_of(*follower)) is None
    assert fit(tracker.resume(frame, box_of(*target)).box, target) > 0.7


def test_a_track_resumed_on_a_look_alike_stays_doubtful_and_gives_way_to_the_target():
    other, home = ("car", 170, 140), ("car", 190, 40)

    def with_look_alike(index, *vehicles):
        frame = picture(index, other, *vehicles)
        frame[120:, 182:] = picture(index, ground=1)[120:, 182:]
        return frame

    tracker = settled()
    assert all(tracker.update(picture(index)).state != "tracking" for index in range(28))
    assert tracker.resume(with_look_alike(26), box_of(*other)) is not None
    results = [tracker.update(with_look_alike(index)) for index in range(27, 60)]
    assert max(result.confidence for result in results) < DOUBTFUL and tracker._wants_proposals
    assert fit(tracker.resume(with_look_alike(59, home), box_of(*home)).box, home) > 0.7
    assert tracker.update(with_look_alike(60, home)).confidence > DOUBTFUL
    assert not tracker._wants_proposals


def test_a_vehicle_that_stood_beside_the_target_is_not_taken_for_it():
    def beside(index, *vehicles):
        frame = picture(index, ("car", 160, 120), *vehicles)
        frame[100:, 171:] = picture(index, ground=1)[100:, 171:]
        return frame

    tracker, stranger = Tracker(), settled()
    tracker.init(beside(0, car(0, 0)), box_of(*car(0, 0)))
    for index in range(1, 26):
        tracker.update(beside(index, car(0, 0)))
    for each in (tracker, stranger):
        for index in range(28):
            each.update(picture(index))
    assert stranger.resume(beside(26), box_of("car", 160, 120)) is not None
    assert tracker.resume(beside(26), box_of("car", 160, 120)) is None


def test_a_target_that_comes_back_larger_and_elsewhere_keeps_its_id():
    back = ("car", 130, 100)
    late = [cv2.resize(picture(i, back), None, fx=1.3, fy=1.3)[:HEIGHT, :WIDTH] for i in range(10)]
    frames = [picture(i, car(0, 0)) for i in range(20)] + [picture(i) for i in range(8)] + late
    pipeline = Pipeline(Tracker, box_of(*car(0, 0)))
    tracks = [pipeline.process(frame, STEP * index) for index, frame in enumerate(frames)]
    (first,), (last,) = tracks[0], tracks[-1]
    assert last.id == first.id and last.result.state == "tracking"
    assert overlap(last.result.box, 1.3 * np.array(box_of(*back))) > 0.7


def test_a_jump_to_where_the_manager_expects_the_target_costs_no_confidence():
    tracker, far = PredictedTracker(Tracker()), ("car", 190, 140)
    tracker.init(picture(0, car(0, 0)), box_of(*car(0, 0)))
    for index, place in enumerate([car(0, 0)] * 3 + [far], 1):
        (x, y, w, h), image = box_of(*place), picture(index, place)
        result = tracker.update(image, index * STEP, Box(x + 6, y - 4, w, h), signature_of(image))
    assert min(result.indicators[:4]) > 0.95
    assert result.confidence > 0.8 and fit(result.box, far) > 0.8


@pytest.mark.parametrize("factor", [0.6, 1.6])
def test_a_box_that_has_slipped_to_another_size_is_put_back_on_the_target(factor):
    tracker, (_, _, w, h) = settled(frames=40), box_of(*car(0, 0))
    slipped = Box.around(*car(0, 0)[1:], factor * w, factor * h)
    learned = tracker._step(picture(40, car(0, 0))).learn(slipped)
    tracker._state = drift.suspected(tracker._state._replace(appearance=learned))
    results = [tracker.update(picture(index, car(0, 0))) for index in range(41, 60)]
    assert fit(results[0].box, car(0, 0)) < 0.5
    assert fit(results[-1].box, car(0, 0)) > 0.9 and results[-1].confidence > DOUBTFUL
