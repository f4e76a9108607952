"""Each exporter's outputs, written out here from what the exporter documents."""

import json

import numpy as np
import pytest
from onnx import TensorProto
from onnx_graphs import constant

from sparse_tracking.detection.network import NetworkSettings, open_network
from sparse_tracking.detection.network.preprocessing import LEVELS
from sparse_tracking.errors import InputError

# The input is 160x128: 320 + 80 + 20 cells. A frame of 320x256 has the box at twice these.
CELLS, CENTRED, CORNERS = 420, (60, 40, 40, 20), (40, 30, 80, 50)
SHARES = np.divide(CENTRED, (160, 128, 160, 128))
FRAME, BOX = np.zeros((256, 320, 3), np.uint8), (80, 60, 80, 40)
TRUCK, TRUCK_ID = 7, 8


def table(rows, columns, row, box, scores, fill=0.0):
    values = np.full((1, rows, columns), fill)
    values[0, row, : len(box)] = box
    for column, score in scores.items():
        values[0, row, column] = score
    return values


def raw_yolox(classes=80, number=TRUCK):
    # Stride 16, row 2, column 3.
    offsets = (60 / 16 - 3, 40 / 16 - 2, np.log(40 / 16), np.log(20 / 16))
    return table(CELLS, 5 + classes, 320 + 2 * 10 + 3, offsets, {4: 0.8, 5 + number: 1})


def v8(width=84, number=TRUCK):
    return table(CELLS, width, 9, CENTRED, {4 + number: 0.8}).transpose(0, 2, 1)


def pair(columns, scores, names=("logits", "pred_boxes"), empty=None):
    logits = table(100, columns, 5, (), scores, fill=-20.0)
    if empty is not None:
        logits[..., -1] = empty
    return dict(zip(names, (logits, table(100, 4, 5, SHARES, {}, fill=0.5)), strict=True))


def found(tmp_path, outputs, settings=None, **graph):
    path = constant(tmp_path / "net.onnx", outputs, **graph)
    return open_network(path, NetworkSettings(**settings or {})).find(FRAME, 0)


