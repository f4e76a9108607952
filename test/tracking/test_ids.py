"""Ids through what happens to real cameras: shake, gaps, speed, occlusion and crowds."""

import cv2
import numpy as np
import pytest
from yard import SHAPE, STEP, box_of, fit, picture

from sparse_tracking import Box, Detections, MultiTracker
from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import clipped, overlap, share_inside
from sparse_tracking.tracking.camera.ego_motion import EgoMotion
from sparse_tracking.tracking.multi import track_list
from sparse_tracking.tracking.multi.labels import LabelFusion, Vocabulary
from sparse_tracking.tracking.recognition.verdict import VehicleClass

PARKED = ("car", 120, 90)


def tracker(rate=30, **settings):
    changes = {f"keeper.{name}": value for name, value in settings.items()}
    return MultiTracker(frame_rate=rate, settings={"detector.motion": "off", **changes})


def found(*vehicles):
    boxes = [clipped(box_of(*v), SHAPE) for v in vehicles if share_inside(box_of(*v), SHAPE) > 0.3]
    return Detections.from_xyxy([(x, y, x + w, y + h) for x, y, w, h in boxes], [0.9] * len(boxes))


def id_on(tracks, vehicle):
    seen = [t.id for t in tracks if t.state == "tracking" and fit(t.box, vehicle) > 0.5]
    return seen[0] if seen else None


@pytest.mark.parametrize("contrast", [1, 0.05])
def test_the_cameras_motion_is_measured_whatever_the_contrast(contrast):
    ego, random = EgoMotion(), np.random.default_rng(0)
    views = random.uniform(-4, 4, (8, 2))
    frames = [(picture(n, view=view, noise=0.03) - 28e3) * contrast for n, view in enumerate(views)]
    warps = [ego.step(np.uint16(frame + 8000)) for frame in frames]
    moves = [np.subtract(warp.point(120, 90), (120, 90)) for warp in warps[1:]]
    assert moves == pytest.approx(-np.diff(views, axis=0), abs=0.5)


