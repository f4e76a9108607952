import numpy as np
import pytest
from street import CAMERA, HEIGHT, STEP, car_box, drive, pose_at

from sparse_tracking.world.geometry.camera import Camera
from sparse_tracking.world.geometry.road import GeometryError, viewpoint_of
from sparse_tracking.world.objects.locator import Locator
from sparse_tracking.world.objects.results import ELLIPSE_95
from sparse_tracking.world.objects.views import TrackedBox

STILL = pose_at(0)


def placement(locator, index, boxes, pose=STILL, label="car", state="tracking", mount=(HEIGHT, 0)):
    tracks = [TrackedBox(number, box, label, state) for number, box in enumerate(boxes, 1)]
    return locator.place(tracks, index * STEP, lambda: (CAMERA, viewpoint_of(pose, None, *mount)))


def place(*arguments, **options):
    return placement(*arguments, **options).positions


def is_inside(at, x, y):
    miss = np.array([at.x - x, at.y - y])
    return miss @ np.linalg.solve(np.reshape(at.covariance, (4, 4))[:2, :2], miss) < ELLIPSE_95


@pytest.mark.parametrize("seed", range(3))
def test_a_parked_car_stands_and_another_drives_while_the_camera_passes(seed):
    locator, random = Locator(), np.random.default_rng(seed)
    for index, (pose, boxes) in enumerate(drive(25)):
        found = place(locator, index, boxes + random.normal(0, 0.5, (2, 4)), pose)
        assert is_inside(found[1], 25, 4) and is_inside(found[2], 14 + 0.8 * index, -2)
    assert found[1][:3] == pytest.approx((25, 4, 0), abs=0.5) and found[1].speed < 0.2
    assert found[2][3:6] == pytest.approx((8, 0, 0), abs=0.6)


@pytest.mark.parametrize("heading", [0.0, 1.0, 1.57, 3.0, -2.2])
def test_a_camera_on_a_pole_gives_speed_and_heading(heading):
    locator, pose = Locator(), pose_at(0, height=10, pitch=25)
    way = np.array([np.cos(heading), np.sin(heading)])
    for index in range(25):
        x, y = (25, 0) + way * 0.6 * (index - 12)
        at = place(locator, index, [car_box(x, y, pose, heading)], pose, mount=(10, 25))[1]
    assert (at.x, at.y, at.vx, at.vy) == pytest.approx((x, y, *6 * way), abs=0.6)
    assert np.cos(at.heading - heading) > 0.97


def test_a_fast_camera_has_a_fresh_position_in_every_frame():
    locator = Locator()
    places = [
        place(locator, index / 6, [car_box(12 + index / 10, 2, STILL)])[1] for index in range(150)
    ]
    assert is_inside(places[-1], 26.9, 2)
    assert np.diff([at.range for at in places[-20:]]) == pytest.approx(0.1, abs=0.03)
    assert place(locator, 149.5 / 6, []) == {}


def test_a_car_that_has_stood_for_long_is_seen_to_drive_off():
    locator = Locator()
    for index in range(140):
        seconds = max(index - 100, 0) / 10
        at = place(locator, index, [car_box(10 + seconds**2 / 2, 2, STILL)])[1]
    assert at.vx == pytest.approx(3.9, abs=1.3)


def test_a_box_that_the_picture_cuts_does_not_drag_the_car_along():
    locator = Locator()
    for index in range(33):
        box = car_box(20, 4, pose := pose_at(0.5 * index))
        at = place(locator, index, [box], pose)[1]
    assert box[0] == 0 and at[:2] == pytest.approx((20, 4), abs=0.5) and at.speed < 0.5


def test_a_tall_car_that_the_pictures_corner_cuts_is_near_enough_to_be_cut():
    box = car_box(4, -3, STILL, size=(4.2, 1.75, 1.8))
    assert (box[0] + box[2], box[1] + box[3]) == pytest.approx(CAMERA.size)
    at = place(Locator(), 0, [box])[1]
    again = car_box(at.x, at.y, STILL, at.heading, (at.length, at.width, at.height))
    assert again[1] + again[3] > 0.9 * CAMERA.size[1]


