import csv
import io
from pathlib import Path

import numpy as np
import pytest
from footage import BAG_KINDS, EPOCH, clip, compressed, raw, storage_file, write_bag, write_folder
from rosbags.highlevel import AnyReader

from sparse_tracking import Track
from sparse_tracking.imaging.boxes import Box, overlap
from sparse_tracking.io.outputs import tables
from sparse_tracking.io.sources.frame import Frame
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.cli.main import main
from sparse_tracking.tools.truth.matching import load_truth
from sparse_tracking.tracking.recognition.building import build_gallery

FRAMES, BOXES = clip()
START = ("--box", "30,40,28,20")
STORED = Path(__file__).with_name("tracks.csv")


def track(source, out, *options):
    assert main(["track", str(source), "--out", str(out), *map(str, options)]) == 0
    with out.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def boxes_of(rows):
    return np.array([[float(row[key]) for key in "xywh"] for row in rows])


def without_stamps(rows):
    return [{**row, "stamp": ""} for row in rows]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_folder(tmp_path_factory.mktemp("clip") / "frames", FRAMES)


@pytest.fixture(scope="module")
def reference(folder):
    return track(folder, folder.with_name("reference.csv"), *START)


def test_the_target_in_a_box_is_followed(reference):
    assert [row["frame"] for row in reference] == [str(index) for index in range(12)]
    assert {(row["track_id"], row["state"]) for row in reference} == {("1", "tracking")}
    assert overlap(boxes_of(reference), BOXES).min() > 0.7


@pytest.mark.parametrize("kind", BAG_KINDS)
def test_every_bag_kind_gives_the_folders_track(tmp_path, reference, kind):
    rows = track(write_bag(tmp_path / "bag", map(raw, FRAMES), kind), tmp_path / "t.csv", *START)
    assert rows[0]["stamp"] == "1700000000.123456789"
    assert without_stamps(rows) == without_stamps(reference)


@pytest.mark.parametrize(
    ("encoding", "sample"),
    [
        *(("8UC1", "u1"), ("mono16", "<u2"), ("mono16", ">u2"), ("16UC1", "u2")),
        *(("16SC1", "i2"), ("32FC1", "f4"), ("png", "u1"), ("png", "u2")),
    ],
)
def test_every_grey_encoding_gives_the_folders_track(tmp_path, reference, encoding, sample):
    stored = [frame.astype(sample) for frame in FRAMES]
    messages = [compressed(s) if encoding == "png" else raw(s, encoding) for s in stored]
    rows = track(write_bag(tmp_path / "bag", messages), tmp_path / "t.csv", *START)
    assert without_stamps(rows) == without_stamps(reference)


def test_without_a_box_the_moving_target_is_found(tmp_path, capsys):
    frames, boxes = clip(30)
    folder = write_folder(tmp_path / "frames", frames)
    last = [row for row in track(folder, tmp_path / "t.csv") if row["frame"] == "29"]
    assert overlap(boxes_of(last), boxes[29]).max() > 0.3
    assert main(["detect", str(folder)]) == 0
    found = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert list(found[0]) == ["frame", "stamp", "x", "y", "w", "h", "score"]
    assert overlap(boxes_of(found), boxes[[int(row["frame"]) for row in found]]).max() > 0.5


@pytest.mark.parametrize("name", ["out.mcap", "out"])
def test_the_video_and_the_bag_hold_every_frame(tmp_path, name):
    counts = [frame.astype(np.uint16) + 7000 for frame in FRAMES]
    source = write_bag(tmp_path / "in", [raw(frame, "mono16") for frame in counts], "ros1")
    crops = {
        "=car": [f[40:60, int(b[0]) : int(b[0]) + 28] for f, b in zip(FRAMES, BOXES, strict=True)]
    }
    build_gallery({**crops, "road": [f[65:90, 10:50] for f in FRAMES]}).save(tmp_path / "g.npz")
    bag, video = tmp_path / name, tmp_path / "out.mp4"
    options = ("--out-bag", bag, "--video", video, "--gallery", tmp_path / "g.npz")
    rows = track(source, tmp_path / "t.csv", *START, *options)
    assert rows[-1]["label"] == "'=car"
    assert len(list(open_source(video))) == 12
    np.testing.assert_array_equal([frame.image for frame in open_source(bag)], counts)
    # Decoded with nothing but the definitions in the bag, as a viewer does.
    with AnyReader([bag]) as reader:
        wanted = [c for c in reader.connections if c.topic == "/tracks"]
        arrays = [reader.deserialize(data, c.msgtype) for c, _, data in reader.messages(wanted)]
    assert [a.tracks[0].box.x for a in arrays] == pytest.approx(boxes_of(rows)[:, 0], abs=0.006)
    assert (arrays[0].header.frame_id, arrays[-1].tracks[0].vehicle_class.label) == (
        "thermal",
        "=car",
    )
    assert not list(tmp_path.glob(".partial*"))
    with storage_file(bag).open("rb") as stream:
        reader = pytest.importorskip("mcap.reader").make_reader(stream, validate_crcs=True)
        assert reader.get_header().profile == "ros2"
        assert sum(1 for _ in reader.iter_messages()) == 3 * 12


def test_the_track_csv_is_written_as_it_always_was(tmp_path):
    def row(frame, stamp, track_id, state, box, confidence, label="", probability=0.0):
        track = Track(track_id, Box(*box), label, state, confidence, probability, (0, 0), 0)
        return tables.track_row(Frame(frame, stamp, None), track)

    with tables.growing_csv(tmp_path / "t.csv", tables.TRACK_COLUMNS) as append:
        append(
            [
                row(0, 0, 1, "tracking", (30, 40, 28, 20), 1.0),
                row(1, 33_333_333, 1, "coasting", (-2.126, 40.5, 28, 20), 0.25, "Lkw, groß", 0.75),
                row(2, EPOCH, 1, "lost", (34, 40, 28, 20), 0.012345, "=1+1", 0.5),
            ]
        )
    assert (tmp_path / "t.csv").read_bytes() == STORED.read_bytes()


def test_a_stored_track_csv_serves_as_truth(folder):
    truth = load_truth(STORED, open_source(folder))
    np.testing.assert_array_equal(truth.boxes[:3], [[30, 40, 28, 20], [np.nan] * 4, [np.nan] * 4])
