import numpy as np
import pytest
from street import CAMERA, YAML, pixels_of, pose_at, seven

from sparse_tracking.errors import InputError
from sparse_tracking.world.geometry.calibration import read_camera
from sparse_tracking.world.geometry.ground_points import fit_camera, read_ground_points
from sparse_tracking.world.geometry.poses import read_poses

POLE = pose_at(3, -2, 0.2, height=9, pitch=25)
PLACES = np.array([(18, 8), (17, -6), (40, -5), (42, 14.0)])


def points_at(places):
    return np.column_stack([pixels_of(np.pad(places, ((0, 0), (0, 1))), POLE), places])


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "file").write_bytes(text.encode(encoding))
    return tmp_path / "file"


@pytest.mark.parametrize("camera", [CAMERA, None])
def test_four_ground_points_give_the_pose_and_the_focal_length(camera):
    points = points_at(PLACES) + np.array([0, 0, 400_000, 5_300_000])
    found, pose = fit_camera(points, camera, CAMERA.size)
    assert found.focal_length == pytest.approx(400, rel=0.01)
    assert pose[:3, 3] == pytest.approx((400_003, 5_299_998, 9), abs=0.15)
    assert pose[:3, :3] == pytest.approx(POLE[:3, :3], abs=0.01)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (points_at(PLACES[:3]), "four are needed"),
        (points_at(np.array([(20, 0), (25, 1), (30, 2), (22, 7.0)])), "collinear"),
        (points_at(PLACES) * (3, 3, 1, 1), "another resolution"),
        (np.column_stack([points_at(PLACES)[:, :2], PLACES[[1, 0, 2, 3]]]), "fit no view"),
    ],
)
def test_useless_ground_points_name_their_cause(points, cause):
    with pytest.raises(InputError, match=cause):
        fit_camera(points, CAMERA, CAMERA.size)


@pytest.mark.parametrize(
    "text", ["1,2,3.5,4", "Survey\r\nu;v;x;y\r\n\r\n1;2;3,5;4", "name,X,Y,u,v\nkerb,3.5,4,1,2"]
)
def test_ground_points_are_read_as_people_save_them(tmp_path, text):
    assert read_ground_points(saved(tmp_path, text, "utf-16")).tolist() == [[1, 2, 3.5, 4]]


def test_poses_are_interpolated_but_not_made_up(tmp_path):
    rows = [(t, *seven(pose_at(4 * t, yaw=t))) for t in (0.5, 0, 3)]
    poses = read_poses(saved(tmp_path, "\n".join(" ".join(map(str, row)) for row in rows)))
    assert poses.at(125_000_000) == pytest.approx(pose_at(0.5, yaw=0.125))
    for seconds, cause in ((-1, "run from 0.000 to 3.000"), (2, "gap"), (4, "do not cover")):
        with pytest.raises(InputError, match=cause):
            poses.at(seconds * 10**9)


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_poses, "0 1 2 3 0 0 0 2", "line 1: .* unit quaternion"),
        (read_poses, "1 0 0 0 0 1 0 0 0 0 1 0", "12 value"),
        (read_ground_points, "u,v,x,y\n1,2,3,4\n1,2,3,?", "line 3"),
        (read_ground_points, "u,v,x,y\n1,2,about 3,4\n1,2,3,4", "line 2"),
        (read_camera, "a: [", "not YAML"),
        (read_camera, "a: 1", "no camera_matrix"),
        (read_camera, YAML.replace("400.0", "0"), "not calibrated"),
        (read_camera, YAML.replace("319.5", "319,5"), "must hold 9"),
        (read_camera, YAML.replace("plumb_bob", "omni").replace("[0.0", "[0.1"), "'omni'"),
    ],
)
def test_a_bad_file_names_its_cause(tmp_path, read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(tmp_path, text))


def test_an_echoed_camera_info_is_a_calibration_too(tmp_path):
    echo = f"width: 640\nheight: 360\nd: []\nk: {CAMERA.matrix.ravel().tolist()}\n---\n"
    for text in (YAML, echo):
        camera = read_camera(saved(tmp_path, text))
        assert camera.size == CAMERA.size and (camera.matrix == CAMERA.matrix).all()
