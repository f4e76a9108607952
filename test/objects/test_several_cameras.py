"""One list from several cameras, and whether they can see."""

import itertools

import numpy as np
import pytest
import robot
from street import CAMERA, HEIGHT, STEP, car_box, frame_with, pose_at, rows_of

from sparse_tracking import FusionTracker
from sparse_tracking.tools.cli.main import main
from sparse_tracking.tracking.camera.sight import Sight
from sparse_tracking.world.geometry.road import viewpoint_of
from sparse_tracking.world.objects.locator import Locator
from sparse_tracking.world.objects.views import TrackedBox

LEFT, RIGHT = pose_at(0, 0.3, yaw=0.45), pose_at(0, -0.3, yaw=-0.45)
RIG = {"left": LEFT, "right": RIGHT}


def crossing(index):
    return [(22, 20 - 0.8 * index, -np.pi / 2), (14, -2.5, 0.0)]


def fuse(cameras=RIG, cars=crossing, frames=50, change=lambda *_: {}):
    """Return the objects after each stamp. `change` gives what is odd about a camera's frame."""
    locator, lists = Locator(), []
    for name in cameras:
        locator.add_camera(name)
    for index in range(frames):
        for name, pose in cameras.items():
            odd = change(name, index)
            boxes = [car_box(x, y, odd.get("truth", pose), turn) for x, y, turn in cars(index)]
            label = odd.get("label", ("car", 0.9))
            tracks = [
                TrackedBox(odd.get("first", 0) + n, box, label[0], "tracking", True, None, label[1])
                for n, box in enumerate(boxes, 1)
                if box[2] > 15 and not odd.get("empty")
            ]
            taken = CAMERA, viewpoint_of(pose, None, HEIGHT, 0)
            stamp, blind = (100 + index) * STEP + odd.get("offset", 0), odd.get("blind", "")
            if not odd.get("silent"):
                locator.place(tracks, stamp, lambda: taken, camera=name, blind=blind)  # noqa: B023
        lists.append(locator.objects())
    return lists, locator


def places(objects):
    return np.array(sorted(one.position[:2] for one in objects))


@pytest.mark.parametrize("latency", [0, -130_000_000])
def test_a_car_keeps_one_id_from_one_camera_to_the_other(latency):
    lists, locator = fuse(change=lambda name, _: {"offset": latency * (name == "right")})
    assert {one.id for objects in lists[2:] for one in objects} == {1, 2} and not locator.troubles
    assert list(lists[0][0].tracks) == ["left"] and list(lists[-1][0].tracks) == ["right"]
    assert lists[-1][0].position.vy == pytest.approx(-8, abs=0.8)


def test_the_order_of_the_cameras_changes_little_but_ids():
    one, other = (fuse(dict(order))[0] for order in itertools.permutations(RIG.items()))
    for first, second in zip(one[10:], other[10:], strict=True):
        assert places(first) == pytest.approx(places(second), abs=0.25)


def test_a_camera_that_sees_nothing_changes_nothing():
    def cars(index):
        return [(22, 12 - 0.2 * index, -np.pi / 2)]

    alone = fuse({"left": LEFT}, cars)[0]
    both = fuse(cars=cars, change=lambda name, _: {"empty": name == "right"})[0]
    assert [[one[:5] for one in now] for now in both] == [[one[:5] for one in now] for now in alone]


@pytest.mark.parametrize("fault", [{"blind": "dazzled", "empty": True}, {"silent": True}])
def test_a_camera_that_cannot_see_ends_no_object_and_is_taken_in_again(fault):
    def change(name, index):
        out = 20 <= index < 40
        return {} if name == "left" else fault if out else {"first": 10 * (index >= 40)}

    lists, _ = fuse(cars=lambda _: [(20, 12, 0), (18, -11, 0)], change=change)
    assert [(one.id, one.state) for one in lists[39]] == [(1, "tracking"), (2, "coasting")]
    assert lists[39].valid and [sensor.valid for sensor in lists[39].sensors] == [True, False]
    assert [(one.id, one.state) for one in lists[-1]] == [(1, "tracking"), (2, "tracking")]


def test_boxes_that_a_repeated_picture_holds_still_are_not_in_sight():
    locator, box, states = Locator(), car_box(20, 2, LEFT), []
    taken = CAMERA, viewpoint_of(LEFT, None, HEIGHT, 0)
    for index in range(16):
        track = TrackedBox(1, box, "car", "tracking", measured=not 10 <= index < 15)
        locator.place([track], index * STEP, lambda: taken)
        states += [(one.id, one.state) for one in locator.objects()]
    assert states == [(1, "tracking")] * 11 + [(1, "coasting")] * 4 + [(1, "tracking")]


