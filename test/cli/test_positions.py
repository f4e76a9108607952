from pathlib import Path

import numpy as np
import pytest
import robot
from street import CAMERA, HEIGHT, STEP, drive, frame_with, rows_of, write_drive

from sparse_tracking import Detections, InputError, MultiTracker, open_source
from sparse_tracking.tools.cli.main import main
from sparse_tracking.world.geometry.road import mounted

FULL = ("--camera", "camera.yaml", "--camera-height", HEIGHT, "--poses", "poses.txt")


@pytest.fixture
def track(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = write_drive(tmp_path)

    def run(*options, source=None):
        words = ["track", source, *command[4:]] if source else command
        return main([str(word) for word in (*words, "--positions", "p.csv", *options)])

    return run


def last_of(tmp_path):
    rows = rows_of(tmp_path / "p.csv")[-2:]
    return np.array(sorted([float(row[k]) for k in ("x", "y", "vx", "vy")] for row in rows))


def write_bag(path, optical="lens"):
    messages, mount = [], mounted(HEIGHT, 0)
    for index, (pose, boxes) in enumerate(drive()):
        time = index * STEP
        messages += [
            ("/front/image_raw", time, robot.image(time, optical, frame_with(boxes))),
            ("/front/camera_info", time, robot.info(time, optical)),
            ("/tf", time, robot.link(time, "odom", "base_link", pose @ np.linalg.inv(mount))),
            ("/tf_static", time, robot.link(time, "base_link", "lens", mount)),
        ]
    robot.write_bag(path, messages)


def test_files_and_a_bag_give_the_same_true_positions(track, tmp_path):
    assert track(*FULL, "--video", "v.mp4") == 0
    assert (tmp_path / "p.csv").read_text().startswith("frame,stamp,track_id,x,y,z,vx,vy,")
    found = last_of(tmp_path)
    assert found == pytest.approx(np.array([(25, 4, 0, 0), (29.2, -2, 8, 0)]), abs=0.8)
    picture = next(iter(open_source("v.mp4", start=1.5))).image.astype(int)
    assert picture.shape[:2] == (360, 1000)
    assert (picture[:, 640:, 1] - picture[:, 640:, 2] > 60).any()  # Green footprints.
    write_bag(tmp_path / "bag")
    assert track(source="bag") == 0
    assert last_of(tmp_path) == pytest.approx(found, abs=0.01)


def test_a_program_gets_the_commands_positions_from_a_bag(track, tmp_path):
    write_bag(tmp_path / "bag")
    assert track(source="bag") == 0
    wanted = [[float(row[k]) for k in ("track_id", *"xy")] for row in rows_of(tmp_path / "p.csv")]
    tracker, frames = MultiTracker(detections="found.csv", detect_delay=1), list(open_source("bag"))
    found = [[t.id, *t.position[:2]] for f in frames for t in tracker.update(f) if t.position]
    assert len(found) > 30 and np.array(found) == pytest.approx(np.array(wanted), abs=0.001)
    assert frames[5].camera.matrix == pytest.approx(CAMERA.matrix)
    assert frames[5].pose == pytest.approx(list(drive())[5][0], abs=1e-6)


def test_tracks_say_why_they_have_no_positions(track, caplog):
    frame = next(iter(open_source("img", rate=10)))
    assert frame.camera is None and frame.pose is None
    assert "no calibration" in MultiTracker().update(frame).why_no_positions and not caplog.text
    assert "height" in MultiTracker(fov=70).update(frame).why_no_positions and caplog.text
    assert not MultiTracker(fov=70, camera_height=2).update(frame).why_no_positions


def test_without_poses_positions_are_relative_to_the_camera(track, tmp_path):
    assert track("--fov", 77.3, "--camera-height", HEIGHT) == 0
    assert last_of(tmp_path)[:, [0, 2]].ravel() == pytest.approx([13.9, -6, 17.6, 2], abs=0.9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "no calibration"),
        (("--camera", "large.yaml", "--camera-height", 2), "another resolution: 1280x360"),
        (("--ground-points", "line.csv"), "collinear"),
    ],
)
def test_the_tracks_go_on_where_no_position_can_be_known(track, tmp_path, capsys, options, cause):
    (tmp_path / "large.yaml").write_text(
        (tmp_path / "camera.yaml").read_text().replace("640", "1280")
    )
    (tmp_path / "line.csv").write_text("".join(f"{n},{200 + n},{n},0\n" for n in range(4)))
    assert track(*options) == 1
    assert cause in capsys.readouterr().err and not (tmp_path / "p.csv").exists()
    assert track(*options, "--out", "t.csv", "--end", 0.6) == 1
    assert cause in capsys.readouterr().err
    assert rows_of(tmp_path / "t.csv") and not rows_of(tmp_path / "p.csv")


