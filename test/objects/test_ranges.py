"""Lidars and depth cameras."""

import dataclasses

import numpy as np
import pytest
import robot
from robot import LIDAR, MOUNT, PARKED, SMALL, START, as_records, cloud, lidar_points, small_car
from street import CAMERA, HEIGHT, STEP, rows_of

from sparse_tracking import FusionTracker, InputError, Scan, open_source
from sparse_tracking.io.sources.clouds import scan_of_cloud
from sparse_tracking.tools.cli.main import main
from sparse_tracking.world.geometry.road import viewpoint_of
from sparse_tracking.world.objects.locator import Locator
from sparse_tracking.world.objects.views import TrackedBox

CAR, IN_CAMERA = (*PARKED, SMALL), np.linalg.inv(MOUNT) @ LIDAR
XYZ = [(axis, "<f4") for axis in "xyz"]


def run(scan_at, frames=20):
    """Return the locator after the drive, and the car's error in each frame."""
    locator, errors = Locator(), []
    for stamp, x, pose, box in small_car(frames):
        if scan := scan_at(stamp, x):
            locator.add_scan(scan)
        taken = CAMERA, viewpoint_of(pose, None, HEIGHT, 0)
        found = locator.place([TrackedBox(1, box, "car", "tracking")], stamp, lambda: taken)  # noqa: B023
        errors.append(np.hypot(*np.subtract(found.positions[1][:2], PARKED)))
    return locator, errors


def lidar(boxes=(CAR,), beams=32, age=0, until=np.inf, mount=IN_CAMERA):
    def scan_at(stamp, x):
        points = lidar_points(x - 5e-9 * age, boxes, beams)
        return x < until and Scan(stamp - age, points, mount)

    return scan_at


@pytest.mark.parametrize(
    "scan_at",
    [
        lidar(),
        lidar(beams=10),
        lidar(age=80_000_000),
        lidar([CAR, (31, 0, (1, 60, 6))]),
        lidar([CAR, (20, 2.2, (0.15, 0.15, 4))]),
    ],
    ids=["dense", "sparse", "late", "wall behind", "pole before"],
)
def test_a_lidar_finds_the_near_surface(scan_at):
    locator, errors = run(scan_at)
    assert max(errors[12:]) < 0.5 < 1.5 < run(lambda *_: None)[1][-1]
    assert locator.objects()[0].position.speed < 0.3 and not locator.troubles


def test_a_range_teaches_the_size_so_the_camera_alone_stays_better():
    locator, errors = run(lidar(until=6), frames=30)
    assert errors[-1] < run(lambda *_: None, frames=30)[1][-1] / 2
    assert [sensor.valid for sensor in locator.objects().sensors] == [True, False]


@pytest.mark.parametrize(
    ("scan_at", "cause"),
    [
        (lidar(age=90 * 10**9), "one clock"),
        (lidar(age=-(10**11)), "one clock"),
        (lidar(mount=None), "no transform"),
        (lidar([(45, 0, (1, 90, 9))]), "do not agree"),
    ],
)
def test_a_sensor_that_cannot_serve_is_named_and_changes_nothing(scan_at, cause):
    locator, errors = run(scan_at, frames=42)
    assert errors == run(lambda *_: None, frames=42)[1]
    assert ["lidar is left out" in text and cause in text for text in locator.troubles] == [True]


@pytest.mark.parametrize(
    ("layout", "size", "times"),
    [
        ([*XYZ, ("intensity", "<f4"), ("ring", "<u2"), ("time", "<f4")], 22, lambda t: t),
        ([*XYZ, ("t", "<u4")], 48, lambda t: t * 1e9),
        ([*XYZ, ("tag", "u1"), ("timestamp", "<f8")], 26, lambda t: START + t * 1e9),
        ([*XYZ, ("timestamp", "<f8")], 26, lambda t: START / 1e9 + t),
        ([("rgb", ">f4"), *((axis, ">f8") for axis in "zyx")], 32, None),
    ],
    ids=["velodyne", "ouster", "livox", "hesai", "big-endian"],
)
def test_a_cloud_is_read_by_its_fields(layout, size, times):
    packed = np.dtype(layout)
    offsets = [packed.fields[name][1] for name in packed.names]
    kind = {"names": packed.names, "formats": [k for _, k in layout], "offsets": offsets}
    records, seconds = np.zeros(12, {**kind, "itemsize": size}), np.linspace(0, 0.1, 12)
    points = np.arange(36.0).reshape(12, 3)
    records["x"], records["y"], records["z"] = points.T
    if times:
        records[packed.names[-1]] = times(seconds)
    scan = scan_of_cloud(cloud(START, "lidar", records, rows=3), "points")
    assert scan.points.tolist() == points.tolist()
    assert scan.times == (pytest.approx(seconds, abs=1e-5) if times else None)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fields": []}, "no field x"),
        ({"point_step": 16}, "point_step of 16"),
        ({"point_step": 8, "width": 15}, "field z"),
        ({"width": 5_000_000}, "limit is 4,000,000"),
    ],
)
def test_a_bad_cloud_is_refused_with_the_cause(changes, cause):
    message = dataclasses.replace(cloud(START, "lidar", as_records(np.ones((10, 3)))), **changes)
    with pytest.raises(InputError, match=cause):
        scan_of_cloud(message, "points")


@pytest.mark.parametrize("topic", ["/points", "/depth/metres", "/depth/millimetres"])
def test_the_command_and_python_take_a_range_topic(tmp_path, topic, capsys):
    messages = list(robot.drive_messages())
    for stamp, _, pose, _ in list(small_car())[::2] if "depth" in topic else ():
        depth = robot.depths(pose, [CAR])
        if "milli" in topic:
            depth = np.where(depth < 60, 1000 * depth, 0).astype(np.uint16)
        messages += [(topic, stamp, robot.image(stamp, "front", depth))]
        messages += [("/depth/camera_info", stamp, robot.info(stamp, "front"))]
    broken = dataclasses.replace(cloud(START, "lidar", as_records(np.ones((9, 3)))), fields=[])
    bag = robot.write_bag(tmp_path / "bag", [*messages, ("/points", START + STEP, broken)])
    found, out = robot.write_detections(tmp_path / "found.csv"), tmp_path / "objects.csv"
    options = "--detections", found, "--detect-delay", 0, "--range-topic", topic, "--objects", out
    assert main(list(map(str, ("track", bag, *options)))) == 0
    assert ("no field x" in capsys.readouterr().err) == (topic == "/points")
    assert out.read_text().startswith("frame,stamp,object_id,x,y,z,vx,vy,state,label,")
    last, tracker = rows_of(out)[-1], FusionTracker(detections=found)
    assert (float(last["x"]), float(last["y"])) == pytest.approx(PARKED, abs=0.4)
    assert float(last["time_to_collision"]) == pytest.approx(2.8, abs=0.3)
    *_, objects = map(tracker.update, open_source(bag, range_topics=[topic]))
    assert objects.valid and objects[0].gap == pytest.approx(float(last["gap"]), abs=1e-3)


def test_a_topic_that_is_no_range_sensor_is_refused(tmp_path):
    bag = robot.write_bag(tmp_path / "bag", robot.drive_messages(frames=2))
    for topic, cause in (("/lidar", "one of: /points"), ("/tf", "holds tf2_msgs")):
        with pytest.raises(InputError, match=cause):
            open_source(bag, range_topics=[topic])
