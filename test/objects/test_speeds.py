"""Gaps and speeds by the camera alone."""

import math

import numpy as np
import pytest
from robot import painted
from street import CAMERA, HEIGHT, STEP, car_box, pose_at

from sparse_tracking import Detections, FusionTracker, MultiTracker, open_source
from sparse_tracking.world.geometry.road import viewpoint_of
from sparse_tracking.world.objects.locator import Locator
from sparse_tracking.world.objects.views import TrackedBox

FOV = 2 * math.degrees(math.atan(320 / 400))


def follow(places, stamps=None):
    """Yield the object ahead, for the camera's and the car's x in each frame."""
    tracker = FusionTracker(fov=FOV, camera_height=HEIGHT, settings={"detector.motion": "off"})
    for index, (own, other) in enumerate(places):
        x, y, w, h = box = car_box(other, 0, pose := pose_at(own))
        found = Detections.from_xyxy([(x, y, x + w, y + h)], [0.9], ["car"])
        stamp = index * STEP if stamps is None else stamps[index]
        yield next(iter(tracker.update(painted(box, index), found, stamp=stamp, pose=pose)), None)


def test_a_slow_approach_is_not_taken_for_rest():
    found = list(follow((0, 11 - 0.08 * index) for index in range(30)))
    assert [one.closing_speed for one in found[12:]] == pytest.approx([0.8] * 18, abs=0.2)
    assert found[-1].gap == pytest.approx(11 - 0.08 * 29 - 2.1, rel=0.1)
    assert found[-1].time_to_collision == pytest.approx(found[-1].gap / 0.8, rel=0.25)


def test_a_new_object_is_not_said_to_stand():
    first = next(one for one in follow((index, 15 + index) for index in range(4)) if one)
    assert first.position.covariance[10] > 5**2
    assert math.isnan(first.time_to_collision)


def test_a_car_that_brakes_hard_is_noticed_within_a_second():
    braking = np.maximum(np.arange(30) / 10 - 2, 0)
    found = list(follow((1.4 * n, 16 + 1.4 * n - 3 * t**2) for n, t in enumerate(braking)))
    assert found[19].time_to_collision > 15
    for one, seconds in zip(found[27:], braking[27:], strict=True):
        assert one.closing_speed == pytest.approx(6 * seconds, abs=1.5)


@pytest.mark.parametrize("fault", ["jitter", "bunch", "slip", "set"])
def test_faulty_stamps_do_not_change_a_speed(fault, caplog):
    even, rng = np.arange(60) * STEP, np.random.default_rng(0)
    place = np.arange(60) % 15
    stamps = {
        "jitter": even + rng.integers(-30_000_000, 30_000_000, 60),
        "bunch": np.maximum(even, even + (4 - place) * STEP + place * 2_000_000),
        "slip": even + 10**9 * (np.arange(60) % 10 >= 5),
        "set": even + 10**17 * (np.arange(60) > 40),
    }[fault]
    found = list(follow(((0, 9 + 0.1 * n) for n in range(60)), (stamps + 10**9).tolist()))
    assert [one.position.vx for one in found[45:]] == pytest.approx([1] * 15, abs=0.35)
    assert sum("stamps" in record.message for record in caplog.records) in (1, 2)


def test_a_box_that_was_only_predicted_is_no_evidence():
    variances = []
    for measured in (True, False):
        locator, viewpoint = Locator(), viewpoint_of(None, None, HEIGHT, 0)
        for index in range(8):
            track = TrackedBox(1, car_box(20, 2, pose_at(0)), "car", "tracking", measured)
            at = locator.place([track], index * STEP, lambda: (CAMERA, viewpoint)).positions[1]  # noqa: B023
        variances.append(at.covariance[10])
    assert variances[1] > 10 * variances[0]


@pytest.mark.parametrize(("label", "size"), [("bus", (12, 2.55, 3.2)), ("truck", (16.5, 2.55, 4))])
def test_a_long_vehicle_that_enters_side_on_has_its_own_speed(label, size):
    locator, pose = Locator(), pose_at(0, height=8, pitch=20)
    for index, y in enumerate(np.arange(-16 - size[0] / 4, 0, 0.56)):
        track = TrackedBox(1, car_box(22, y, pose, np.pi / 2, size), label, "tracking")
        viewpoint = viewpoint_of(pose, None, 8, 20)
        found = locator.place([track], index * 40_000_000, lambda: (CAMERA, viewpoint))  # noqa: B023
    assert found.positions[1].speed == pytest.approx(14, rel=0.1)


def test_the_gap_to_a_real_waiting_car_and_its_rate(data):
    pytest.importorskip("onnxruntime", reason="the extra [network] is not installed")
    drive, camera = data / "calibrated/kitti_0052", data / "calibrated/kitti_0003/camera.yaml"
    tracker = FusionTracker(data / "peers/yolox_nano.onnx", camera=camera, camera_height=1.65)
    true, errors = np.loadtxt(drive / "lead.csv", delimiter=",", skiprows=1), []
    for frame in open_source(drive, rate=10, end=5):
        ahead = [one for one in tracker.update(frame) if abs(one.position.y) < 1.2]
        if frame.index >= 10:
            lead, (_, gap, rate) = min(ahead, key=lambda one: one.gap), true[frame.index]
            errors.append((lead.gap / gap - 1, lead.closing_speed + rate))
    gaps, rates = np.abs(errors).T
    assert gaps.max() < 0.15 and np.mean(rates < 0.3) > 0.8


def test_real_cars_that_overtake_are_not_said_to_be_closing(data):
    pytest.importorskip("onnxruntime", reason="the extra [network] is not installed")
    drive = data / "calibrated/kitti_0003"
    options = {"camera": drive / "camera.yaml", "camera_height": 1.65, "poses": drive / "poses.txt"}
    tracker = MultiTracker(data / "peers/yolox_nano.onnx", **options)
    speeds = [
        track.position.speed
        for frame in open_source(drive, end=5.5)
        for track in tracker.update(frame)
        if track.position and track.box.h > 100 and track.age > 5
    ]
    assert len(speeds) > 30 and np.mean(np.array(speeds) > 12) > 0.85  # They drive at 14 to 15 m/s.
