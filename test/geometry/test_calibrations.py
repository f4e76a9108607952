import dataclasses
import random
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from street import CAMERA, STEP, YAML, car_box, frame_with, pixels_of, pose_at

from sparse_tracking import Detections, InputError, MultiTracker, open_source
from sparse_tracking.world.geometry.calibration import read_camera
from sparse_tracking.world.geometry.camera import Camera
from sparse_tracking.world.geometry.ground_points import fit_camera, read_ground_points
from sparse_tracking.world.geometry.poses import read_poses
from sparse_tracking.world.geometry.road import viewpoint_of
from sparse_tracking.world.objects.locator import Locator
from sparse_tracking.world.objects.views import TrackedBox

POLE = pose_at(0, height=9, pitch=25)
LENS = (-0.03, 0.004, -0.001, 0.0002)
KALIBR = f"""cam0:
  camera_model: pinhole
  intrinsics: [400, 400, 319.5, 179.5]
  distortion_model: radtan
  distortion_coeffs: {list(LENS)}
  resolution: [640, 360]
"""
XML = f"""<?xml version="1.0"?><opencv_storage><imageSize>640 360</imageSize>
<cameraMatrix><data>400 0 319.5 0 400 179.5 0 0 1</data></cameraMatrix>
<distCoeffs><data>{" ".join(map(str, LENS))}</data></distCoeffs></opencv_storage>"""


def saved(tmp_path, text):
    (tmp_path / "file").write_text(text)
    return tmp_path / "file"


def points_at(places, pose=POLE, camera=CAMERA):
    return np.column_stack([pixels_of(np.pad(places, ((0, 0), (0, 1))), pose, camera), places])


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
@pytest.mark.parametrize(("flag", "model"), [(0, "plumb_bob"), (1, "equidistant")])
def test_opencvs_files_are_read_with_their_fisheye_flag(tmp_path, suffix, flag, model):
    file = cv2.FileStorage(str(path := tmp_path / f"lens.{suffix}"), cv2.FILE_STORAGE_WRITE)
    fields = {"image_width": 640, "image_height": 360, "fisheye_model": flag}
    fields |= {"camera_matrix": CAMERA.matrix, "distortion_coefficients": np.array([LENS])}
    for name, value in fields.items():
        file.write(name, value)
    file.release()
    camera = read_camera(path)
    assert (camera.model, camera.distortion, camera.size) == (model, LENS, CAMERA.size)
    assert (camera.matrix == CAMERA.matrix).all()


@pytest.mark.parametrize("text", [KALIBR, XML])
def test_other_names_give_the_same_camera(tmp_path, text):
    camera = read_camera(saved(tmp_path, text))
    assert (camera.model, camera.distortion, camera.size) == ("plumb_bob", LENS, CAMERA.size)
    assert (camera.matrix == CAMERA.matrix).all()


