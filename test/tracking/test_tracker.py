"""Confidence, the states and bad input, for one target and no detector."""

import cv2
import numpy as np
import pytest
from yard import SHAPE, box_of, fit, picture

from sparse_tracking import Box, InputError, Tracker
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.sparse.models.protocol import Observation
from sparse_tracking.tracking.single import confidence
from sparse_tracking.tracking.single.state import TargetMemory


def car(index):
    return ("car", 40 + 2 * index, 90)


def started(frames=12, **settings):
    tracker = Tracker(settings=settings)
    tracker.init(picture(0, car(0)), box_of(*car(0)))
    for index in range(1, frames):
        tracker.update(picture(index, car(index)))
    return tracker


def test_an_unseen_target_coasts_on_and_is_then_lost_in_its_last_box():
    tracker = started(**{"confidence.coast_frames": 10})
    results = [tracker.update(np.zeros(SHAPE, np.uint16)) for _ in range(14)]
    assert [result.state for result in results] == ["coasting"] * 10 + ["lost"] * 4
    assert fit(results[9].box, car(21)) > 0.7
    assert results[-1].box == results[9].box and results[-1].velocity == (0, 0)


def test_a_vehicle_behind_a_wall_is_met_on_the_other_side():
    tracker, states = started(), []
    wall = picture(0, ground=1)
    for index in range(12, 75):
        frame = picture(index, car(index))
        frame[:, 100:155] = wall[:, 100:155]
        result = tracker.update(frame)
        states.append(result.state)
    assert "tracking" not in states[29:35]
    assert result.state == "tracking" and fit(result.box, car(74)) > 0.7


def test_nothing_is_learned_while_the_target_is_unseen():
    tracker = started()
    frame = picture(11, car(11))
    appearance, templates = tracker.appearance, tracker.explain(frame).templates
    for index in range(20):
        assert tracker.update(picture(index, ground=1)).state != "tracking"
    np.testing.assert_array_equal(tracker.appearance, appearance)
    np.testing.assert_array_equal(tracker.explain(frame).templates, templates)


def test_resume_takes_the_target_and_refuses_another_vehicle():
    tracker, home, other = started(), ("car", 190, 40), ("truck", 170, 140)
    frame = picture(20, home, other)
    assert tracker.update(frame).state == "coasting"
    assert tracker.resume(frame, box_of(*other)) is None
    assert fit(tracker.resume(frame, box_of(*home)).box, home) > 0.7


def test_a_vehicle_that_grows_tenfold_and_parks_is_no_failure():
    still, box = picture(0, ("car", 120, 90)), box_of("car", 120, 90)
    zooms = np.concatenate([np.geomspace(0.6, 6, 160), np.full(40, 6)])
    boxes = [Box.around(240, 180, zoom * box.w, zoom * box.h) for zoom in zooms]
    warps = (np.array([[z, 0, 239.5 - 119.5 * z], [0, z, 179.5 - 89.5 * z]]) for z in zooms)
    frames = (cv2.warpAffine(still, w, (480, 360), borderMode=cv2.BORDER_REFLECT) for w in warps)
    tracker = Tracker()
    tracker.init(next(frames), boxes[0])
    results = [tracker.update(frame) for frame in frames]
    assert min(result.confidence for result in results) > 0.7
    assert overlap(results[-1].box, boxes[-1]) > 0.7


BOX = Box(100, 100, 40, 40)
LOOK = np.random.default_rng(0).standard_normal((8, 8), np.float32)


def seen(box=BOX, match=0.9):
    return Observation(box, box.corners, match, 0.0)


def memory_of(observations):
    memory = TargetMemory(None, (BOX,), LOOK)
    for observation in observations:
        memory = confidence.updated(memory, observation, LOOK)
    return memory


@pytest.mark.parametrize(
    ("name", "past", "observation", "look"),
    [
        ("trace_complexity", [seen(BOX._replace(x=140)), seen()] * 5, seen(), LOOK),
        ("motion_step", [], seen(BOX._replace(x=160)), LOOK),
        ("scale_change", [], seen(Box.around(120, 120, 60, 60)), LOOK),
        ("shape", [], seen(Box.around(120, 120, 56, 28.6)), LOOK),
        ("appearance", [], seen(), LOOK.T),
        ("match", [], seen(match=0.3), LOOK),
    ],
)
def test_each_fault_lowers_its_own_indicator_and_the_confidence(name, past, observation, look):
    indicators = confidence.assess(memory_of([seen()] * 20 + past), BOX, observation, look)
    assert {key for key, value in indicators._asdict().items() if value < 0.95} == {name}
    assert getattr(indicators, name) < 0.5
    assert confidence.combine(indicators) < 0.9


def test_a_target_that_often_changes_may_match_worse():
    steady = memory_of([seen(match=0.8)] * 100)
    restless = memory_of([seen(match=0.7), seen(match=0.9)] * 50)
    found = [confidence.assess(m, BOX, seen(match=0.45), LOOK).match for m in (steady, restless)]
    assert found[0] < 0.4 < 0.5 < found[1]


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (None, "NumPy array, not NoneType"),
        (np.zeros((0, 0)), r"shape \(0, 0\)"),
        (np.zeros((9, 9, 2)), r"shape \(9, 9, 2\)"),
        (np.zeros((9, 9), complex), "not complex128"),
        (np.zeros((2, 9000), np.uint8), "over the limit of 8192"),
    ],
)
def test_a_bad_frame_is_refused_and_changes_nothing(frame, reason):
    tracker = started(4)
    with pytest.raises(InputError, match=reason):
        tracker.update(frame)
    assert tracker.update(picture(4, car(4))) == started(4).update(picture(4, car(4)))


@pytest.mark.parametrize(
    ("box", "reason"),
    [
        ((10, 10, 0, 5), "empty"),
        ((10, 10, -5, 5), "empty"),
        ((10, np.nan, 5, 5), "not finite"),
        ((240, 10, 5, 5), "wholly outside the 240x180 image"),
        ((0, 0, 1e9, 5), "far larger"),
        ((1, 2, 3), "four numbers"),
        (None, "four numbers"),
    ],
)
def test_a_bad_box_is_refused_and_the_earlier_target_kept(box, reason):
    tracker = started(4)
    with pytest.raises(InputError, match=reason):
        tracker.init(picture(4), box)
    assert fit(tracker.update(picture(4, car(4))).box, car(4)) > 0.7


@pytest.mark.parametrize(
    ("misuse", "reason"),
    [
        (lambda: Tracker().update(picture(0)), "call init"),
        (lambda: Tracker("kcf"), "one of guided, l1"),
        (lambda: Tracker(seed=-1), "seed must be"),
        (lambda: Tracker(gallery="missing.npz"), "missing.npz"),
    ],
)
def test_misuse_is_explained(misuse, reason):
    with pytest.raises(InputError, match=reason):
        misuse()
