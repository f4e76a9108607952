"""Every way to end a run, against every output."""

import csv
import importlib.util
import itertools
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import cv2
import pytest
from cameras import Camera
from footage import clip, write_folder
from rosbags.highlevel import AnyReader

from sparse_tracking import InputError
from sparse_tracking.io.outputs import tables
from sparse_tracking.io.sources.folder import FolderSource
from sparse_tracking.io.sources.live import LiveSource
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.cli import classify
from sparse_tracking.tools.cli.main import main
from sparse_tracking.tracking.recognition.building import build_gallery
from sparse_tracking.tracking.recognition.gallery import Gallery

FRAMES, BOXES = clip(24)
NAMES = {
    **{"--out": "t.csv", "--mot": "m.txt", "--positions": "p.csv", "--events": "e.csv"},
    **{"--video": "v.mp4", "--out-bag": "b.mcap"},
    **({"--rrd": "r.rrd"} if importlib.util.find_spec("rerun") else {}),
}
BOX = ["--box", "30,40,28,20"]
ALL = [
    *(*BOX, "--zone", "all=0,0,96,0,96,64,0,64"),
    *("--fps", "30", "--fov", "40", "--camera-height", "9", "--camera-pitch", "30"),
    *itertools.chain(*NAMES.items()),
]
ENDS = {signal.SIGINT: 130, signal.SIGTERM: 143, signal.SIGHUP: 129, "source": 1}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return str(write_folder(tmp_path_factory.mktemp("clip") / "frames", FRAMES))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A test runner in the background may have been told to ignore them.
    before = {n: signal.signal(n, signal.default_int_handler) for n in ENDS if n != "source"}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def end_after(monkeypatch, kind, frames, end):
    iterate = kind.__iter__

    def ending(source):
        for count, frame in enumerate(iterate(source), 1):
            if count > frames:
                raise InputError("the disk has gone")
            if count == frames and end != "source":
                signal.raise_signal(end)
            yield frame

    monkeypatch.setattr(kind, "__iter__", ending)


def frames_in(name):
    """Count them with the file's usual reader."""
    if name.endswith((".csv", ".txt")):
        with open(name, encoding="utf-8") as stream:  # noqa: PTH123
            rows = list(csv.reader(stream))
        assert len(set(map(len, rows))) == 1
        return len(rows) - name.endswith(".csv")
    if name.endswith((".mp4", ".mkv", ".avi")):
        return sum(1 for _ in iter(cv2.VideoCapture(name).grab, False))
    if name.endswith(".rrd"):
        command = [sys.executable, "-m", "rerun_cli", "rrd", "print", name]
        done = subprocess.run(command, capture_output=True, env={**os.environ, "CI": "true"})
        lines = [line for line in done.stdout.decode().splitlines() if "/camera/image" in line]
        return sum(int(line.split(" with ")[1].split()[0]) for line in lines)
    with AnyReader([open_source(name).path]) as reader:
        return reader.message_count // 3


def partial(name):
    return name.replace(".", ".partial.")


@pytest.mark.parametrize("end", ENDS)
def test_a_recording_keeps_all_as_partial_beside_the_earlier(
    folder, tmp_path, monkeypatch, capfd, end
):
    for name in NAMES.values():
        (tmp_path / name).write_text("earlier")
    end_after(monkeypatch, FolderSource, 6, end)
    assert main(["track", folder, *ALL, "--overwrite"]) == ENDS[end]
    for name in NAMES.values():
        assert (tmp_path / name).read_text() == "earlier"
        assert frames_in(partial(name)) == (1 if name == "e.csv" else 6)
    assert len(list(tmp_path.iterdir())) == 2 * len(NAMES)
    assert "what was done is in t.partial.csv, " in capfd.readouterr().err


@pytest.mark.parametrize("end", ENDS)
def test_a_camera_keeps_all_under_the_names_given(tmp_path, monkeypatch, end):
    (tmp_path / "m.txt").write_text("earlier")
    end_after(monkeypatch, LiveSource, 4, end)
    normal = end in (signal.SIGINT, signal.SIGTERM)
    with Camera("http") as camera:
        assert main(["track", camera.address, *ALL]) == (0 if normal else ENDS[end])
    assert [path.read_text() for path in tmp_path.glob("m.*.txt")] == ["earlier"]
    for name in NAMES.values():
        seen_only = name in ("m.txt", "p.csv", "e.csv")
        assert 1 <= frames_in(name) <= 4 if seen_only else frames_in(name) == 4


