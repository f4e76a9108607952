import csv

import numpy as np
import pytest
from footage import write_folder
from onnx_graphs import spotter

from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.tools.cli.main import main

pytest.importorskip("onnxruntime", reason="the extra [network] is not installed")


def box_at(index):
    return (40 + 3 * index, 50, 30, 20)


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    folder, frames = tmp_path_factory.mktemp("street"), []
    for index in range(14):
        frames.append(np.random.default_rng(index).integers(20, 60, (128, 160, 3), np.uint8))
        x, y, w, h = box_at(index)
        frames[-1][y : y + h, x : x + w] = 250
    write_folder(folder / "img", frames)
    return folder / "img", spotter(folder / "spotter.onnx", shape=(1, 3, 128, 160))


def rows_of(command, source, out, *options):
    assert main([command, str(source), "--out", str(out), *map(str, options)]) == 0
    with out.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize("crop", ["", "20,20,140,100"])
def test_a_network_and_its_recording_give_the_same_named_track(street, tmp_path, crop):
    (source, network), found, mot = street, tmp_path / "found.csv", tmp_path / "mot.txt"
    view, slow = ("--crop", crop), ("--detect-every", 4, "--detect-delay", 3)
    looks = rows_of("detect", source, found, "--network", network, "--detect-every", 4, *view)
    assert [(row["frame"], row["label"]) for row in looks] == [
        (str(n), "car") for n in (0, 4, 8, 12)
    ]
    live = rows_of(
        "track", source, tmp_path / "a.csv", "--network", network, "--mot", mot, *slow, *view
    )
    replayed = rows_of("track", source, tmp_path / "b.csv", "--detections", found, *slow, *view)
    unscheduled = ("--detections", found, "--detect-delay", 3, *view)
    assert rows_of("track", source, tmp_path / "c.csv", *unscheduled) == replayed
    for rows in (live, replayed):
        assert [(int(r["frame"]), r["track_id"], r["label"]) for r in rows] == [
            (index, "1", "car") for index in range(3, 14)
        ]
        assert all(
            overlap([float(r[k]) for k in "xywh"], box_at(int(r["frame"]))) > 0.7 for r in rows
        )
    expected = [
        [float(row[k]) + (k in ("frame", "x", "y")) for k in ("frame", "track_id", *"xywh")]
        for row in live
    ]
    assert np.allclose(np.loadtxt(mot, delimiter=",")[:, :6], expected, atol=0.011)


def test_no_output_is_written_over_the_network(street, capsys):
    source, network = street
    assert main(["track", str(source), "--network", network, "--out", network]) == 1
    assert "it is an input" in capsys.readouterr().err
