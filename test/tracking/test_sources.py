"""The track manager with detectors of any rate and delay, on cameras of any rate."""

import cv2
import numpy as np
import pytest
from yard import STEP, box_of, fit, picture

from sparse_tracking import Box, Tracker
from sparse_tracking.api.pipeline import Pipeline
from sparse_tracking.detection.messages import Detection, TileDetections
from sparse_tracking.detection.recorded import Recorded
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.imaging.view import ViewSettings
from sparse_tracking.tracking.multi import visual
from sparse_tracking.tracking.multi.manager import TrackManager
from sparse_tracking.tracking.multi.settings import ManagerSettings


def named(*vehicles, score=0.9):
    return [Detection(box_of(*vehicle), score, label=vehicle[0]) for vehicle in vehicles]


def in_sight(tracks):
    return [track for track in tracks if track.result.state == "tracking"]


def replay(vehicles, count, rate=30, **options):
    network = Recorded({index: named(*vehicles(index)) for index in range(count)})
    pipeline = Pipeline(Tracker, network=network, **options)
    return [
        pipeline.process(picture(index, *vehicles(index)), round(index * 1e9 / rate))
        for index in range(count)
    ]


@pytest.mark.parametrize(
    ("rate", "every", "delay"),
    [(30, 1, 0), (30, 30, 0), (30, 30, 30), (60, 2, 24), (60, 1, 60), (5, 1, 1), (5, 5, 5)],
)
def test_any_schedule_gives_one_named_track_on_a_weaving_car(rate, every, delay):
    def car(index):
        return [("car", 40 + 60 * index / rate, 90 + 12 * np.sin(2 * index / rate))]

    frames = replay(car, round(2.4 * rate), rate, every=every, delay=delay)
    assert not any(frames[:delay])
    for index, tracks in list(enumerate(frames))[delay:]:
        assert [(t.id, t.result.state, t.result.vehicle_class.label) for t in tracks] == [
            (1, "tracking", "car")
        ]
        assert fit(tracks[0].result.box, *car(index)) > 0.6


@pytest.mark.parametrize("delay", [0, 30])
def test_a_labelled_detector_once_a_second_works_beside_the_motion_detector(delay):
    manager, parked = TrackManager(Tracker), ("van", 170, 40)
    for index in range(95):
        tracks = manager.update(picture(index, parked), index * STEP)
        manager.add_detections(index * STEP, [])
        if index >= delay and index % 30 == 0:
            manager.add_detections((index - delay) * STEP, named(parked, score=0.6))
    assert [(t.id, t.result.vehicle_class.label) for t in in_sight(tracks)] == [(1, "van")]
    assert (manager.trouble, manager.counts["late"]) == ("", 0)


@pytest.mark.parametrize("beside_motion", [False, True])
def test_an_outside_detectors_empty_messages_end_what_it_no_longer_finds(beside_motion):
    manager, shown = TrackManager(Tracker), []
    for index in range(45):
        shown.append(len(in_sight(manager.update(picture(index, ("car", 90, 90)), index * STEP))))
        if beside_motion:
            manager.add_detections(index * STEP, [])
        manager.add_detections(index * STEP, named(("car", 90, 90)) if index < 20 else [])
    assert (shown[19], shown[-1]) == (1, 0)


def test_a_detector_that_gives_no_scores_starts_tracks():
    manager = TrackManager(Tracker)
    manager.add_detections(STEP, named(("bus", 90, 90), score=0.0))
    (track,) = manager.update(picture(0, ("bus", 90, 90)), STEP)
    assert track.result.vehicle_class.label == "bus"


@pytest.mark.parametrize(
    ("stamp", "box", "reason"),
    [
        (STEP, (50, 50, 30, 20), "late: raise keeper.history"),
        (10**15, (50, 50, 30, 20), "after the newest frame"),
        (29 * STEP, (0.2, 0.2, 0.1, 0.1), "give pixels"),
        (29 * STEP, (900, 50, 30, 20), "outside the 240x180 image"),
    ],
)
def test_detections_that_cannot_be_used_are_explained_for_a_while(stamp, box, reason):
    manager, troubles = TrackManager(Tracker, ManagerSettings(history=5)), []
    for index in range(120):
        manager.update(picture(index % 2), index * STEP)
        troubles.append(manager.trouble)
        if index == 29:
            manager.add_detections(stamp, [Detection(Box(*box), 0.9)], "network")
    assert reason in troubles[55]
    assert troubles[29] == troubles[-1] == ""


