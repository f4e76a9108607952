"""What a detector does not report, it says."""

import logging

import numpy as np
import pytest
from footage import write_folder
from onnx_graphs import constant, spotter

from sparse_tracking import InputError
from sparse_tracking.class_names import class_key
from sparse_tracking.detection.network import NetworkSettings, open_network
from sparse_tracking.detection.network.names import COCO_80, is_vehicle
from sparse_tracking.detection.recorded import Recorded, read_detections
from sparse_tracking.detection.schedule import Looks, Schedule
from sparse_tracking.io.sources import dropped
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.cli.main import main

FRAME = np.full((128, 160, 3), (90, 60, 30), np.uint8)


@pytest.fixture(autouse=True)
def notes(caplog):
    caplog.set_level(logging.INFO, "sparse_tracking")


def rows(*classes, score=0.9):
    return np.array([[[20 * n, 10, 20 * n + 15, 40, score, c] for n, c in enumerate(classes)]])


def labels(tmp_path, outputs, metadata=None, **settings):
    path = constant(tmp_path / "net.onnx", outputs, metadata=metadata)
    found = open_network(path, NetworkSettings(**settings)).find(FRAME, 0)
    return [one.label for one in sorted(found, key=lambda one: one.box.x)]


def test_vehicles_are_known_as_the_usual_data_sets_name_them():
    vehicles = (
        "Pickup Truck,SMALL CAR,Truck w/Box,Truck Tractor,small-vehicle,Land vehicle,Ambulance,"
        "bus_(vehicle),vehicle.bus.rigid,REGULAR_VEHICLE,minivan,motor,Lorries,car/automobile"
    )
    others = "car_battery,Vehicle Lot,Railway Vehicle,Tank car,cable car,carrot,vehicle.bicycle"
    assert [name for name in vehicles.split(",") if not is_vehicle(name)] == []
    assert [name for name in others.split(",") if is_vehicle(name)] == []
    assert list(filter(is_vehicle, COCO_80)) == ["car", "motorcycle", "bus", "truck"]


def test_a_class_is_one_class_however_it_is_typed(tmp_path):
    assert (
        len({*map(class_key, ("Fire Truck", " fire_truck", "FIRE-TRUCK", "fire\xa0 truck"))}) == 1
    )
    assert class_key("Ve\u0301hicule") == class_key("V\xc9HICULE") != class_key("vehicule")
    found = labels(tmp_path, {"out": rows(0, 1)}, names="Snow_Plough,car", labels="snow plough")
    assert found == ["Snow_Plough"]


def test_it_says_which_classes_are_reported(tmp_path, caplog):
    metadata = {"names": "['Person', 'Small Car', 'Tractor', 'Bus']"}
    assert labels(tmp_path, {"out": rows(0, 1, 2, 3)}, metadata) == ["Small Car", "Bus"]
    (record,) = caplog.records
    assert "reports Small Car, Bus, and not Tractor, Person; net.labels" in record.getMessage()
    assert record.levelno == logging.WARNING


@pytest.mark.parametrize("end", [(2, 0.9), (0.9, 2), (1.0, 2), (2, 1.0)])
def test_seven_columns_may_end_in_either_order(tmp_path, end):
    assert labels(tmp_path, {"out": np.array([[0, 10, 20, 50, 60, *end]], float)}) == ["car"]


def test_torchvision_counts_its_classes_from_one(tmp_path, caplog):
    def outputs(*numbers):
        table = rows(*numbers)[0]
        return {"boxes": table[:, :4], "labels": np.array(numbers), "scores": table[:, 4]}

    assert labels(tmp_path, outputs(3, 8, 6)) == ["car", "truck", "bus"]
    assert "net.names" in caplog.text
    for names in ("van,bus", "__background__,van,bus"):
        assert labels(tmp_path, outputs(1, 2), names=names) == ["van", "bus"]