def test_the_surer_camera_names_the_object():
    labels = {"left": ("van", 0.5), "right": ("car", 0.9)}
    lists, _ = fuse(cars=lambda _: [(20, 0, 0)], change=lambda name, _: {"label": labels[name]})
    assert [one.label for one in lists[-1]] == ["car"]


@pytest.mark.parametrize("offset", [-5 * 10**9, 10**12])
def test_a_camera_on_another_clock_is_named_and_the_other_goes_on(offset):
    lists, _ = fuse(change=lambda name, _: {"offset": offset * (name == "right")}, frames=25)
    assert "one clock" in lists[-1].sensors[1].reason and lists[-1].valid
    assert lists[-1][0].id == 1 and lists[-1][0].position.vy == pytest.approx(-8, abs=0.8)


def test_a_wrong_mounting_is_named():
    rig = {"one": pose_at(0), "other": pose_at(0, -0.5)}
    askew = {"truth": pose_at(0, -0.5, yaw=0.15)}
    cars = [(20, 4, 0), (30, -5, 0)]
    _, locator = fuse(rig, lambda _: cars, 90, lambda name, _: askew if name == "other" else {})
    assert any("other never agree" in text for text in locator.troubles)


def test_the_command_gives_one_list_and_files_for_each_camera(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    messages = list(robot.drive_messages(("a", "b", "c")))
    bag = robot.write_bag(tmp_path / "bag", [m for m in messages if m[0] != "/c/camera_info"])
    topics = [word for name in "bca" for word in ("--topic", f"/{name}/image_raw")]
    found = str(robot.write_detections(tmp_path / "found.csv"))
    outputs = "--objects", "o.csv", "--out", "t.csv", "--video", "v.mp4"
    assert main(["track", str(bag), *topics, "--detections", found, *outputs]) == 0
    rows = rows_of(tmp_path / "o.csv")
    assert len({row["stamp"] for row in rows}) == len(rows) > 15
    assert {row["object_id"] for row in rows} == {"1"}
    assert all(len(rows_of(tmp_path / f"t.{name}.csv")) == len(rows) for name in "abc")
    assert "/c/image_raw: no positions: there is no calibration" in capsys.readouterr().err


def noise(index, low, high):
    return np.random.default_rng(index).integers(low, high, (360, 640), np.uint8)


def street(index):
    return frame_with([car_box(20, 2, pose_at(0))]) + noise(index, 0, 3)


def lens_cap(index, shape=(360, 640)):
    """As a thermal sensor shows it: with vignetting, uneven columns and dead pixels."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
    fixed = np.random.default_rng(0)
    pattern = 200 * (x**2 + y**2) + fixed.normal(0, 10, shape[1])
    pattern += 8000 * (fixed.random(shape) < 3e-4)
    return np.uint16(7000 + pattern + np.random.default_rng(index + 1).normal(0, 4, shape))


@pytest.mark.parametrize(
    ("picture", "fault"),
    [
        (lambda _: street(0), "frozen"),
        (lambda index: noise(index, 0, 4), "covered"),
        (lambda index: noise(index, 251, 255), "dazzled"),
        (lambda index: noise(index, 90, 120).astype(np.uint16) + 7000, "shows nothing"),
        (lens_cap, "shows nothing"),
        (lambda index: lens_cap(index, (60, 80)), "shows nothing"),
        (lambda index: np.uint8((lens_cap(index) - 6900).clip(0, 510) // 2), "shows nothing"),
        (lambda index: np.uint16(street(index) * 250.0).clip(0, 16383), "dazzled"),
        (lambda index: lens_cap(index) + street(index), ""),
        (street, ""),
        (lambda index: street(index // 3), ""),  # A 9 Hz camera.
        (lambda index: street(0 if index < 30 else index), ""),  # A shutter's pause.
        (lambda index: street(index) // 8, ""),  # A dark night.
    ],
)
def test_a_camera_that_cannot_see_is_noticed_within_two_seconds(picture, fault):
    sight, last, faults = Sight(), None, []
    for index in range(66):
        image = picture(index) if index < 60 else street(index)
        sight.look(image, index * 10**9 // 30, repeats=np.array_equal(image, last))
        last = image
        faults.append(sight.fault)
    assert fault in faults[59] and any(faults) == bool(fault) and not faults[-1]


def test_from_python_the_list_is_not_valid_while_frozen_or_silent():
    tracker = FusionTracker(fov=77, camera_height=HEIGHT)
    assert not tracker.objects().valid
    lists = [tracker.update(street(min(index, 3)), stamp=index * STEP) for index in range(22)]
    assert lists[5].valid and not lists[-1].valid and "frozen" in lists[-1].sensors[0].reason
    assert tracker.update(street(9), stamp=22 * STEP).valid
    assert "no frame for 2.0 s" in tracker.objects(42 * STEP).sensors[0].reason
