"""What a command may write over, and what it must keep."""

import contextlib
import importlib.util
import os
import shutil
from pathlib import Path

import cv2
import pytest
from cameras import Camera
from footage import clip, write_folder

from sparse_tracking.io.outputs import replacing
from sparse_tracking.io.sources.live import LiveSource
from sparse_tracking.tools.cli.main import main
from sparse_tracking.tracking.recognition.gallery import Gallery

FRAMES, _ = clip(8)
BOX = ["--box", "30,40,28,20"]
OUTPUTS = {
    **{"--out": "t.csv", "--mot": "m.txt", "--events": "e.csv", "--positions": "p.csv"},
    **{"--video": "v.mp4", "--out-bag": "b.mcap"},
    **({"--rrd": "r.rrd"} if importlib.util.find_spec("rerun") else {}),
}
ALL = [
    *(*BOX, "--zone", "all=0,0,96,0,96,64,0,64", "--fps", "30"),
    *("--fov", "40", "--camera-height", "9", "--camera-pitch", "30"),
    *(word for pair in OUTPUTS.items() for word in pair),
]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folder(tmp_path / "clip", FRAMES)


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def live(*words):
    with Camera("http") as camera:
        return main(["track", camera.address, "--end", "0.3", *words])


@pytest.mark.parametrize("video", ["v.mp4", "v.mkv", "v.avi"])
def test_a_second_run_replaces_its_own_files_and_they_stay_private(video):
    command = ["track", "clip", *ALL, "--video", video]
    assert main(command) == 0
    for name in (first := contents()):
        Path(name).chmod(0o600)
    assert main([*command, "--end", "0.1"]) == 0
    assert contents().keys() == first.keys() and contents()["t.csv"] != first["t.csv"]
    assert {Path(name).stat().st_mode & 0o777 for name in first} == {0o600}


def test_links_to_an_output_stay_links():
    assert main(["track", "clip", *BOX, "--out", "real.csv"]) == 0
    Path("soft.csv").symlink_to("real.csv")
    for seconds, rows in (("0.1", 4), ("0.2", 7)):
        assert main(["track", "clip", *BOX, "--out", "soft.csv", "--end", seconds]) == 0
        assert Path("soft.csv").is_symlink() and Path("real.csv").read_text().count("\n") == rows
        if not Path("hard.csv").exists():
            os.link("real.csv", "hard.csv")
    assert Path("hard.csv").samefile("real.csv")


@pytest.mark.parametrize(
    ("words", "content"),
    [
        (["track", "clip", "--mot"], "1,1,30.00,40.00,28.00,20.00,1,-1,-1,-1\n"),
        (["track", "clip", "--out"], "frame,stamp,x,y,w,h,score\n"),
        (["detect", "clip", "--out"], "frame,stamp,x,y,w,h,score\n0,0.04,1,2,3,4,1\n"),
        (["track", "clip", "--out"], "u,v,x,y\n1,2,3,4\n"),
    ],
)
def test_other_work_is_replaced_only_when_asked(capsys, words, content):
    Path("work.txt").write_text(content)
    assert main([*words, "work.txt"]) == 1
    assert "--overwrite" in capsys.readouterr().err and contents() == {"work.txt": content.encode()}
    assert main([*words, "work.txt", "--overwrite"]) == 0
    assert Path("work.txt").read_text() != content


def test_footage_a_report_and_a_protected_file_are_not_replaced():
    video = cv2.VideoWriter("own.avi", cv2.VideoWriter_fourcc(*"MJPG"), 30, (96, 64), False)
    video.write(FRAMES[0][:64, :96])
    video.release()
    Path("index.html").write_text("<title>Ours</title>")
    shutil.copy(next(Path("clip").iterdir()), "frame.png")
    assert main(["track", "clip", "--out", "t.csv"]) == 0
    assert main(["gallery", "add", "g.npz", "clip", "--label", "car", *BOX]) == 0
    Path("t.csv").chmod(0o444)
    before = contents()
    for words in (
        ["track", "clip", "--video", "own.avi"],
        ["track", "clip", "--out", "t.csv"],
        ["track", "clip", "--out", "g.npz"],
        ["evaluate", "clip", "--report", "."],
        ["gallery", "show", "g.npz", "--out", "frame.png"],
        ["track", "clip", "--set", "net.names=own.avi", "--video", "own.avi", "--overwrite"],
    ):
        assert main(words) == 1 and contents() == before, words
    assert [main(["gallery", "show", "g.npz"]) for _ in range(2)] == [0, 0]


def test_a_gallery_is_rebuilt_only_if_no_picture_of_it_is_lost():
    write_folder(Path("crops", "car"), FRAMES[:3])
    assert [main(["gallery", "build", "crops", "--out", "g.npz"]) for _ in range(2)] == [0, 0]
    assert main(["gallery", "add", "g.npz", "clip", "--label", "forklift", *BOX]) == 0
    assert main(["gallery", "build", "crops", "--out", "g.npz"]) == 1
    assert "forklift" in Gallery.load(Path("g.npz")).labels


def test_what_a_camera_gave_outlasts_a_restart_and_a_run_on_a_recording():
    assert live(*ALL) == 0
    for name in (first := contents()):
        Path(name).chmod(0o600)
    assert live(*ALL) == 0
    second = {name: data for name, data in contents().items() if name in first}
    assert {path.stat().st_mode & 0o777 for path in Path().glob("*.*")} == {0o600}
    assert main(["track", "clip", *ALL]) == 0
    del second["m.txt"]  # MOT's rows have no stamps, by which a camera's could be known.
    assert {*first.values(), *second.values()} <= {*contents().values()}


def test_a_file_that_another_run_is_writing_is_left_to_it(capsys):
    Path("t.csv").write_text("rows")
    with contextlib.ExitStack() as stack:
        replacing.claim(Path("t.csv"), stack)
        assert live(*BOX, "--out", "t.csv") == 1
    assert "another run" in capsys.readouterr().err and contents() == {"t.csv": b"rows"}


@pytest.mark.parametrize("rotate", [Path.unlink, lambda path: os.truncate(path, 0)])
def test_a_cameras_table_begins_anew_after_log_rotation(monkeypatch, rotate):
    def rotating(source):
        for count, frame in enumerate(iterate(source)):
            if count == 2:
                rotate(Path("t.csv"))
            yield frame
            if count == 4:
                return

    iterate = LiveSource.__iter__
    monkeypatch.setattr(LiveSource, "__iter__", rotating)
    assert live(*BOX, "--out", "t.csv", "--end", "60") == 0
    header, *rows = Path("t.csv").read_text().splitlines()
    assert header.startswith("frame,stamp,") and len(rows) == 3


def test_a_cameras_address_is_stored_without_its_secrets():
    with Camera("http") as camera:
        words = [
            f"{camera.address}?jwt=hush",
            "--label",
            "car",
            "--box",
            "8,8,40,30",
            "--end",
            "0.3",
        ]
        assert main(["gallery", "add", "g.npz", *words]) == 0
    assert {name.partition("#")[0] for name in Gallery.load(Path("g.npz")).sources} == {
        f"http://127.0.0.1:{camera.server_address[1]}"
    }