def test_a_spare_class_of_unknown_place_is_refused(tmp_path):
    logits, boxes = np.full((1, 50, 3), -9.0), np.full((1, 50, 4), 0.2)
    logits[0, 0, 1] = 3
    outputs = {"dets": boxes, "labels": logits}
    assert labels(tmp_path, outputs, names="-,car,bus") == ["car"]
    assert labels(tmp_path, outputs, names="car,bus,-") == ["bus"]
    with pytest.raises(InputError, match=r"net\.names=-,car,bus .* net\.names=car,bus,- "):
        labels(tmp_path, outputs, names="car,bus")


@pytest.mark.parametrize(
    ("output", "words"),
    [(rows(2, score=0.02), ("0.020", "quantised")), (rows(0), ("did find person", "net.labels"))],
)
def test_a_network_that_finds_nothing_for_long_says_so_once(tmp_path, caplog, output, words):
    network = open_network(constant(tmp_path / "net.onnx", {"out": output}))
    for index in range(70):
        network.find(FRAME, index)
    (said,) = [text for text in caplog.messages if "found nothing in 30 passes" in text]
    assert all(word in said for word in words)


def test_an_empty_road_after_a_car_is_no_fault(tmp_path, caplog):
    network = open_network(spotter(tmp_path / "net.onnx", shape=(1, 3, 128, 160)))
    assert network.find(np.where(np.arange(160)[:, None] < 50, 255, FRAME).astype("u1"), 0)
    assert not any(network.find(FRAME, index) for index in range(70))
    assert "found nothing" not in caplog.text


def test_caps_and_nameless_classes_are_counted(tmp_path, caplog):
    grid = [[x, y, x + 5, y + 5, 0.9, 0] for x in range(0, 150, 6) for y in range(0, 60, 6)]
    table = np.array([[*grid, [0, 0, 5, 5, 0.9, 7]]])
    with dropped.totals():
        assert len(labels(tmp_path, {"out": table}, names="car")) == 200
    assert "beyond 200 a pass (see net.labels, net.tiles): 50" in caplog.text
    assert "not in net.names: 1" in caplog.text


@pytest.mark.parametrize("setting", ["max_detections=1", "min_area=2000"])
def test_the_motion_detectors_limits_are_named_once(tmp_path, capsys, setting):
    frames = [np.random.default_rng(0).integers(40, 80, (120, 160), np.uint8) for _ in range(40)]
    for index, frame in enumerate(frames[20:]):
        frame[20:40, 5 * index :][:, :25] = frame[70:90, 5 * index :][:, :25] = 240
    clip = write_folder(tmp_path / "clip", frames)
    assert main(["detect", str(clip), "--set", f"detector.{setting}"]) == 0
    (line,) = [line for line in capsys.readouterr().err.splitlines() if setting in line]
    assert int(line.split()[-1]) > 1


def due(schedule, frames):
    return [index for index in frames if schedule.is_due(index)]


def test_a_recording_is_asked_only_where_its_detector_looked():
    recorded = Recorded({}, Looks.among([4, 8, 12, 24, 28]))
    assert due(Schedule(1, recorded), range(34)) == [*range(0, 34, 4)]
    assert due(Schedule(4, recorded), range(5, 20)) == [8, 12, 16]
    assert due(Schedule(8, recorded), range(20)) == [0, 8, 16]
    assert due(Schedule(3), range(5, 12)) == [5, 8, 11]
    wavering = [0, 4, 9, 13, 16, 20, 25]
    assert due(Schedule(1, Recorded({}, Looks.among(wavering))), range(26)) == wavering


@pytest.mark.parametrize("frames", [[], [3, 9], [0, 1, 2, 6, 10], [5, 40, 47, 200], [0, 2, 4, 5]])
def test_scattered_rows_are_no_schedule(frames):
    assert Looks.among(frames) is None


def test_a_recording_of_a_part_and_boxes_of_no_area_are_told(tmp_path, caplog):
    clip = write_folder(tmp_path / "clip", [FRAME[:16, :16]] * 40)
    (tmp_path / "d.csv").write_text("frame,x,y,w,h\n0,1,1,9,9\n1,1,1,0,9\n2,1,1,9,9\n")
    assert read_detections(tmp_path / "d.csv", open_source(clip)).looks is None
    assert "left out 1 boxes that have no area" in caplog.text
    assert "only for frames 0 to 2 of 40" in caplog.text