ODDS = np.log(4)  # Of 0.8.
DETR_ODDS = np.log(4 * 11)  # DETR's 0.9 is the common 0.45.
YOLOX, YOLO = ("bgr", LEVELS["byte"], "corner"), ("rgb", LEVELS["unit"], "centre")
RT_DETR, DETR = ("rgb", LEVELS["unit"], "stretch"), ("rgb", LEVELS["imagenet"], "stretch")
EXPORTS = {
    "yolox": ({"output": raw_yolox()}, YOLOX),
    "yolox decoded": ({"output": table(CELLS, 85, 9, CENTRED, {4: 0.8, 5 + TRUCK: 1})}, YOLOX),
    "v5": ({"output0": table(3 * CELLS, 85, 9, CENTRED, {4: 0.8, 5 + TRUCK: 1})}, YOLO),
    "v5 of other grids": ({"output0": table(77, 85, 9, CENTRED, {4: 0.8, 5 + TRUCK: 1})}, YOLO),
    "v8": ({"output0": v8()}, YOLO),
    "v8 of other grids": ({"output0": v8()[..., :50]}, YOLO),
    "v8 transposed": ({"output0": v8().transpose(0, 2, 1)}, YOLO),
    "six columns": ({"output0": table(300, 6, 0, CORNERS, {4: 0.8, 5: TRUCK})}, YOLO),
    "six columns, as many rows as a pyramid": (
        {"output0": table(CELLS, 6, 0, CORNERS, {4: 0.8, 5: TRUCK})},
        YOLO,
    ),
    "six columns in shares": (
        {"output0": table(300, 6, 0, np.divide(CORNERS, (160, 128) * 2), {4: 0.8, 5: TRUCK})},
        YOLO,
    ),
    "v7 end to end": ({"output": np.array([[0, *CORNERS, TRUCK, 0.8]])}, YOLO),
    "rt-detr": ({"output0": table(300, 84, 9, SHARES, {4 + TRUCK: 0.8})}, RT_DETR),
    "rt-detr ranked": ({"output0": table(300, 6, 0, SHARES, {4: 0.8, 5: TRUCK})}, RT_DETR),
    "detr": (pair(92, {TRUCK_ID: 5 + DETR_ODDS}, empty=5), DETR),
    "rf-detr": (pair(91, {TRUCK_ID: ODDS}, ("labels", "dets")), DETR),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_a_layout_and_its_diet_are_told_from_the_file(tmp_path, name):
    outputs, preprocessing = EXPORTS[name]
    network = open_network(constant(tmp_path / "net.onnx", outputs))
    (one,) = network.find(FRAME, 0)
    assert (one.label, one.score) == ("truck", pytest.approx(0.8, abs=1e-3))
    assert one.box == pytest.approx(BOX, abs=0.01)
    assert network._model.layout.preprocessing == preprocessing


def test_extra_inputs_are_fed(tmp_path):
    triple = {"labels": [[TRUCK]], "boxes": np.array([[CORNERS]], float), "scores": [[0.8]]}
    sizes = ("orig_target_sizes", TensorProto.INT64, ("N", 2))
    mask = ("pixel_mask", TensorProto.INT64, ("batch", 64, 64))
    for outputs, extra in ((triple, sizes), (EXPORTS["detr"][0], mask)):
        (one,) = found(tmp_path, outputs, extras=[extra])
        assert (one.label, one.box) == ("truck", pytest.approx(BOX, abs=0.01))


def test_one_class_is_not_taken_for_six_columns(tmp_path):
    (one,) = found(tmp_path, {"output": raw_yolox(1, 0)})
    assert (one.label, one.box) == ("class0", pytest.approx(BOX, abs=0.01))
    assert found(tmp_path, {"output": raw_yolox(1, 0)}, {"names": "tank"})[0].label == "tank"


def test_names_come_from_the_metadata_and_masks_are_no_classes(tmp_path):
    scores = v8(4 + 2 + 32, 1)
    scores[0, 6:] = -3
    outputs = {"output0": scores, "output1": np.zeros((1, 32, 32, 40))}
    metadata = {"names": "{0: 'walker', 1: 'Van'}", "task": "segment"}
    assert [one.label for one in found(tmp_path, outputs, metadata=metadata)] == ["Van"]


def test_names_come_from_a_file(tmp_path):
    (tmp_path / "classes.txt").write_text("boat\r\nbuoy\r\n\r\n", encoding="utf-8-sig")
    settings = {"names": str(tmp_path / "classes.txt")}
    assert found(tmp_path, {"output0": v8(6, 0)}, settings)[0].label == "boat"


def test_hugging_faces_files_describe_a_detr_and_no_other(tmp_path):
    (tmp_path / "onnx").mkdir()
    (tmp_path / "config.json").write_text(json.dumps({"id2label": {"1": "lorry", "0": "dog"}}))
    (tmp_path / "preprocessor_config.json").write_text(json.dumps({"do_normalize": False}))
    constant(tmp_path / "onnx" / "model.onnx", pair(2, {1: ODDS}))
    network = open_network(str(tmp_path))
    assert network.find(FRAME, 0)[0].label == "lorry"
    assert network._model.layout.preprocessing == RT_DETR
    assert found(tmp_path, {"output": raw_yolox()})[0].label == "truck"


def test_vehicle_scores_add_up_and_suppress_each_other_but_not_people(tmp_path):
    scores = table(CELLS, 84, 0, CENTRED, {4 + 2: 0.3, 4 + TRUCK: 0.35})
    scores[0, 1], scores[0, 2] = scores[0, 0], scores[0, 0]
    scores[0, 1, 4:], scores[0, 2, 4:] = 0.2 * np.eye(80)[5], 0.5 * np.eye(80)[0]
    rows = np.array([[[*CORNERS, 0.35, TRUCK], [*CORNERS, 0.3, 2], [*CORNERS, 0.5, 0]]])
    for outputs in ({"output0": scores.transpose(0, 2, 1)}, {"output0": rows}):

        def said(labels, outputs=outputs):
            return [(d.label, round(d.score, 2)) for d in found(tmp_path, outputs, labels)]

        assert said({}) == [("truck", 0.65)]
        assert said({"labels": "all"}) == [("truck", 0.65), ("person", 0.5)]
        assert said({"labels": " Person, car"}) == [("person", 0.5)]
        assert said({"threshold": 0.65}) == [("truck", 0.45)]


def test_values_that_are_not_finite_give_no_detection(tmp_path):
    rows = [[np.nan, 30, 80, 50, 0.9, 2], [40, 30, 80, 50, np.nan, 2], [*CORNERS, 0.5, 2]]
    assert [one.score for one in found(tmp_path, {"output0": np.array([rows])})] == [0.5]


@pytest.mark.parametrize(
    ("outputs", "settings", "words"),
    [
        ({"logits": np.zeros((1, 1000))}, {}, "classifier"),
        ({"scores": np.linspace(0.01, 0, 84)[None]}, {}, "classifier"),
        ({"logits": np.zeros((1, 10, 1, 1))}, {}, "classifier"),
        ({"logits": np.full((1, 6), 0.16)}, {}, "classifier"),
        ({"mask": np.zeros((1, 21, 8, 8))}, {}, r"mask 1x21x8x8.*no known layout"),
        ({"out": np.zeros((1, 17, 3))}, {}, "no known layout"),
        ({"out": np.zeros((1, 50, 13))}, {}, "no known layout"),
        ({"output0": v8()}, {"layout": "detr"}, "not in the layout detr"),
        ({"output0": v8()}, {"names": "car,bus"}, "80 classes, but there are 2 names"),
        ({"output0": v8()}, {"names": "absent.txt"}, "net.names.*cannot be read"),
        ({"output0": v8()}, {"labels": "trucks"}, "no class 'trucks'.*truck"),
        ({"output0": v8()}, {"provider": "abacus"}, "has only.*cpu"),
    ],
)
def test_what_cannot_be_used_is_refused_in_one_line(tmp_path, outputs, settings, words):
    with pytest.raises(InputError, match=rf"^network .*net\.onnx: .*{words}.*$"):
        found(tmp_path, outputs, settings)