def test_a_box_behind_another_or_far_away_says_less():
    far, near = car_box(25, 1, STILL), car_box(12, 0.2, STILL)
    free, hidden, distant = (
        place(Locator(), 0, boxes)[1].covariance[0]
        for boxes in ([far], [far, near], [car_box(60, 1, STILL)])
    )
    assert 2 * free < min(hidden, distant)


def test_a_new_class_brings_its_size():
    locator, box = Locator(), car_box(30, 5, STILL, size=(11, 2.5, 3.1))
    for index in range(20):
        at = place(locator, index, [box], label="School_Bus" if index > 3 else "")[1]
    assert at.length > 8 and is_inside(at, 30, 5)


def test_no_position_is_made_up():
    locator = Locator()
    boxes = [(300, 20, 40, 30), (0, 0, 640, 360), (np.nan, 1, 2, 3), (5, 200, 0, 0)]
    none = placement(locator, 0, boxes)
    assert (none.positions, none.unplaced) == ({}, 2)
    box = [car_box(20, 0, STILL)]
    assert place(locator, 1, box, state="coasting") == {}
    seen, coasting = place(locator, 2, box)[1], place(locator, 3, box, state="coasting")[1]
    assert coasting.covariance[0] > seen.covariance[0]
    assert place(locator, 4, box, state="lost") == {}


def test_any_boxes_and_stamps_give_finite_positions_and_valid_covariances():
    locator, random, count = Locator(), np.random.default_rng(0), 0
    for index in np.cumsum(random.choice([1, 1, 1, 1, 0, -3, 20], 150)):
        boxes = random.uniform((-50, 100, 1, 1), (640, 360, 300, 200), (random.integers(6), 4))
        for at in place(locator, int(index), boxes, label=random.choice(["car", "bus"])).values():
            count += 1
            assert np.isfinite(at[:12]).all() and min(at[6:9]) > 0
            assert np.linalg.eigvalsh(np.reshape(at.covariance, (4, 4))).min() > -1e-9
    assert count > 100


@pytest.mark.parametrize("k1", [-0.03, 0.0, 0.05])
def test_a_fisheye_sees_beyond_a_right_angle(k1):
    matrix = np.array([[330.0, 0, 640], [0, 330, 480], [0, 0, 1]])
    camera = Camera(matrix, (1280, 960), "equidistant", (k1, 0, 0, 0))
    angles = np.radians([0, 60, -89, 90, 95, -105])
    rays = camera.rays([(640.5 + 330 * a * (1 + k1 * a * a), 480.5) for a in angles])
    assert np.arctan2(rays[:, 0], rays[:, 2]) == pytest.approx(angles, abs=1e-4)
    assert not camera.rays([(9000, 0)]).any()


@pytest.mark.parametrize(
    ("pose", "height", "cause"),
    [
        (np.eye(4), 1.6, "body frame"),
        (None, -1.0, "below the road"),
        (None, None, "height above the road is not known"),
        (pose_at(0, pitch=40), 1.6, "would slope by 40 degrees"),
    ],
)
def test_an_impossible_viewpoint_names_its_cause(pose, height, cause):
    with pytest.raises(GeometryError, match=cause):
        viewpoint_of(pose, None, height, None)


@pytest.mark.parametrize("shrunk", [0.5, 0.7])
def test_a_parked_car_whose_first_boxes_were_of_a_part_is_not_taken_to_drive(shrunk):
    locator, (x, y, w, h) = Locator(), car_box(12, 3, STILL)
    boxes = [(x, y, shrunk * w, shrunk * h)] * 8 + [(x, y, w, h)] * 32
    found = [place(locator, index, [box])[1] for index, box in enumerate(boxes)]
    assert max(at.speed for at in found[12:]) < 1 and is_inside(found[-1], 12, 3)
