import dataclasses
import gc
import weakref

import numpy as np
import pytest
from yard import STEP, box_of, fit, picture

from sparse_tracking import Box, InputError, Tracker
from sparse_tracking.detection.messages import Detection
from sparse_tracking.tracking.multi import frame_buffer
from sparse_tracking.tracking.multi.manager import TrackManager
from sparse_tracking.tracking.multi.settings import ManagerSettings


def car(index):
    return ("car", 40 + 3 * index, 60)


def detected(*vehicles, **fields):
    return [Detection(box_of(*vehicle), 0.9, **fields) for vehicle in vehicles]


def drive(manager, indices, vehicles=lambda i: [car(i)], detect=False, stamp=lambda i: i * STEP):
    tracks = []
    for index in indices:
        tracks = manager.update(picture(index, *vehicles(index)), stamp(index))
        if detect:
            manager.add_detections(stamp(index), detected(*vehicles(index)))
    return tracks


def states(tracks):
    return {track.id: track.result.state for track in tracks}


@pytest.fixture
def manager():
    return TrackManager(Tracker)


def test_a_track_starts_after_confirmation_and_only_once(manager):
    assert drive(manager, range(3), detect=True) == []
    (track,) = drive(manager, range(3, 30), detect=True)
    assert (track.id, track.age, track.result.state) == (1, 27, "tracking")
    assert fit(track.result.box, car(29)) > 0.7


def test_flickering_detections_start_nothing(manager):
    for index in range(20):
        assert manager.update(picture(index, car(0)), index) == []
        manager.add_detections(index, [] if index % 3 else detected(car(0)))


def test_a_slow_outside_detector_starts_a_track_on_a_parked_vehicle(manager):
    for index in range(60):
        tracks = manager.update(picture(index, car(0)), index)
        manager.add_detections(index, [])
        if index % 6 == 0 and index < 30:
            manager.add_detections(index, detected(car(0), label="car"))
    assert states(tracks) == {1: "tracking"}


def test_a_track_on_nothing_that_moves_ends(manager):
    assert len(drive(manager, range(5), lambda _: [car(0)], detect=True)) == 1
    for index in range(5, 20):
        tracks = manager.update(picture(index, car(0)), index * STEP)
        manager.add_detections(index * STEP, [])
    assert tracks == []


def test_tracking_goes_on_when_the_detector_falls_silent(manager):
    drive(manager, range(5), detect=True)
    (track,) = drive(manager, range(5, 45))
    assert fit(track.result.box, car(44)) > 0.7


def counting(steps):
    def count(*_):
        steps[-1] += 1

    tracker = Tracker()
    tracker._parts = tracker._parts._replace(on_update=count)
    return tracker.__copy__


def test_a_late_detection_starts_from_its_own_frame_with_bounded_work():
    steps = []
    manager = TrackManager(counting(steps), ManagerSettings(confirm_frames=1, step_rate=30.0))
    drive(manager, range(20))
    manager.add_detections(0, detected(car(0)))
    assert fit(box_of(*car(0)), car(20)) == 0
    for index in range(20, 35):
        steps.append(0)
        tracks = drive(manager, [index])
    assert fit(tracks[0].result.box, car(34)) > 0.7
    assert len(tracks) == 1
    assert max(steps) <= 3
    assert sum(steps) < 20


def test_detections_ahead_of_the_frames_wait_and_stale_ones_are_counted():
    manager = TrackManager(Tracker, ManagerSettings(confirm_frames=1, history=5))
    drive(manager, range(1, 10))
    manager.add_detections(STEP, detected(car(1)))
    manager.add_detections(11 * STEP, detected(car(11)))
    assert drive(manager, [10]) == []
    (track,) = drive(manager, [11, 12])
    assert fit(track.result.box, car(12)) > 0.7
    assert manager.counts["late"] == 1


