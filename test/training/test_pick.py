"""The command `pick`, and the way from its data set back to `train`."""

import json
import os
import signal

import cv2
import numpy as np
import onnx_graphs
import pytest

from sparse_tracking import InputError
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.cli.main import main
from sparse_tracking.tools.training import classes, picking
from sparse_tracking.tools.training.finding import find_labelled
from sparse_tracking.tools.truth.matching import TruthFile


@pytest.fixture
def command(tmp_path):
    (clip := tmp_path / "drive").mkdir()
    for index in range(24):
        image = np.random.default_rng(0).integers(20, 90, (120, 160), np.uint8)
        image[40:70, 10 + 3 * index : 50 + 3 * index] += 165
        cv2.imwrite(str(clip / f"{index}.png"), image)
    network = onnx_graphs.spotter(tmp_path / "spotter.onnx", above=0.6)
    options = ["--out", str(tmp_path / "set"), "--frames", "3", "--set", "net.polarity=normal"]
    return ["pick", str(clip), "--network", network, *options]


def test_both_forms_hold_our_boxes_say_so_and_read_back(command, tmp_path, caplog, capsys):
    assert main(command) == 0
    out = tmp_path / "set"
    assert all("model-labelled" in f.read_text() for f in out.rglob("*.*") if f.suffix != ".png")
    (item,) = find_labelled([out], None)
    assert "is model-labelled" in caplog.text
    # Label Studio's export has the accepted predictions as annotations.
    tasks = json.loads((out / "label_studio/tasks.json").read_text())
    accepted = [{"data": task["data"], "annotations": task["predictions"]} for task in tasks]
    (export := tmp_path / "export.json").write_text(json.dumps(accepted))
    source = open_source(item.footage)
    for labels in (item.labels, export):
        placed = TruthFile(labels, source).every().labels
        assert [label.kind for _, label in placed] == ["car"] * 3
        for frame, label in placed:
            index = int(source.pictures[frame].stem.removeprefix("drive-"))
            assert label.box == pytest.approx((10 + 3 * index, 40, 40, 30), abs=4)
    assert main(command) == 1 and "may hold corrections" in capsys.readouterr().err


def test_a_signal_keeps_the_choice_so_far(command, tmp_path, monkeypatch):
    offer = picking.Picker.offer

    def terminated(self, one):
        offer(self, one)
        if one.frame == 4:
            os.kill(os.getpid(), signal.SIGTERM)

    monkeypatch.setattr(picking.Picker, "offer", terminated)
    assert main(command) == 143
    assert len(list(tmp_path.glob("set/images/*"))) == 2
    assert "partial" in (tmp_path / "set/MODEL-LABELLED.md").read_text()


def test_each_scene_is_picked_once_where_tracker_and_detector_disagree():
    scenes, picker = np.random.default_rng(0).normal(size=(3, 192)), picking.Picker(3)
    for frame in range(600):
        scene = scenes[(frame >= 500) + (frame >= 550)]
        picker.offer(
            picking.FrameToLabel(frame, frame / 30, [], 4 * (frame in (77, 520, 590)), scene)
        )
    assert [one.frame for one in picker.picked()] == [77, 520, 590]


def test_a_linked_folder_is_filled_and_every_class_is_offered(command, tmp_path):
    (tmp_path / "disk").mkdir()
    (tmp_path / "set").symlink_to(tmp_path / "disk")
    command[1] = str((tmp_path / "drive").rename(tmp_path / os.fsdecode(b"Stra\xdfe")))
    assert main([*command, "--set", "net.labels=car,bus"]) == 0
    assert len(list(tmp_path.glob("disk/images/*"))) == 3
    assert "bus, car, ignore" in (tmp_path / "disk/MODEL-LABELLED.md").read_text()


@pytest.mark.parametrize(("pictures", "labels"), [(".", "."), ("JPEGImages", "Annotations")])
def test_pascal_voc_is_found_and_read(tmp_path, pictures, labels):
    corners = "<xmin>11</xmin><ymin>21</ymin><xmax>40</xmax><ymax>60</ymax>"
    text = f"<annotation><object><name>van</name><bndbox>{corners}</bndbox></object></annotation>"
    for name in (pictures, labels):
        (tmp_path / name).mkdir(exist_ok=True)
    for name in ("a.1", "a.2"):
        cv2.imwrite(str(tmp_path / pictures / f"{name}.png"), np.zeros((90, 90), np.uint8))
        (tmp_path / labels / f"{name}.xml").write_text(text)
    (item,) = find_labelled([tmp_path], None)
    placed = TruthFile(item.labels, open_source(item.footage)).every().labels
    assert [(n, one.kind, *one.box) for n, one in placed] == [
        (n, "van", 10, 20, 30, 40) for n in (0, 1)
    ]


def test_a_class_that_no_network_may_have_is_refused():
    with pytest.raises(InputError, match="'background'"):
        classes.choose({"car": 20, "background": 20}, ["car"])
