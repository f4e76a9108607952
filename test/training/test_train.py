"""The command `train`, on generated data."""

import errno
import os
import signal
from pathlib import Path

import numpy as np
import onnx_graphs
import pytest
from training.tiny_yolox import scene, write_data_set, write_yolox

from sparse_tracking.detection.network import NetworkSettings, open_network
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.tools.cli.main import main

optimiser = pytest.importorskip("sparse_tracking.tools.training.optimiser", reason="it needs Optax")
keeping = pytest.importorskip("sparse_tracking.tools.training.keeping", reason="it needs Optax")
trainer = pytest.importorskip("sparse_tracking.tools.training.trainer", reason="it needs Optax")


def train(data, network, out, *options):
    named = ["--network", str(network), "--out", str(out), "--set", "net.size=144"]
    return main(["train", str(data), *named, *options])


def test_it_learns_a_new_class_and_the_file_needs_no_settings(
    tmp_path, network, capsys, monkeypatch
):
    monkeypatch.setattr(optimiser, "_LEARNING_RATE", 0.04)  # These weights start from nothing.
    out, data = tmp_path / "new.onnx", write_data_set(tmp_path / "data")
    assert train(data, network, out, "--steps", "120", "--set", "net.polarity=inverted") == 0
    table, said = capsys.readouterr()
    before, after = map(float, table.splitlines()[-1].split()[-2:])
    assert before == 0 and after > 0.6
    assert "crate (new)" in said and "will not find: car, truck, person" in said
    assert "1 of 6 videos" in said and "no better" not in said
    assert sorted(path.name for path in tmp_path.glob("*.onnx*")) == ["new.onnx", "stock.onnx"]

    image, boxes = scene(1000)
    found = open_network(out).find(image, 0)[:3]
    assert {one.label for one in found} == {"crate"}
    assert np.sum(overlap(np.array(boxes)[:, None], [one.box for one in found]) > 0.5) >= 2
    model, _ = trainer.open_trainable(out, NetworkSettings(threshold=0.9))
    assert (model.grey_polarity, model.settings.size) == ("inverted", 144)
    assert model.layout.threshold == 0.9  # What the user sets comes first.


def test_a_signal_keeps_the_best_so_far_beside_an_earlier_file(
    tmp_path, network, capsys, monkeypatch
):
    step = optimiser.Optimiser.step

    def hung_up(self, *arguments):
        if self.steps == 1:
            os.kill(os.getpid(), signal.SIGHUP)
        return step(self, *arguments)

    monkeypatch.setattr(optimiser.Optimiser, "step", hung_up)
    (out := tmp_path / "new.onnx").write_text("earlier")
    options = "--minutes", "9", "--overwrite"
    assert train(write_data_set(tmp_path / "data"), network, out, *options) == 129
    said = capsys.readouterr().err
    assert "step 2 of 2" in said and "interrupted" in said and "no better than the stock" in said
    assert out.read_text() == "earlier" and open_network(tmp_path / "new.partial.onnx")


def test_an_earlier_runs_partial_file_is_never_replaced(tmp_path):
    (out := tmp_path / "new.onnx").write_text("complete")
    for text in (b"first", b"second"):
        keeping.Output(out).finish(trainer.Checkpoint(text, 20, None), complete=False)
    keeping.Output(out).finish(trainer.Checkpoint(b"third", 20, None), complete=True)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {
        "new.onnx": "third",
        "new.partial.onnx": "first",
        "new.partial-2.onnx": "second",
    }


def test_a_full_disk_costs_neither_the_last_checkpoint_nor_an_earlier_file(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (out := tmp_path / "new.onnx").write_text("earlier")
    output, second = keeping.Output(out), trainer.Checkpoint(b"second", 40, None)
    output.keep(trainer.Checkpoint(b"first", 20, None))
    monkeypatch.setattr(Path, "write_bytes", full)
    output.keep(second)
    with pytest.raises(InputError, match=r"new\.partial\.onnx has those of step 20"):
        output.finish(second, complete=True)
    assert (out.read_text(), output.partial.read_text()) == ("earlier", "first")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("operator", "operator Elu"),
        ("layout", "layout is end-to-end"),
        ("out", "it is an input"),
        ("empty", "no box"),
        ("outside", "lie outside the pictures"),
        ("unlabelled", "no labels lie with it"),
        ("one frame", "too few"),
        ("setting", "net.tiles has no effect"),
    ],
)
def test_bad_input_is_refused_by_its_cause(tmp_path, network, capsys, fault, message):
    data = write_data_set(tmp_path / "data", *(("a", 1) if fault == "one frame" else ()))
    for file in (data / "labels").iterdir():
        if fault in ("empty", "outside"):
            file.write_text("0 1.4 0.5 0.1 0.1\n" * (fault == "outside"))
        elif fault == "unlabelled":
            file.unlink()
    if fault == "operator":
        write_yolox(network, activation="Elu")
    elif fault == "layout":
        onnx_graphs.spotter(network)
    out = network if fault == "out" else tmp_path / "new.onnx"
    assert train(data, network, out, *["--set=net.tiles=4"] * (fault == "setting")) == 1
    assert message in capsys.readouterr().err and not (tmp_path / "new.onnx").exists()