def crowd(index):
    return [("car", 25 + 46 * (n % 5) + 0.3 * index, 16 + 29 * (n // 5)) for n in range(30)]


def test_thirty_vehicles_start_in_one_frame():
    frames = replay(crowd, 8, every=4, delay=0)
    assert [len(in_sight(tracks)) for tracks in frames] == [30] * 8
    assert all(max(fit(t.result.box, car) for t in frames[-1]) > 0.6 for car in crowd(7))


@pytest.mark.parametrize(
    ("step_rate", "seconds", "limit"), [(10.0, None, "step_rate"), (400.0, 0.0, "the time")]
)
def test_with_too_much_work_every_track_is_still_published(step_rate, seconds, limit):
    manager = TrackManager(Tracker, ManagerSettings(step_rate=step_rate))
    for index in range(17):
        if index % 3 == 0:
            manager.add_detections(index * STEP, named(*crowd(index)), "network")
        tracks = manager.update(picture(index, *crowd(index)), index * STEP, seconds)
        assert len(in_sight(tracks)) == 30
    assert all(max(fit(t.result.box, car) for t in tracks) > 0.7 for car in crowd(16))
    assert limit in manager.trouble
    assert manager.unserved > 20


def test_steps_that_a_frame_had_no_time_for_are_taken_after_it(monkeypatch):
    monkeypatch.setattr(visual, "_FIRST_PAUSE", 0.0)  # Every track wants every frame.
    prompt, late = (TrackManager(Tracker, ManagerSettings(step_rate=1e5)) for _ in range(2))
    for index in range(4):
        frame = picture(index, *crowd(index)[:5])
        for manager in (prompt, late):
            if index == 0:
                manager.add_detections(0, named(*crowd(0)[:5]), "network")
        prompt.update(frame, index * STEP)
        late.update(frame, index * STEP, 0.0)
        assert late.unserved == 4  # However late it is, one track gets its step.
        late.catch_up(1000.0)
    for manager in (prompt, late):
        manager.settings = ManagerSettings(step_rate=0.0)
    frame = picture(4, *crowd(4)[:5])
    boxes = [[track.result.box for track in k.update(frame, 4 * STEP)] for k in (prompt, late)]
    assert len(boxes[0]) == 5 and boxes[0] == boxes[1]


def test_a_passing_car_is_followed_as_it_grows_between_rare_detections():
    def zoom(index):
        return 1 / (1 - 0.03 * index)

    car, frames, found = ("car", 130, 95), [], {}
    for index in range(20):
        warp = cv2.getRotationMatrix2D((120, 90), 0, zoom(index))
        frames.append(cv2.warpAffine(picture(index, car), warp, (240, 180)))
        box = box_of(*car)
        grown = Box.around(*warp @ (*box.centre, 1), box.w * zoom(index), box.h * zoom(index))
        found[index] = [Detection(grown, 0.9)]
    pipeline = Pipeline(Tracker, network=Recorded(found), every=4, delay=4)
    tracks = [pipeline.process(frame, index * 10**8) for index, frame in enumerate(frames)]
    assert all(overlap(tracks[i][0].result.box, found[i][0].box) > 0.6 for i in range(4, 20))
    assert [track.id for track in tracks[-1]] == [1]


@pytest.mark.parametrize("rate", [5, 10])
def test_motion_alone_starts_a_track_at_once_on_a_slow_camera(rate):
    def car(index):
        return ("car", 30 + 120 * index / rate, 90)

    pipeline, count = Pipeline(Tracker), round(1.4 * rate)
    for index in range(12):
        pipeline.process(picture(100 + index), round(index * 1e9 / rate))
    for index in range(count):
        tracks = pipeline.process(picture(index, car(index)), round((12 + index) * 1e9 / rate))
        assert index < 2 or fit(in_sight(tracks)[0].result.box, car(index)) > 0.5
    assert [track.id for track in tracks] == [1]


def test_scenery_that_flickers_is_shown_less_than_it_is_detected_and_ends():
    manager, random, shown, detected = TrackManager(Tracker), np.random.default_rng(0), 0, 0
    for index in range(110):
        tracks = manager.update(picture(index, view=random.normal(0, 1, 2)), index * STEP)
        leaves = Box(*random.uniform((96, 56, 12, 12), (112, 72, 36, 36)))
        found = [Detection(leaves, 0.7)] if index < 90 and random.random() < 0.8 else []
        manager.add_detections(index * STEP, found)
        shown, detected = shown + len(in_sight(tracks)), detected + len(found)
    assert shown < detected / 2
    assert tracks == []


def test_a_crop_hides_what_is_outside_and_keeps_the_whole_frames_pixels():
    def both(index):
        return [("car", 150 + index, 130), ("bus", 50, 30)]

    (track,) = replay(both, 10, view=ViewSettings(crop="100,80,140,100"))[-1]
    assert fit(track.result.box, both(9)[0]) > 0.8
    assert np.allclose(track.result.corners, track.result.box.corners)


def test_a_tile_misses_only_what_it_covers_and_the_whole_frame_nothing_of_a_tiles():
    manager, left, right = TrackManager(Tracker), ("car", 60, 90), ("bus", 180, 90)
    halves = Box(0, 0, 120, 180), Box(120, 0, 120, 180)
    for index in range(60):
        found = [named(left), named(right) if index < 20 else [], []][index % 3]
        found = TileDetections(found, halves[index % 3]) if index % 3 < 2 else found
        manager.add_detections(index * STEP, found, "network")
        tracks = in_sight(manager.update(picture(index, left, right), index * STEP))
        assert index != 19 or len(tracks) == 2
    assert [(track.id, track.result.vehicle_class.label) for track in tracks] == [(1, "car")]


@pytest.mark.parametrize(
    ("every", "weaving", "least", "most"), [(1, 9, 0, 0), (60, 0, 8, 20), (60, 9, 40, 60)]
)
def test_steps_go_where_the_filter_is_unsure_and_no_detection_is_fresh(every, weaving, least, most):
    steps, tracker = [], Tracker()
    tracker._parts = tracker._parts._replace(on_update=lambda *_: steps.append(1))
    manager = TrackManager(tracker.__copy__)
    for index in range(60):
        car = ("car", 60 + index, 90 + weaving * np.sin(index))
        if index % every == 0:
            manager.add_detections(index * STEP, named(car), "network")
        (track,) = manager.update(picture(index, car), index * STEP)
    assert least <= len(steps) <= most and fit(track.result.box, car) > 0.6