@pytest.mark.parametrize(
    "stamp",
    [lambda i: 0, lambda i: i // 3 * STEP, lambda i: i % 7 * STEP, lambda i: i * 10**13],
    ids=["zero", "repeating", "looping", "hours apart"],
)
def test_stamps_cannot_stop_tracking(manager, stamp):
    (track,) = drive(manager, range(25), detect=True, stamp=stamp)
    assert track.id == 1
    assert fit(track.result.box, car(24)) > 0.7


def test_hostile_detections_are_ignored_and_counted(manager):
    boxes = [(np.nan,) * 4, (0, 0, np.inf, 5), (0, 0, 1e30, 1e30), (5, 5, 0, 0), (5, 5, -9, 9)]
    boxes += [(1e6, 1e6, 10, 10), (5, 5, 0.01, 0.01)]
    hostile = [Detection(Box(*box), 1.0, track_id) for box in boxes for track_id in (0, 1)]
    hostile += [Detection(Box(150, 120, 30, 30), np.nan)]
    manager.start_track(box_of(*car(0)))
    for index in range(6):
        tracks = drive(manager, [index])
        manager.add_detections(index * STEP, hostile)
    assert states(tracks) == {1: "tracking"}
    assert manager.counts["ignored"] >= 5 * len(hostile)


def test_ten_thousand_detections_fill_max_tracks_and_no_more():
    manager = TrackManager(Tracker, ManagerSettings(max_tracks=3))
    boxes = np.random.default_rng(0).uniform((0, 0, 10, 10), (220, 160, 30, 30), (10_000, 4))
    flood = [Detection(Box(*box), 0.5) for box in boxes]
    manager.start_track(box_of(*car(0)))
    for index in range(8):
        tracks = drive(manager, [index])
        manager.add_detections(index * STEP, flood)
    assert len(tracks) == 3
    assert fit(tracks[0].result.box, car(7)) > 0.7
    manager.settings = dataclasses.replace(manager.settings, max_tracks=1)
    assert states(drive(manager, [8])) == {1: "tracking"}


def test_tracks_start_and_stop_at_any_time(manager):
    def both(index):
        return [car(index), ("bus", 200 - 2 * index, 130)]

    first, dropped = manager.start_track(box_of(*car(0))), manager.start_track((5, 5, 9, 9))
    manager.stop_track(dropped)
    drive(manager, range(1, 16), both)
    late = manager.start_track(box_of(*both(5)[1]), 5 * STEP)
    tracks = drive(manager, range(16, 25), both)
    assert [track.id for track in tracks] == [first, late] == [1, 3]
    assert fit(tracks[1].result.box, both(24)[1]) > 0.7
    manager.stop_track(first)
    assert list(states(drive(manager, [25], both))) == [late]
    with pytest.raises(InputError, match="no track 1; the tracks are: 3"):
        manager.stop_track(first)


@pytest.mark.parametrize(
    "box", [(20, 50, 60, 1), (40, 60, 2, 2), (20.3, 50.7, 39.5, 19.1), (-20, -5, 40, 20)]
)
def test_thin_tiny_fractional_and_partly_outside_boxes_are_accepted(manager, box):
    drive(manager, [0])
    manager.start_track(box)
    (track,) = drive(manager, range(1, 4))
    assert np.isfinite(track.result.box).all()


@pytest.mark.parametrize(
    ("box", "stamp", "reason"),
    [
        ((5, 5, 0, 9), None, "empty"),
        ((5, np.nan, 9, 9), None, "not finite"),
        ((500, 5, 9, 9), None, "wholly outside"),
        ((0, 0, 1e9, 1e9), None, "far larger"),
        ((5, 5, 9, 9), 1, "no longer among"),
    ],
)
def test_a_bad_request_is_refused_with_the_reason_and_changes_nothing(box, stamp, reason):
    manager = TrackManager(Tracker, ManagerSettings(max_tracks=1))
    drive(manager, range(1, 6), detect=True)
    with pytest.raises(InputError, match=reason):
        manager.start_track(box, stamp)
    assert states(drive(manager, [6])) == {1: "tracking"}


def test_a_request_displaces_a_detected_track_but_not_another_request():
    manager = TrackManager(Tracker, ManagerSettings(max_tracks=1))
    drive(manager, range(5), detect=True)
    assert manager.start_track(box_of(*car(4))) == 2
    with pytest.raises(InputError, match="max_tracks"):
        manager.start_track((5, 5, 9, 9))
    assert states(drive(manager, [5])) == {2: "tracking"}


def test_a_request_on_a_detected_vehicle_leaves_one_track(manager):
    drive(manager, range(25), detect=True)
    requested = manager.start_track(box_of(*car(24)))
    assert states(drive(manager, range(25, 35), detect=True)) == {requested: "tracking"}


def test_an_early_request_outside_the_first_frame_is_dropped_with_a_warning(manager, caplog):
    manager.start_track((900, 900, 20, 20))
    assert drive(manager, [0]) == []
    assert "wholly outside the 240x180 image" in caplog.text


def test_a_vanished_target_times_out_unless_a_user_asked_for_it():
    def both(index):
        return [car(index), ("bus", 200 - 2 * index, 130)] if index < 25 else []

    manager = TrackManager(Tracker, ManagerSettings(lost_frames=15))
    manager.start_track(box_of(*both(0)[1]))
    assert len(drive(manager, range(35), both, detect=True)) == 2
    (track,) = drive(manager, range(35, 60), both, detect=True)
    assert track.id == 1
    assert track.result.state != "tracking"


def test_an_outside_detection_resumes_a_lost_track_before_it_starts_one(manager):
    manager.start_track(box_of(*car(0)))
    drive(manager, range(10))
    drive(manager, range(10, 20), lambda _: [])
    tracks = drive(manager, range(20, 30), lambda i: [("car", 220 - i, 150)], detect=True)
    assert states(tracks) == {1: "tracking"}


def test_the_buffer_copies_frames_and_frees_them(monkeypatch):
    frames, buffer = frame_buffer.FrameBuffer(), np.zeros((10, 10), np.uint8)
    oldest = weakref.ref(frames.add(buffer, 1, 20).image)
    buffer += 1
    assert not frames.find(1).image.any()
    monkeypatch.setattr(frame_buffer, "MOST_BYTES", 5 * buffer.nbytes)
    for stamp in range(2, 30):
        frames.add(buffer, stamp, 20)
    gc.collect()
    assert oldest() is None
    assert (frames.find(8), frames.at(0).stamp) == (None, 9)
    assert frames.find(9).stamp == 9
    assert len({id(frames.find(stamp).image) for stamp in range(9, 30)}) <= 5 + 3