def test_a_bag_folder_and_an_earlier_partial_file_are_kept(folder, monkeypatch):
    for frames in (3, 2):
        end_after(monkeypatch, FolderSource, frames, signal.SIGINT)
        assert main(["track", folder, *BOX, "--out-bag", "bag", "--video", "v.mkv"]) == 130
    kept = ("bag.partial", "bag.partial-2", "v.partial.mkv", "v.partial-2.mkv")
    assert list(map(frames_in, kept)) == [3, 2, 3, 2]


def test_on_a_nearly_full_disk_the_bulky_outputs_close_and_the_tables_go_on(folder, monkeypatch):
    def usage(path):
        full = os.path.exists("t.partial.csv") and frames_in("t.partial.csv") >= 5  # noqa: PTH110
        return real(path)._replace(free=1000 if full else 10**9)

    real = shutil.disk_usage
    monkeypatch.setattr(shutil, "disk_usage", usage)
    assert main(["track", folder, *ALL]) == 1
    assert [frames_in(name) for name in ("t.csv", "m.txt", "p.csv")] == [24] * 3
    assert {frames_in(partial(name)) for name in list(NAMES.values())[4:]} == {5}


def test_a_table_that_cannot_grow_ends_with_a_whole_row(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError), tables.growing_csv(tmp_path / "t.csv", ["name"]) as append:
        resource.setrlimit(resource.RLIMIT_FSIZE, (16, limits[1]))
        try:
            append([["first"]])
            append([["second"]])
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (tmp_path / "t.csv").read_text() == "name\nfirst\n"


def test_a_cameras_table_that_cannot_grow_keeps_its_name(monkeypatch):
    def row(*given):
        if next(count) == 3:
            raise OSError(28, "No space left on device")
        return real(*given)

    real, count = tables.track_row, itertools.count()
    monkeypatch.setattr(tables, "track_row", row)
    with Camera("http") as camera:
        assert main(["track", camera.address, *BOX, "--out", "t.csv"]) == 1
    assert frames_in("t.csv") == 3


@pytest.mark.parametrize("end", ["kill", "limit"])
def test_a_live_process_that_is_killed_or_cannot_write(tmp_path, end):
    def wait_for_rows(count):
        deadline, table = time.monotonic() + 120, tmp_path / "t.csv"
        while not (table.exists() and table.read_text().count("\n") > count):
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)

    with Camera("http", (range(400), "close")) as camera:
        command = [sys.executable, "-m", "sparse_tracking", "track", camera.address, *ALL]
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        try:
            wait_for_rows(45)
            if end == "limit":
                resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (30_000, 30_000))
                wait_for_rows(frames_in("t.csv") + 45)
            process.send_signal(signal.SIGKILL if end == "kill" else signal.SIGTERM)
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    video, bag, *recording = (n if end == "kill" else partial(n) for n in list(NAMES.values())[4:])
    assert all(frames_in(name) >= 20 for name in (video, *recording))
    assert len(list(open_source(bag, "/image"))) >= 10
    assert frames_in("t.csv") >= (45 if end == "kill" else 90) and frames_in("e.csv") >= 1
    if end == "limit":
        assert process.returncode == 1 and "Traceback" not in said
        assert "cannot write v.mp4: File too large; what it has is in v.partial.mp4" in said


def test_the_demo_keeps_its_video(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    monkeypatch.setattr("sparse_tracking.runtime.claim_process", lambda: None)
    end_after(monkeypatch, FolderSource, 6, signal.SIGHUP)
    assert main(["demo", "--source", folder, *BOX, "--video", "v.mp4"]) == 129
    assert frames_in("v.partial.mp4") == 6


@pytest.fixture
def gallery(tmp_path):
    build_gallery({"грузовик": [frame[40:60, 30:70] for frame in FRAMES[:6]]}).save("g.npz")
    return tmp_path / "g.npz"


def test_gallery_add_keeps_its_views_beside_the_gallery(folder, gallery, monkeypatch):
    before = gallery.read_bytes()
    end_after(monkeypatch, FolderSource, 8, signal.SIGTERM)
    assert main(["gallery", "add", "g.npz", folder, "--label", "car", *BOX]) == 143
    assert gallery.read_bytes() == before
    assert set(Gallery.load("g.partial.npz").labels) == {"грузовик", "car"}


def test_classify_keeps_its_rows_even_under_the_c_locale(folder, gallery, tmp_path, monkeypatch):
    best = classify._best_class
    monkeypatch.setattr(
        classify, "_best_class", lambda *given: signal.raise_signal(signal.SIGHUP) or best(*given)
    )
    with (tmp_path / "out").open("w", encoding="ascii") as stream:
        monkeypatch.setattr(sys, "stdout", stream)
        assert main(["classify", "g.npz", folder]) == 129
    assert [row.split(",")[1] for row in (tmp_path / "out").read_text("utf-8").splitlines()] == [
        *("label", "грузовик")
    ]