ALIASES = "a0: &a0 1\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9))


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_camera, KALIBR + KALIBR.replace("cam0", "cam1"), "2 cameras"),
        (read_camera, KALIBR.replace("pinhole", "omni"), "'omni'"),
        (read_camera, YAML + "fisheye_model: 1", "fisheye"),
        (read_camera, YAML + "image_width: 320", "twice"),
        (read_camera, ALIASES, "aliases"),
        (read_camera, "k: " + "[" * 99, "nested"),
        (read_camera, f"k: {[1] * 999}", "must hold 9"),
        (read_ground_points, "u,v,x (ft),y (ft)\n1,2,3,4", "in ft"),
        (read_ground_points, "u,v,x,y\npx,px,feet,feet\n1,2,3,4", "in feet"),
        (read_ground_points, "name,u,v,x,y\nkerb,1,2,3,4\nTotal,1,2,3,4", "line 3 is a sum"),
        (read_poses, "0 0 0 0 0 0 0 1\n" * 500_001, "over 500,000 lines"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_doubtful_file_is_refused_in_a_line(tmp_path, read, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(saved(tmp_path, text))
    assert len(str(refusal.value)) < 300


@pytest.mark.parametrize(
    ("read", "text"),
    [
        *((read_camera, text) for text in (YAML, KALIBR, XML)),
        (read_ground_points, "name,u,v,x,y\nstop line,1,2,3.5,4\nkerb,5,6,7,8\n"),
        (read_poses, "# timestamp tx ty tz qx qy qz qw\n0 1 2 3 0 0 0 1\n1 1 2 3 0 0 0 1\n"),
    ],
    ids=["ros", "kalibr", "xml", "points", "poses"],
)
def test_any_bytes_give_a_value_or_an_input_error(tmp_path, read, text):
    rng, refused = random.Random(0), 0
    for _ in range(60):
        data = bytearray(text.encode())
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randrange(4)] = rng.choices(b'09e.,-:[]{}&*!%<>"\n \0\xff', k=2)
        (tmp_path / "file").write_bytes(data)
        try:
            read(tmp_path / "file")
        except InputError:
            refused += 1
    assert refused > 10


@pytest.mark.parametrize("distortion", [(), (1e-9, 0, 0, 0)])
def test_oblong_and_skewed_pixels_are_respected(distortion):
    matrix = np.array([[300, 20, 319.5], [0, 400, 179.5], [0, 0, 1.0]])
    camera, point = Camera(matrix, CAMERA.size, distortion=distortion), np.array([2, 1, 2]) / 3
    assert camera.rays(pixels_of([point], np.eye(4), camera))[0] == pytest.approx(point, abs=1e-6)


@pytest.mark.parametrize("zeros", [0, 4, 5])
def test_a_fisheye_without_coefficients_is_no_pinhole(zeros):
    camera = dataclasses.replace(CAMERA, model="equidistant", distortion=(0.0,) * zeros)
    assert camera.rays([(720, 180)])[0] == pytest.approx((np.sin(1), 0, np.cos(1)), abs=1e-5)


def test_names_are_text_and_a_point_that_is_left_out_is_named(tmp_path, caplog):
    text = "name,Northing (m),Easting (m),u,v\nnorth kerb,4,3,1,2\n#2,8,7,5,6\n"
    assert read_ground_points(saved(tmp_path, text)).tolist() == [[1, 2, 3, 4]]
    assert "line 3" in caplog.text


@pytest.mark.parametrize("seed", range(3))
def test_rough_clicks_do_not_shrink_the_focal_length(seed):
    pose, camera = pose_at(0, height=10, pitch=10), Camera.pinhole(3000, (1280, 720))
    places = np.array([(36, 4), (36, -4), (60, -6), (62, 6), (48, 0), (44, 8), (45, -8.0)])
    points = points_at(places, pose, camera)
    points[:, :2] += np.random.default_rng(seed).normal(0, 2, (7, 2))
    found, at = fit_camera(points, None, camera.size)
    assert (found.focal_length, at[2, 3]) == pytest.approx((3000, 10), rel=0.15)


@pytest.mark.parametrize("camera", [CAMERA, None])
def test_the_point_that_is_off_is_named(camera):
    points = points_at(np.array([(18, 8), (17, -6), (40, -5), (42, 14), (25, 1), (14, 2.0)]))
    points[2, 3] -= 8
    with pytest.raises(InputError, match=f"one at pixel {points[2, 0]:g}, {points[2, 1]:g};"):
        fit_camera(points, camera, CAMERA.size)


def test_a_rectangle_may_reach_beyond_the_picture_and_have_y_down(caplog):
    points = points_at(np.array([(11, -14), (11, 14), (50, 14), (50, -14.0)])) * (1, 1, 1, -1)
    assert fit_camera(points, None, CAMERA.size)[1] == pytest.approx(POLE, abs=0.05)
    assert "outside" in caplog.text and "opposite sign" in caplog.text


def test_a_world_with_y_down_is_named():
    with pytest.raises(InputError, match="world has y down"):
        viewpoint_of(np.eye(4), None, 1.6, 0)


@pytest.mark.parametrize(("unit", "wrong"), [(1, False), (3.28, True), (0.3, True)])
@pytest.mark.parametrize("heading", [0, 0.8, 1.6])
def test_vehicles_of_the_wrong_size_give_the_scale_away(unit, wrong, heading):
    locator, viewpoint = Locator(), viewpoint_of(None, None, 9 * unit, 25)
    boxes = [car_box(16 + 4 * n, 4 * (n % 3 - 1), POLE, heading) for n in range(6)]
    tracks = [TrackedBox(n, box, "car", "tracking") for n, box in enumerate(boxes)]
    locator.place(tracks, STEP, lambda: (CAMERA, viewpoint))
    assert any("feet" in trouble for trouble in locator.troubles) == wrong


def test_a_videos_oblong_pixels_give_the_same_metres(tmp_path):
    with av.open(str(tmp_path / "pal.mp4"), "w") as file:
        stream = file.add_stream("libx264", 10, width=320, height=360)
        stream.codec_context.sample_aspect_ratio = Fraction(2)
        file.mux(stream.encode(av.VideoFrame.from_ndarray(frame_with([])[:, ::2].copy(), "gray")))
        file.mux(stream.encode(None))
    (frame,) = open_source(tmp_path / "pal.mp4")
    points = points_at(np.array([(18, 8), (17, -6), (40, -5), (42, 14.0)])) / (2, 1, 1, 1)
    fov = np.degrees(2 * np.arctan(320 / 400))
    for given in ({"ground_points": points}, {"fov": fov, "camera_height": 9, "camera_pitch": 25}):
        x, y, w, h = car_box(25, 4, POLE)
        found = Detections.from_xyxy([[x / 2, y, (x + w) / 2, y + h]], [0.9], ["car"])
        (track,) = MultiTracker(**given).update(frame, found)
        assert track.position[:2] == pytest.approx((25, 4), abs=0.5)


def test_the_right_camera_of_a_pair_is_a_baseline_from_its_frame(tmp_path):
    text = YAML + "p: [400, 0, 319.5, -600, 0, 400, 179.5, 0, 0, 0, 1, 0]"
    camera = read_camera(saved(tmp_path, text), rectified=True)
    track = TrackedBox(1, car_box(20, 0, pose_at(0, -1.5, height=9, pitch=25)), "car", "tracking")
    placed = Locator().place([track], STEP, lambda: (camera, viewpoint_of(None, None, 9, 25)))
    assert placed.positions[1][:2] == pytest.approx((20, 0), abs=0.3)
