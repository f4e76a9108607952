"""`evaluate` on true positions in metres."""

import json

import numpy as np
import pytest
import robot
from robot import PARKED, START
from street import HEIGHT, STEP, write_drive

from sparse_tracking.io.outputs.tables import OBJECT_COLUMNS
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.cli.main import main
from sparse_tracking.tools.truth.options import TruthOptions
from sparse_tracking.tools.truth.positions import holds_positions, read_positions

HEADER = "frame,id,x,y,vx,vy"


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    robot.write_detections(folder / "d.csv")
    write(folder / "true.csv", HEADER, [(frame, 7, *PARKED, 0, 0) for frame in range(20)])
    return robot.write_bag(folder / "bag", robot.drive_messages(("front", "side")))


@pytest.fixture
def evaluate(tmp_path):
    def evaluate(*words):
        assert main(["evaluate", *map(str, words), "--report", str(tmp_path / "out")]) == 0
        return json.loads((tmp_path / "out" / "report.json").read_text())

    return evaluate


def options(bag, truth=None):
    return bag, "--topic", "/front/image_raw", "--truth", truth or bag.parent / "true.csv"


def test_a_lidar_mends_the_range_of_a_small_car(bag, evaluate, tmp_path):
    found = "--detections", bag.parent / "d.csv"
    report = evaluate(*options(bag), *found, "--vary", "range-topic=,/points")
    alone, ranged = report["sequences"]
    assert alone["recall"] == ranged["recall"] > 0.8 and alone["switches"] == 0
    assert alone["relative_error"] > 2 * ranged["relative_error"] and ranged["error"] < 0.5
    assert report["differences"][0]["error"] < -0.5
    assert "true positions" in (tmp_path / "out" / "index.html").read_text()


def test_a_stored_run_of_two_cameras_scores_as_the_same_run_anew(bag, evaluate, tmp_path):
    words = "--topic", "/side/image_raw", "--detections", bag.parent / "d.csv"
    outputs = "--objects", tmp_path / "o.csv", "--positions", tmp_path / "p.csv"
    assert main(list(map(str, ("track", *options(bag)[:3], *words, *outputs)))) == 0
    stored = "--tracks", tmp_path / "o.csv", "--tracks", tmp_path / "p.front.csv"
    report = evaluate(*options(bag), *words, *stored)
    objects, positions, anew = report["sequences"]
    for key in ("recall", "error", "velocity_error", "in_ellipse"):
        assert objects[key] == pytest.approx(anew[key], abs=0.002)
    assert positions["recall"] == anew["recall"] and report["differences"][1]["partings"] == []


