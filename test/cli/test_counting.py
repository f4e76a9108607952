import csv
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from footage import clip, write_folder

from sparse_tracking import MultiTracker, TrafficCounter
from sparse_tracking.io.outputs import viewer
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.cli.main import main

FRAMES, BOXES = clip(24)
LINE, ZONE = "=gate=60,0,60,90", "bay=50,30,70,30,70,90,50,90"
COUNT = ["--box", "30,40,28,20", "--line", LINE, "--zone", ZONE]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return str(write_folder(tmp_path_factory.mktemp("clip") / "frames", FRAMES))


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_events_and_totals_are_those_of_python_and_carry_the_speed(folder, tmp_path, capsys):
    metres = ["--fps", "30", "--fov", "40", "--camera-height", "9", "--camera-pitch", "30"]
    assert main(["track", folder, *COUNT, *metres, "--events", f"{tmp_path}/e.csv"]) == 0
    rows, said = rows_of(tmp_path / "e.csv"), capsys.readouterr()
    assert list(rows[0])[:6] == ["frame", "stamp", "track_id", "label", "name", "event"]
    assert [(row["name"], row["event"]) for row in rows] == [
        *(("bay", "enter"), ("'=gate", "right"), ("bay", "exit"))
    ]
    assert float(rows[2]["speed"]) > 1 and float(rows[2]["dwell"]) == pytest.approx(1 / 3, abs=0.05)
    assert "line =gate: left 0; right 1\nzone bay: entered 1; exited 1; inside 0;" in said.err
    assert "frames a second" in said.err and not said.out
    tracker = MultiTracker(frame_rate=30, settings={"keeper.start_from_detections": False})
    tracker.start_track(BOXES[0])
    counter = TrafficCounter([LINE], [ZONE])
    events = [
        (str(n), e.event) for n, f in enumerate(FRAMES) for e in counter.update(tracker.update(f))
    ]
    assert events == [(row["frame"], row["event"]) for row in rows]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--line", "a=900,0,900,90"], "line 'a' lies outside the"),
        (["--zone", "a=1,2,3"], "zone 'a' needs pairs"),
        (["--events", "e.csv"], "--events needs a --line"),
        (["--rrd", "r.txt"], "only a name in .rrd"),
        (["--view"], "needs a display"),
        (["--rrd", "r.rrd"], 'pip install ".[view]"'),
    ],
)
def test_it_is_refused_before_the_run(folder, tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setitem(sys.modules, "rerun", os if "--view" in words else None)
    assert main(["track", folder, "--out", "t.csv", *words]) == 1
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_no_box_hangs_where_a_vehicle_vanished(tmp_path):
    frames = [frame.copy() for frame in clip(38)[0]]
    for frame in frames[8:]:
        frame[40:60, 30:120] = frame[70:90, 30:120]
    lines = (
        f"{n + 1},-1,{x + 1},{y + 1},{w},{h},0.9\n" for n, (x, y, w, h) in enumerate(BOXES[:8])
    )
    (tmp_path / "det.txt").write_text("".join(lines) + "38,-1,1,1,5,5,0.06\n")
    source, video, table = write_folder(tmp_path / "in", frames), tmp_path / "v.avi", tmp_path / "t"
    words = [source, "--fps", 10, "--detections", tmp_path / "det.txt", "--video", video]
    assert main(["track", *map(str, words), "--out", str(table)]) == 0
    pictures = [frame.image for frame in open_source(video)]
    assert np.ptp(pictures[6], axis=2).max() > 60
    assert "lost" in {row["state"] for row in rows_of(table)}
    assert max(np.ptp(picture, axis=2).max() for picture in pictures[28:]) < 10


def test_a_recording_holds_everything(folder, tmp_path):
    pytest.importorskip("rerun")
    metres = ["--fps", "30", "--fov", "40", "--camera-height", "9", "--camera-pitch", "30"]
    assert main(["track", folder, *COUNT, *metres, "--rrd", f"{tmp_path}/r.rrd"]) == 0
    command = [sys.executable, "-m", "rerun_cli", "rrd", "print", tmp_path / "r.rrd"]
    listing = subprocess.check_output(command, text=True, env={**os.environ, "CI": "true"})
    for entity in ("camera/image", "camera/tracks", "camera/detections", "confidence/1", "events"):
        assert f"/{entity}" in listing
    assert "/counts/bay/inside" in listing and "/world/vehicles" in listing


@pytest.mark.parametrize(
    ("program", "message"),
    [("import time; time.sleep(600)", "too slow for"), ("", "the viewer has closed")],
)
def test_a_stuck_or_closed_viewer_costs_nothing(
    folder, tmp_path, monkeypatch, capsys, program, message
):
    pytest.importorskip("rerun")
    process = subprocess.Popen([sys.executable, "-c", program], bufsize=0, stdin=subprocess.PIPE)
    while not program and process.poll() is None:
        time.sleep(0.01)
    monkeypatch.setenv("DISPLAY", ":unused")
    for name, value in {"_start": lambda _: process, "_BACKLOG": 2, "_PARTING": 0.1}.items():
        monkeypatch.setattr(viewer, name, value)
    try:
        assert main(["track", folder, *COUNT, "--view", "--out", f"{tmp_path}/t.csv"]) == 0
    finally:
        process.kill()
        process.wait()
    assert len(rows_of(tmp_path / "t.csv")) == 24 and message in capsys.readouterr().err


def test_the_demo_runs_without_ros(tmp_path):
    program = (
        "import sys; sys.modules['rclpy'] = None; from sparse_tracking.tools.cli.main import main; "
        "from sparse_tracking.scene import world; short = world.demo_scene(); short.length = 80; "
        "world.demo_scene = lambda: short; sys.exit(main(['demo', '--line', 'gate=70,0,70,500']))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "runs in one process" in done.stderr
    assert (
        done.stdout.splitlines()[1].startswith("car ") and "Position error: median" in done.stdout
    )
    assert "line gate: left 0; right 1 (car 1)" in done.stdout
    assert open_source(tmp_path / "demo_output" / "demo.mp4").total == 80
