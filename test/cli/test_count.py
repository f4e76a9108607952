import csv
import datetime
import subprocess
import sys

import cv2
import pytest
from footage import clip, write_folder

from sparse_tracking import Box, Track, TrackState, TrafficCounter
from sparse_tracking.io.outputs import replacing
from sparse_tracking.io.outputs.tables import TRACK_COLUMNS
from sparse_tracking.tools.cli.main import main
from sparse_tracking.world.counting.study import Study

SHAPES = "kind,name,x,y\nline,<a>,100,0\nline,<a>,100,200\nline,=b,200,0\nline,=b,200,200\n"
SHAPES += "".join(f"zone,bay,{x},{y}\n" for x, y in ((120, 0), (170, 0), (170, 200), (120, 200)))


def table(rate=10, origin=0, gap=0):
    """A car crosses both lines from 0 s, and is a truck at first. A bus crosses one from 25 s."""
    rows = [TRACK_COLUMNS]
    for number, first, frames in ((1, 0, 40), (2, 250, 14)):
        for age in range(frames):
            stamp = origin + (first + age) / rate + gap * (number - 1)
            label = "bus" if number == 2 else "truck" if age < 20 else "car"
            box = f"{30 + 5 * age:.2f}", "70.00", "40.00", "30.00"
            rows.append(
                (str(first + age), f"{stamp:.9f}", str(number), "tracking", *box, "1", label, "1")
            )
    return "".join(",".join(row) + "\n" for row in rows)


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shapes.csv").write_text(SHAPES)


def count(text, *words, encoding="utf-8"):
    with open("t.csv", "w", encoding=encoding, newline="") as file:  # noqa: PTH123
        file.write(text)
    return main(["count", "t.csv", "--shapes", "shapes.csv", *words])


def rows_of(path, **wanted):
    with open(path, encoding="utf-8") as file:  # noqa: PTH123
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def test_count_gives_the_events_and_speeds_of_track_without_jax(tmp_path):
    folder = write_folder(tmp_path / "frames", clip(24)[0])
    shapes = ["--line", "gate=60,0,60,90", "--zone", "bay=50,30,70,30,70,90,50,90"]
    metres = ["--fps", "25", "--fov", "40", "--camera-height", "9", "--camera-pitch", "30"]
    outputs = ["--out", "t.csv", "--positions", "p.csv", "--events", "a.csv", "--summary", "s.csv"]
    assert main(["track", str(folder), "--box", "30,40,28,20", *shapes, *metres, *outputs]) == 0
    program = "import sys; sys.modules['jax'] = None; import sparse_tracking.tools.cli.main as m; "
    words = ["count", "t.csv", "--positions", "p.csv", *shapes, "--events", "b.csv"]
    subprocess.run([sys.executable, "-c", program + "sys.exit(m.main())", *words], check=True)
    assert len(rows_of("a.csv")) == 3
    for live, later in zip(rows_of("a.csv"), rows_of("b.csv"), strict=True):
        for key in ("speed", "dwell"):
            assert float(live.pop(key) or -1) == pytest.approx(
                float(later.pop(key) or -1), abs=0.01
            )
        assert live == later
    (row,) = rows_of("s.csv", name="gate", event="right")
    assert row["speed_mean"] == row["speed_85"] == rows_of("a.csv", name="gate")[0]["speed"] != ""


def test_bins_have_final_classes_zeros_and_movements(tmp_path):
    words = ["--bin", "10", "--summary", "s.csv", "--movements", "m.csv", "--report", "r.html"]
    for _ in range(2):  # The second run replaces the first one's files.
        assert count(table(), *words, "--clock-time", "2026-05-04T07:00:00") == 0
    cars, buses = (rows_of("s.csv", name="<a>", event="right", label=n) for n in ("car", "bus"))
    assert [row["count"] for row in cars + buses] == list("100001")
    assert not rows_of("s.csv", label="truck")
    assert [(row["clock"][11:19], row["footage"]) for row in cars] == [
        *(("07:00:00", "10.000"), ("07:00:10", "10.000"), ("07:00:20", "6.400"))
    ]
    bay = rows_of("s.csv", name="bay", event="exit", label="car")[0]
    assert (bay["dwell_mean"], bay["occupancy_max"]) == ("1.000", "1")
    assert float(bay["occupancy_mean"]) == pytest.approx(0.1, abs=0.03)
    moved = [(row["from"], row["to"], row["label"]) for row in rows_of("m.csv", count="1")]
    assert moved == [("<a>", "'=b", "car"), ("<a>", "", "bus")]
    page = (tmp_path / "r.html").read_text()
    assert "&lt;a&gt;" in page and "<a>" not in page and "07:00:20" in page


