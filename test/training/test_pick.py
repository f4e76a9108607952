"""The command `pick`, and the way from its data set back to `train`."""

import json
import os
import signal

import cv2
import numpy as np
import onnx_graphs
import pytest

from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.cli.main import main
from sparse_tracking.tools.training import picking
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