def test_frames_that_the_poses_miss_are_counted(track, tmp_path, capsys):
    np.savetxt("poses.txt", np.loadtxt("poses.txt")[:12])
    assert track(*FULL) == 0
    said = capsys.readouterr().err
    assert said.count("do not cover") == 1 and "8 of 20 frames have no positions" in said
    assert rows_of(tmp_path / "p.csv")[-1]["frame"] == "11"


def test_a_bag_whose_images_name_a_body_frame_says_so(track, tmp_path, capsys):
    write_bag(tmp_path / "bag", optical="base_link")
    assert track("--end", 0.3, source="bag") == 1
    assert "body frame" in capsys.readouterr().err


def test_multi_tracker_takes_a_pose_with_each_frame(caplog):
    tracker = MultiTracker(frame_rate=10, fov=77.3, camera_height=HEIGHT)
    for pose, boxes in drive():
        corners = [(x, y, x + w, y + h) for x, y, w, h in boxes]
        found = Detections.from_xyxy(corners, [0.9] * 2, ["car"] * 2)
        tracks = tracker.update(frame_with(boxes), found, pose=pose)
    assert sorted(track.position.speed for track in tracks) == pytest.approx([0, 8], abs=0.8)
    with pytest.raises(InputError, match="rigid"):
        tracker.update(frame_with(boxes), pose=np.ones((4, 4)))
    assert [track.position for track in tracker.update(frame_with(boxes))] == [None, None]
    assert "without its pose" in caplog.text


def test_no_speed_or_dwell_rests_on_an_assumed_rate(track, tmp_path, capsys):
    Path("bare.csv").write_text(Path("found.csv").read_text().replace("stamp", "note"))
    command = ["track", "img", "--detections", "bare.csv", "--events", "e.csv"]
    command += ["--zone", "z=330,150,387,150,387,260,330,260"]
    assert main([*command, "--fov", "77", "--camera-height", "2"]) == 1
    assert "--fps" in capsys.readouterr().err
    for options, known in (([], False), (["--fps", "10"], True)):
        assert main([*command, *options]) == 0
        exits = [row for row in rows_of(tmp_path / "e.csv") if row["event"] == "exit"]
        assert [bool(row["dwell"]) for row in exits] == [known]
        assert ("--fps" in capsys.readouterr().err) != known


@pytest.mark.parametrize("arrays", [False, True])
def test_nor_does_one_from_python(track, caplog, arrays):
    Path("bare.csv").write_text(Path("found.csv").read_text().replace("stamp", "note"))
    for rate, speeds in ((None, [np.nan] * 2), (10, [2, 6])):
        tracker = MultiTracker(
            detections="bare.csv", frame_rate=rate, fov=77.3, camera_height=HEIGHT
        )
        for frame in open_source("img"):
            tracks = tracker.update(frame.image if arrays else frame)
        found = np.sort([one.position.speed for one in tracks])
        assert found == pytest.approx(speeds, abs=0.9, nan_ok=True) and tracks.timed == bool(rate)
    assert caplog.text.count("give frame_rate") == 1


def test_tf_is_read_only_as_far_as_the_end(tmp_path, monkeypatch):
    write_bag(tmp_path / "bag")
    monkeypatch.setattr("sparse_tracking.io.sources.bag._END_MARGIN", 0.2)
    source = open_source(tmp_path / "bag", end=0.5)
    assert all(frame.pose is not None for frame in source)
    assert source.rig.pose(15 * STEP) is None


def test_reruns_scene_keeps_its_precision_in_utm(track, tmp_path):
    chunks = pytest.importorskip("rerun.chunk")
    np.savetxt("poses.txt", np.loadtxt("poses.txt") + np.array([0, 4.5e5, 5.4e6, 0, 0, 0, 0, 0]))
    assert track(*FULL, "--rrd", "run.rrd") == 0
    tables = [chunk.to_record_batch() for chunk in chunks.RrdReader(tmp_path / "run.rrd").stream()]
    columns = [one["Boxes3D:centers"] for one in tables if "Boxes3D:centers" in one.column_names]
    shown = np.array([at for column in columns for row in column.to_pylist() for at in row])
    written = [float(row["y"]) - 5.4e6 for row in rows_of(tmp_path / "p.csv")]
    assert sorted(shown[:, 1]) == pytest.approx(sorted(written), abs=0.002)