def test_time_without_footage_has_no_count():
    assert count(table(origin=1.8e9, gap=20), "--bin", "10", "--summary", "s.csv") == 0
    rows = rows_of("s.csv", name="<a>", event="right", label="bus")
    assert [row["count"] for row in rows] == ["0", "", "", "", "1"]
    assert rows[1]["footage"] == "0.000"


@pytest.mark.parametrize(
    ("text", "cause"),
    [(table(30), "30 a second from 0"), (table(1e12, origin=1.8e9), "rounded")],
    ids=["assumed", "rounded"],
)
def test_stamps_that_are_no_times_give_no_dwell_or_bins(text, cause, capsys):
    assert count(text, "--events", "e.csv") == 0 and cause in capsys.readouterr().err
    assert [row["dwell"] for row in rows_of("e.csv", event="exit")] == [""]
    assert count(text, "--summary", "s.csv") == 1 and "--fps" in capsys.readouterr().err
    assert count(text, "--events", "e.csv", "--fps", "5") == 0
    assert rows_of("e.csv", event="exit")[0]["dwell"] == "2.000"


def test_a_spreadsheets_file_gives_the_same_counts(capsys):
    assert count(table()) == 0
    clean = capsys.readouterr().out
    saved = "Junction\n\n" + table().replace(",", ";").replace(".", ",") + ";;;;;;;;;;\n"
    assert count(saved.replace("\n", "\r\n"), encoding="utf-16") == 0
    assert capsys.readouterr().out == clean and "right 2 (car 1, bus 1)" in clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table() + table(), "sort the rows by frame"),
        (table().replace("state", "status"), "no header with the columns state"),
        (table().replace(",70.00,", ",#VALUE!,"), "line 2: '#VALUE!' is not a number"),
        (table()[:-20], "line 55 has"),
    ],
    ids=range(4),
)
def test_a_damaged_table_is_refused_with_its_cause(text, message, capsys):
    assert count(text) == 1 and message in capsys.readouterr().err


def test_a_change_of_resolution_is_seen_in_the_boxes(capsys):
    rows = (
        f"{n},{n / 10},{number},tracking,{60 * s},{y * s},{40 * s},{30 * s},1,car,1\n"
        for n, s in enumerate((1, 1, 1.5, 1.5))
        for number, y in ((1, 20), (2, 80))
    )
    assert count(",".join(TRACK_COLUMNS) + "\n" + "".join(rows), "--events", "e.csv") == 0
    assert "changed by 1.50 in frame 2" in capsys.readouterr().err and not rows_of("e.csv")


def test_a_live_study_closes_each_bin_as_it_ends(tmp_path):
    counter, closed = TrafficCounter({"gate": (100, 0, 100, 200)}), {}
    study = Study(counter, 2, live=True, keep=False)
    for n in range(50):
        car = Track(1, Box(10 * n, 70, 40, 30), "car", TrackState.TRACKING, 1, 1, (0, 0), n)
        study.add(n, n * 10**8, counter.update([car], n * 10**8))
        closed |= {n: list(study.closed[0].events)} if study.closed else {}
    assert closed == {20: [("gate", "right", "car")], 40: []} and len(study.bins) == 1
    now = datetime.datetime.now().replace(microsecond=0).isoformat()
    assert count(table(), "--summary", "s.csv", "--clock-time", now) == 0
    assert replacing.recognise(tmp_path / "s.csv") == ("summary", True)


def test_shapes_are_drawn_on_a_grid(tmp_path, capsys):
    cv2.imwrite("frame.png", clip(1, (240, 320))[0][0])
    for _ in range(2):
        assert main(["shapes", "frame.png", "--shapes", "shapes.csv", "--out", "grid.png"]) == 0
    picture = cv2.imread("grid.png")
    assert picture.shape == (240, 320, 3) and picture[60:150, 200].min() > 240
    assert picture[30:, 250].mean() > picture[30:, 255].mean() + 40
    (tmp_path / "shapes.csv").write_text(SHAPES + "line,<a>,5,5\n")
    assert main(["shapes", "frame.png", "--shapes", "shapes.csv", "--out", "grid.png"]) == 1
    assert "shapes.csv: line 10: '<a>' is used above" in capsys.readouterr().err
