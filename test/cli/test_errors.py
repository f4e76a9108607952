import shlex
import shutil
import time

import pytest
from footage import clip, raw, write_bag, write_sequence

from sparse_tracking.tools.cli import detect
from sparse_tracking.tools.cli.main import main

FRAMES, BOXES = clip(4)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    root = tmp_path_factory.mktemp("inputs")
    write_sequence(root / "seq", FRAMES, BOXES)
    write_bag(root / "two", map(raw, FRAMES), topics=("/left", "/right"))
    write_bag(root / "run", map(raw, FRAMES))
    write_bag(root / "huge", [raw(FRAMES[0], width=100_000)])
    (root / "junk.mp4").write_bytes(bytes(range(256)) * 20)
    (root / "cut.png").write_bytes((root / "seq/img/1.png").read_bytes()[:2000])
    (root / "short.txt").write_text("51,21,9,8\n")
    (root / "link.csv").symlink_to(root / "seq" / "groundtruth_rect.txt")
    (root / "loop").symlink_to("loop")
    (root / "rep").mkdir()
    shutil.copy(root / "seq" / "groundtruth_rect.txt", root / "rep" / "scores.csv")
    return root


def contents(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("track nowhere.mp4 --out t.csv", "nowhere.mp4: No such file"),
        ("track junk.mp4 --out t.csv", "junk.mp4: not a video"),
        ("track cut.png", "cut.png: the PNG data is damaged"),
        ("track two", "two: it has several image topics; choose one with --topic: /left"),
        ("detect huge", "huge: frame 0 of /camera/image: a 100000x96 image is over the limit"),
        ("track seq --box 1,2,3", "a box is four numbers"),
        ("track seq --box -50,2,30,4 --out t.csv", "seq: box -50,2,30,4 lies wholly outside"),
        ("track seq --model best --out t.csv --video v.mp4", "model must be one of guided"),
        ("track seq --set keeper.max_track=2", "did you mean 'keeper.max_tracks'"),
        ("detect seq --set min_area=big", "detector.min_area must be a number"),
        ("track seq --gallery short.txt", "short.txt"),
        ("track seq --start 60", "seq: no frame from --start 60 s on"),
        ("track seq --video v.gif", "v.gif: a video's name ends in .mp4"),
        ("track seq --out seq", "seq: it is a folder"),
        ("track seq --out short.txt/t.csv", "cannot write short.txt/t.csv"),
        ("track seq --out a.mp4 --video ./a.mp4", "a.mp4: it is named for two outputs"),
        ("track seq --out link.csv", "link.csv: it is an input"),
        ("detect seq --out seq/img/2.png", "2.png: it is an input"),
        ("track run --out-bag run/run.mcap", "run.mcap: it is an input"),
        ("track run/run.mcap --out-bag run", "run: it exists"),
        ("evaluate run --truth short.txt", "short.txt: it has 1 boxes, but run has 4 frames"),
        ("evaluate run --truth none.txt", "none.txt: cannot be read: No such file"),
        ("evaluate run seq --truth short.txt", "write {name} where"),
        ("evaluate run --truth rep/scores.csv --report rep", "scores.csv: it is an input"),
        ("evaluate seq --report short.txt", "cannot write a report into short.txt"),
        ("evaluate seq --model nanotrack", "name their folder with --weights"),
        ("evaluate seq --jobs 0", "--jobs: must be a whole number"),
        ("evaluate loop", "cannot read loop: Too many levels"),
        ("evaluate seq --truth loop", "loop: cannot be read: Too many levels"),
        ("evaluate seq --report loop", "cannot write a report into loop"),
        ("evaluate none.bag --truth short.txt", "none.bag: No such file"),
        ("track seq --out-bag new --out new/t.csv", "t.csv: it lies inside another output"),
        ("track seq --set model=l1", "give it as --model l1"),
        ("track seq --set particles=30", "did you mean 'guided.particles' or 'l1.particles'"),
        ("", "required: COMMAND"),
    ],
)
def test_one_message_and_nothing_changed(inputs, monkeypatch, capfd, command, message):
    monkeypatch.chdir(inputs)
    before = contents(inputs)
    assert main(shlex.split(command)) in (1, 2)
    said = capfd.readouterr().err.splitlines()
    assert len(said) == 1, said
    assert said[0].startswith("sparse-tracking: error: ")
    assert message in said[0]
    assert contents(inputs) == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evaluate seq --set l1.particles=600", "l1.particles has no effect without --model l1"),
    ],
)
def test_a_likely_slip_runs_with_a_warning(inputs, monkeypatch, capfd, command, message):
    monkeypatch.chdir(inputs)
    assert main(shlex.split(command)) == 0
    assert f"warning: {message}" in capfd.readouterr().err


def test_a_ctrl_c_that_python_drops_still_stops_the_command(monkeypatch, capfd):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def run(_):
        Interrupted()
        for _ in range(1000):
            time.sleep(0.01)

    monkeypatch.setattr(detect, "run", run)
    assert main(["detect", "clip"]) == 130
    assert capfd.readouterr().err == "sparse-tracking: error: interrupted\n"


def test_a_box_in_shares_of_the_image_is_refused(capsys):
    assert main(["track", "seq", "--box", "0.6,0.3,0.1,0.1"]) == 2
    assert "in pixels, not in shares" in capsys.readouterr().err