def test_traffic_that_fills_the_picture_costs_no_id_even_with_the_filter_alone():
    following, ids = tracker(step_rate=0.0), set()
    for index in range(24):
        buses = [("bus", 30 + 75 * (n % 3) + index, 25 + 45 * (n // 3)) for n in range(12)]
        tracks = following.update(picture(index, *buses), None if index % 4 else found(*buses))
        ids.add(tuple(id_on(tracks, bus) for bus in buses))
    assert [set(each) for each in ids] == [set(range(1, 13))]


@pytest.mark.parametrize("frame", [np.zeros((2, 2), "u1"), np.full((90, 120, 3), np.nan, "f4")])
def test_a_picture_without_texture_gives_no_motion(frame):
    ego = EgoMotion()
    assert [ego.step(frame).point(5, 7) for _ in range(3)] == [(5, 7)] * 3


def test_a_shaking_camera_costs_no_id_even_with_the_filter_alone():
    following, ids = tracker(step_rate=0.0), set()
    for index, view in enumerate(np.random.default_rng(0).uniform(-8, 8, (30, 2))):
        cars = [("car", 60 + index - view[0], y - view[1]) for y in (50, 75, 100, 125)]
        tracks = following.update(
            picture(index, *cars, view=view), None if index % 3 else found(*cars)
        )
        ids.add(tuple(id_on(tracks, car) for car in cars))
    assert [set(each) for each in ids] == [{1, 2, 3, 4}]


@pytest.mark.parametrize(("zoom", "jump"), [(1.6, 0), (1, 32)])
def test_a_step_of_zoom_or_a_jump_costs_no_id_even_with_the_filter_alone(zoom, jump):
    following, cars = tracker(step_rate=0.0), [("car", x, y) for x in (85, 150) for y in (65, 115)]
    for index in range(10):
        following.update(picture(index, *cars), found(*cars))
    moved = [(label, x - jump, y) for label, x, y in cars]
    warp = cv2.getRotationMatrix2D((120, 90), 0, zoom)
    frame = cv2.warpAffine(picture(10, *moved, view=(jump, 0)), warp, SHAPE[::-1])
    tracks = following.update(frame)
    assert [track.id for track in tracks] == [1, 2, 3, 4]
    for track, car in zip(tracks, moved, strict=True):
        box = Box.around(*warp @ (*car[1:], 1), *np.multiply(box_of(*car)[2:], zoom))
        assert overlap(track.box, box) > 0.75


def test_after_a_gap_an_id_does_not_go_on_with_the_next_vehicle_and_a_standing_one_keeps_its():
    following, standing = tracker(), ("van", 170, 140)
    for index in range(40):
        car = ("car", 60 + 0.8 * index, 50)
        tracks = following.update(
            picture(index, car, standing), found(car, standing), stamp=index * STEP
        )
    before = id_on(tracks, car), id_on(tracks, standing)
    for index in range(160, 170):
        car = ("car", 60 + 0.8 * index, 50)  # Just where the first would be.
        tracks = following.update(
            picture(index, car, standing), found(car, standing), stamp=index * STEP
        )
    assert id_on(tracks, car) not in (None, *before) and id_on(tracks, standing) == before[1]


@pytest.mark.parametrize("first", [-5, 30])
def test_a_vehicle_that_moves_more_than_its_length_a_frame_has_one_id(first):
    following, ids = tracker(5), set()
    for index in range(4):
        car = ("car", first + 10 + 1.4 * box_of(*PARKED).w * index, 90)
        tracks = following.update(picture(index, car), found(car))
        ids.update(track.id for track in tracks)
    assert ids == {1} == {id_on(tracks, car)}


def hide_and_show(following, shown, cover, seconds=12):
    for index in range(15):
        following.update(picture(index, PARKED), found(PARKED))
    for index in range(10 * seconds):
        following.update(cover(picture(index, PARKED)), found())
    for index in range(5):
        tracks = following.update(picture(index, shown), found(shown))
    return id_on(tracks, shown)


def behind_a_wall(frame):
    return cv2.rectangle(frame, (80, 60), (160, 120), 28_300, cv2.FILLED)


def glare(frame):
    return np.maximum(frame, 40_000) + frame % 3


@pytest.mark.parametrize("cover", [behind_a_wall, glare])
def test_a_vehicle_that_stood_gets_its_id_back_and_another_in_its_place_does_not(cover):
    assert hide_and_show(tracker(10), PARKED, cover) == 1
    assert hide_and_show(tracker(10), ("van", *PARKED[1:]), cover) == 2


def test_it_is_remembered_for_parked_seconds_and_in_bounded_numbers(monkeypatch):
    assert hide_and_show(tracker(10, parked_seconds=8.0), PARKED, behind_a_wall) == 2
    monkeypatch.setattr(track_list, "MOST_PARKED", 0)
    assert hide_and_show(tracker(10), PARKED, behind_a_wall) == 2


@pytest.mark.parametrize(("limit", "count"), [({}, 144), ({"max_tracks": 20}, 20)])
def test_a_crowd_gets_tracks_or_a_warning_that_names_the_limit(caplog, limit, count):
    boxes = [Box(4 + 19 * (n % 12), 4 + 14 * (n // 12), 16, 11) for n in range(144)]
    crowd = Detections.from_xyxy([(x, y, x + w, y + h) for x, y, w, h in boxes])
    assert len(tracker(step_rate=0.0, **limit).update(picture(0), crowd)) == count
    assert ("keeper.max_tracks" in caplog.text) == bool(limit)


@pytest.mark.parametrize(("usual", "odd"), [("car", "bus"), ("bus", "car"), ("truck", "car")])
def test_the_class_is_that_of_the_whole_life_for_every_class_alike(usual, odd):
    following = tracker(step_rate=0.0)
    for index in range(100):
        given = Detections.from_xyxy(found(PARKED).xyxy, [0.9], [usual if index < 55 else odd])
        (track,) = following.update(picture(index % 2, PARKED), given)
    assert track.label == usual and track.label_probability < 0.6


def test_a_few_near_frames_do_not_outvote_many_that_show_it_clearly():
    labels = LabelFusion()
    for side, label in [(70, "car")] * 12 + [(250, "bus")] * 4 + [(15, "truck")] * 30:
        labels.add(Detection(Box(0, 0, side, side), 0.8, label=label), Vocabulary({}))
    assert labels.verdict(VehicleClass()).label == "car"


def test_spellings_of_a_class_vote_together():
    following = tracker(step_rate=0.0)
    for index, label in enumerate(["Fire truck", "bus", "bus", "fire_truck", "FIRE TRUCK"]):
        given = Detections.from_xyxy(found(PARKED).xyxy, [0.9], [label])
        (track,) = following.update(picture(index % 2, PARKED), given)
    assert track.label == "Fire truck"


def test_a_vehicle_that_drives_in_is_tracked_from_its_blob_as_it_shows():
    following = MultiTracker()
    for index in range(12):
        following.update(picture(100 + index))
    for index in range(14):
        bus = ("bus", -30 + 6 * index, 90)
        tracks = following.update(picture(index, bus))
        shown = clipped(box_of(*bus), SHAPE)
        assert index < 7 or [(t.id, t.state) for t in tracks] == [(1, "tracking")]
    assert tracks[0].box == pytest.approx(shown, abs=5)


def test_a_sure_detection_only_delays_the_track_of_a_weaker_one_that_persists():
    following, corners = tracker(step_rate=0.0), found(PARKED, ("bus", 50, 40), ("van", 190, 150))
    for index in range(60):
        scores = [0.97, 0.5, 0.5 * (index % 8 < 4)]
        tracks = following.update(picture(index % 2), Detections.from_xyxy(corners.xyxy, scores))
    assert len(tracks) == 2 and id_on(tracks, ("bus", 50, 40)) == 2


def test_a_standing_car_whose_box_was_dragged_off_by_glare_has_its_id_again():
    following = tracker(rate=10, step_rate=0.0)
    for index in range(60):
        dragged = ("car", 120 + 7 * (index - 19), 90)
        boxed = [dragged] if 20 <= index < 26 else [] if 26 <= index < 55 else [PARKED]
        frame = picture(index, PARKED) if boxed == [PARKED] else picture(index)
        tracks = following.update(frame, found(*boxed))
    assert id_on(tracks, PARKED) == 1


def test_what_no_tracker_step_has_measured_is_nan():
    following = tracker()
    (fresh,) = following.update(picture(0, PARKED), found(PARKED))
    assert np.isnan([fresh.occluded_share, *fresh.indicators]).all()
    for index in range(1, 9):
        (stepped,) = following.update(picture(index, PARKED))
    assert stepped.occluded_share < 0.3 < min(stepped.indicators)


@pytest.mark.parametrize("share", [1.0, 0.45], ids=["the vehicle", "a part of it"])
def test_a_chosen_vehicle_follows_its_detector_into_other_proportions(share):
    following = MultiTracker(settings={"detector.motion": "off", "guided.aspect_gain": 0})
    still, box = picture(0, PARKED), box_of(*PARKED)
    following.start_track(chosen := box._replace(w=share * box.w))
    for index, stretch in enumerate(np.geomspace(1, 2.2, 50) ** (share == 1)):
        rows = np.rint(89.5 + (np.arange(180) - 89.5) / stretch).astype(int)
        now = Box.around(120, 90, box.w, stretch * box.h)
        given = Detections.from_xyxy([now.corners[::2].ravel()], [0.9])
        first = following.update(still[rows] + np.uint16(index % 2), given)[0]
    assert first.manual and overlap(first.box, now if share == 1 else chosen) > 0.65