def test_the_scores_of_known_errors(bag, evaluate, tmp_path):
    behind, far, missed = (-20, 0), (70, 0), (30, -6)
    places = {1: PARKED, 2: behind, 3: far, 4: missed}
    rows = [(frame, n, *at, 0, 0) for frame in range(20) for n, at in places.items()]
    truth = write(tmp_path / "true.csv", HEADER, rows)

    def row(frame, number, x, y, state="tracking"):
        stamp = f"{(START + frame * STEP) / 1e9:.9f}"
        known = {
            "frame": frame,
            "stamp": stamp,
            "object_id": number,
            "x": x,
            "y": y,
            "state": state,
        }
        known |= {"vx": 0.3, "vy": 0.4, "var_x": 1.0 if frame < 5 else 0.01, "var_y": 1.0}
        return [known.get(column, 0) for column in OBJECT_COLUMNS]

    ours = [row(frame, 1 + frame // 10, PARKED[0] + 1, PARKED[1]) for frame in range(20)]
    ours += [row(frame, 5, *far) for frame in range(20)] + [row(3, 6, *missed, "coasting")]
    ours += [row(frame, 9, 30, 12) for frame in range(5)]
    table = write(tmp_path / "o.csv", ",".join(OBJECT_COLUMNS), ours)
    report = evaluate(*options(bag, truth), "--tracks", table)
    wanted = {"recall": 0.5, "unmatched": 0.2, "switches": 1, "error": 1.0, "in_ellipse": 0.25}
    wanted |= {"velocity_error": 0.5, "relative_error": 1 / np.hypot(25 - 4.75, 3)}
    assert {key: report["sequences"][0][key] for key in wanted} == pytest.approx(wanted, abs=0.001)
    assert sum(band["positions"] for band in report["runs"][0]["metres"]["by_range"]) == 40


def test_pictures_are_placed_by_the_options_of_track(evaluate, tmp_path, capsys):
    rows = [(i, n, *at) for i in range(20) for n, at in enumerate([(25, 4), (14 + 0.8 * i, -2)])]
    truth = write(tmp_path / "true.csv", "frame,id,x,y", rows)
    words = *write_drive(tmp_path)[1:], "--truth", truth, "--truth-units", "metres"
    assert main(["evaluate", *map(str, words)]) == 1
    assert "its truth is in metres, but there is no calibration" in capsys.readouterr().err
    camera = "--camera", tmp_path / "camera.yaml", "--poses", tmp_path / "poses.txt"
    (row,) = evaluate(*words, *camera, "--camera-height", HEIGHT)["sequences"]
    assert row["recall"] > 0.8 and row["relative_error"] < 0.03 and row["velocity_error"] is None


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("stamp,id,x,y,z", lambda t: (f"{100 + t:.3f}", 1, 10 * t, 2, 0)),
        ("time (ms),Easting (m),Northing (m)", lambda t: (round(1000 * t), 10 * t, 2)),
        ("sec,nanosec,x,y,vx,vy", lambda t: (100 + int(t), round(t % 1 * 1e9), 10 * t, 2, 10, 0)),
    ],
)
@pytest.mark.parametrize("period", [0.013, 0.25])
def test_a_receivers_log_is_interpolated_to_the_frames(bag, tmp_path, header, row, period):
    truth = write(tmp_path / "true.csv", header, map(row, np.arange(0.02, 2.1, period)))
    assert holds_positions(truth, TruthOptions())
    frames = read_positions(truth, open_source(bag, "/front/image_raw"), TruthOptions()).frames
    assert {n: one.x for n, (one,) in frames.items()} == pytest.approx({n: n for n in range(1, 20)})


@pytest.mark.parametrize(
    "header",
    ["frame,id,x,y,w,h", "frame,x,y,w,h,vx,vy", "frame,left,top,w,h,z,length", "frame,x,y"],
)
def test_boxes_are_not_taken_for_positions(tmp_path, header):
    truth = write(tmp_path / "true.csv", header, [[1] * len(header.split(","))])
    assert not holds_positions(truth, TruthOptions())


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        (HEADER, [(0, 1, 5e5, 5e6, 0, 0)], "give them in the frame of the positions"),
        ("frame,x,y,z", [(0, 9, 1, 0), (0, 8, 1, 0)], "give each target its own id"),
        ("frame,x (ft),y (ft),z", [(0, 9, 1, 0)], "convert it to metres"),
        ("id,x,y,z", [(0, 9, 1, 0)], "a header with frame or stamp"),
        (HEADER, [(0, 1, 9, "", 0, 0)], "line 2: 9, nan is no position"),
        (HEADER, [], "it has no rows"),
    ],
)
def test_a_bad_truth_is_refused_with_the_cause(bag, tmp_path, capsys, header, rows, cause):
    truth = write(tmp_path / "true.csv", header, rows)
    words = *options(bag, truth), "--detections", bag.parent / "d.csv", "--end", 0.3
    assert main(["evaluate", *map(str, words)]) == 1 and cause in capsys.readouterr().err


def test_each_camera_has_the_robots_parameters_as_in_track(bag, evaluate, tmp_path):
    (file := tmp_path / "robot.yaml").write_text(
        "/front/**: {ros__parameters: {keeper.confirm_frames: 15}}\n"
        "/side/**: {ros__parameters: {keeper.confirm_frames: 6, seed: 3}}"
    )
    words = "--topic=/side/image_raw", "--detections", bag.parent / "d.csv", "--params-file", file
    table = tmp_path / "o.csv"
    assert main(list(map(str, ("track", *options(bag)[:3], *words, "--objects", table)))) == 0
    stored, anew = evaluate(*options(bag), *words, "--tracks", table)["sequences"]
    assert stored["recall"] == anew["recall"] == 18 / 20  # The front camera alone has 15.
    assert stored["error"] == pytest.approx(anew["error"], abs=0.002)
